package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/internal/node/software"
	"github.com/kauri-ledger/kauri/internal/state/txn"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

// upgradeLife keeps a faulty replica from holding an upgrade back until members have gone back to an older binary.
const upgradeLife = 10 * time.Minute

func newUpgradeCommand() *cobra.Command {
	var how submission
	var to protocol.Version
	cmd := &cobra.Command{
		Use:   "upgrade",
		Short: "Raise the chain's protocol, once the validators run the new binary",
		Long: `Raise the chain's protocol by one. It needs the threshold of admin keys, ends the
epoch, and cannot be undone: an older binary then opens neither the chain nor a folder.

It is refused while a validator is not known to run a binary that can. 'kauri member
list' shows who runs what.`,
		Example: "  kauri upgrade --key admin.key\n  kauri upgrade --key north.key --propose upgrade.json",
		Args:    cobra.NoArgs,
	}
	how.addFlags(cmd, false)
	cmd.Flags().BoolVar(&how.force, "force", false, "leave behind as many validators as the network tolerates faults")
	cmd.Flags().Var((*protocolFlag)(&to), "protocol", "protocol to upgrade to (default: the one after the chain's)")
	return asClient(cmd, func(s *session, _ []string) (err error) {
		same := func(op txn.Op) bool { return op.Kind == txn.Upgrade && (to == 0 || to == op.Admin.Protocol) }
		if receipt, found := how.earlierRun(s, same); found {
			return s.printReceipt(receipt, failureOf(receipt))
		}
		// Whoever holds a signed upgrade can have it ordered, so the check comes before the signature.
		if offline := how.proposal != "" && s.config.Chain != ""; !offline {
			if to, err = s.checkUpgrade(to, how.force); err != nil {
				return err
			}
		}
		t := adminOp(txn.Upgrade, txn.Admin{Protocol: cmp.Or(to, protocol.Newest)})
		if how.proposal == "" {
			t.Expires = time.Now().Add(upgradeLife).UnixMicro()
		}
		if err = how.submitAndPrint(s, t); err == nil && how.proposal == "" {
			cmd.PrintErrf("The chain runs protocol %d.\n", to)
		}
		return err
	})
}

// checkUpgrade gives the protocol to ask for, which is the next unless wanted is set.
func (s *session) checkUpgrade(wanted protocol.Version, force bool) (protocol.Version, error) {
	members, err := s.askNewReplica()
	if err != nil {
		return 0, err
	}
	to := cmp.Or(wanted, min(members.Protocol.Next(), protocol.Newest))
	if members.Protocol.Includes(to) {
		return 0, fmt.Errorf("the chain is at protocol %d already, so it cannot be upgraded to %d", members.Protocol, to)
	}
	var validators []software.Validator
	for _, m := range members.Items {
		if m.Role == "validator" {
			validators = append(validators, software.Validator{ID: chain.ID(m.ID), Name: m.Name, Protocols: m.Protocols})
		} else if !slices.Contains(m.Protocols, to) {
			s.cmd.PrintErrf("Warning: observer %d (%q) is not known to run protocol %d. If it cannot, it stops until it has the new binary.\n", m.ID, m.Name, to)
		}
	}
	return to, software.CheckUpgrade(validators, to, force)
}

// askNewReplica moves the session on past replicas of the first release, which
// neither know what the others run nor take an upgrade.
func (s *session) askNewReplica() (members memberList, err error) {
	var old []string
	for config := s.config; ; config.URLs = config.URLs[1:] {
		if s.Close(); len(config.URLs) == 0 {
			return members, fmt.Errorf("%s runs the first release, which cannot be upgraded; start it on the new binary, or give the --url of a replica that runs that",
				strings.Join(slices.Compact(old), " and "))
		}
		client, err := sdk.New(config)
		if err != nil {
			return members, err
		}
		s.Client, members = client, memberList{}
		if err := s.fetchInto(&members, "/v1/members", nil); err != nil || members.Protocol != 0 {
			return members, err
		}
		name := "the replica asked"
		if status, err := s.Status(s.ctx); err == nil && status.Replica != nil {
			for _, m := range members.Items {
				if m.ID == *status.Replica {
					name = fmt.Sprintf("%s %d (%q)", m.Role, m.ID, m.Name)
				}
			}
		}
		old = append(old, name)
	}
}
