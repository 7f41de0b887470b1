package main

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/ledger/txn"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
	"github.com/kauri-ledger/kauri/server/software"
)

// upgradeLife keeps a faulty replica from holding an upgrade back until members have gone back to an older binary.
const upgradeLife = 10 * time.Minute

func newUpgradeCommand() *cobra.Command {
	var how submission
	var wanted protocol.Version
	var dryRun bool
	cmd := &cobra.Command{
		Use:   "upgrade",
		Short: "Raise the chain's protocol, once the validators run the new binary",
		Long: `Raise the chain's protocol to the newest. It needs the threshold of admins, ends the
epoch, and cannot be undone: an older binary then opens neither the chain nor a folder.
It first lists the accounts that it will affect, and with --dry-run does only that.

Each protocol on the way takes a transaction of its own, and with --propose a file of its own.

It is refused while a validator is not known to run a binary that can. 'kauri member
list' shows who runs what.`,
		Example: "  kauri upgrade --key admin.key --dry-run\n  kauri upgrade --key admin.key\n  kauri upgrade --key north.key --propose upgrade.json",
		Args:    cobra.NoArgs,
	}
	how.addFlags(cmd, false)
	cmd.Flags().BoolVar(&how.force, "force", false, "leave behind as many validators as the network tolerates faults")
	cmd.Flags().IntVar((*int)(&wanted), "protocol", 0, "protocol to upgrade to (default: the newest)")
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "list the accounts that it would affect, and sign nothing")
	cmd.MarkFlagsMutuallyExclusive("dry-run", "propose")
	return asClient(cmd, func(s *session, _ []string) error {
		if err := wanted.Check(); err != nil && cmd.Flags().Changed("protocol") {
			return usageError{err}
		}
		to := cmp.Or(wanted, protocol.Newest)
		if dryRun {
			return s.previewUpgrade(to)
		}
		if receipt, found := how.earlierRun(s, func(op txn.Op) bool { return op.Kind == txn.Upgrade && op.Admin.Protocol == to }); found {
			return s.printReceipt(receipt, failureOf(receipt))
		}
		if how.isOffline(s) {
			cmd.PrintErrf("No replica was asked, so this is only the last step, to protocol %d. 'kauri upgrade --dry-run' lists the accounts that it will affect.\n", to)
			return s.upgradeFrom(to-1, to, how)
		}
		// Whoever holds a signed upgrade can have it ordered, so the checks come before the signature.
		members, err := s.askNewReplica(to)
		if err != nil {
			return err
		}
		if err := members.checkBelow(to); err != nil {
			return err
		}
		if err := s.checkMembers(members, to, how.force); err != nil {
			return err
		}
		// Standard output is left to the receipts.
		if err := s.listEffects(members, to, printer{out: cmd.ErrOrStderr()}); err != nil {
			return err
		}
		return s.upgradeFrom(members.Protocol, to, how)
	})
}

// upgradeFrom takes each step in turn, since a block raises the protocol by only one.
func (s *session) upgradeFrom(from, to protocol.Version, how submission) error {
	if how.proposal == toInbox {
		return usagef("the ledger holds proposals only once it is at protocol 3, so give --propose FILE")
	}
	if how.proposal == standardStream && to > from+1 {
		return usagef("this upgrade takes %d steps, with a proposal for each, so give --propose a file", to-from)
	}
	var files []string
	for step := from + 1; step <= to; step++ {
		this, t := how, adminOp(txn.Upgrade, txn.Admin{Protocol: step})
		if step < to {
			this.nonce = "" // The nonce stands for the whole upgrade. A second run passes over the steps that are done.
		}
		if how.proposal == "" {
			t.Expires = time.Now().Add(upgradeLife).UnixMicro()
		} else if len(files) > 0 {
			extension := filepath.Ext(how.proposal)
			this.proposal = fmt.Sprintf("%s-%d%s", strings.TrimSuffix(how.proposal, extension), step, extension)
		}
		switch err := this.submitAndPrint(s, t); {
		case step < to && errors.Is(err, sdk.ErrOutcomeUnknown):
			return unsettledError{fmt.Errorf("the step to protocol %d may have committed, so run the same command again: %w", step, err)}
		case err != nil:
			return err
		case how.proposal == "":
			s.cmd.PrintErrf("The chain runs protocol %d.\n", step)
		default:
			files = append(files, this.proposal)
		}
	}
	if len(files) > 1 {
		s.cmd.PrintErrf("The upgrade takes %d steps. Each file needs its approvals, and they are submitted in this order: %s.\n", len(files), strings.Join(files, ", "))
	}
	return nil
}

func (l *memberList) checkBelow(to protocol.Version) error {
	if l.Protocol.Includes(to) {
		return fmt.Errorf("the chain is at protocol %d already, so it cannot be upgraded to %d", l.Protocol, to)
	}
	return nil
}

// checkMembers looks only at the last step, since a binary runs every protocol up to its newest.
func (s *session) checkMembers(members memberList, to protocol.Version, force bool) error {
	var validators []software.Validator
	for _, m := range members.Items {
		if m.Role == "validator" {
			validators = append(validators, software.Validator{ID: m.ID, Name: m.Name, Protocols: m.Protocols})
		} else if !slices.Contains(m.Protocols, to) {
			s.cmd.PrintErrf("Warning: observer %d (%q) is not known to run protocol %d. If it cannot, it stops until it has the new binary.\n", m.ID, m.Name, to)
		}
	}
	return software.CheckUpgrade(validators, to, force)
}

// askNewReplica moves the session on past replicas that know no later protocol than the chain's, since they take no upgrade.
func (s *session) askNewReplica(to protocol.Version) (members memberList, err error) {
	var old []string
	for config := s.config; ; config.URLs = config.URLs[1:] {
		if s.Close(); len(config.URLs) == 0 {
			return members, fmt.Errorf("%s runs an older binary, which does not know protocol %d; start it on the new binary, or give the --url of a replica that runs that",
				strings.Join(slices.Compact(old), " and "), to)
		}
		client, err := sdk.New(config)
		if err != nil {
			return members, err
		}
		s.Client, members = client, memberList{}
		if err := s.fetchInto(&members, "/v1/members", nil); err != nil || members.Upgrade != nil || members.Protocol.Includes(to) {
			return members, err
		}
		name := "the replica asked"
		if status, err := s.Status(s.ctx); err == nil && status.Replica != nil {
			for _, m := range members.Items {
				if int(m.ID) == *status.Replica {
					name = fmt.Sprintf("%s %d (%q)", m.Role, m.ID, m.Name)
				}
			}
		}
		old = append(old, name)
	}
}
