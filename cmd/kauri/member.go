package main

import (
	"cmp"
	"context"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/ledger/txn"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
	"github.com/kauri-ledger/kauri/server/folder"
	"github.com/kauri-ledger/kauri/server/software"
)

func newMemberCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "member",
		Short: "List and change validators and observers",
		Long: `List and change validators and observers while the network runs.

A change needs the threshold of admins. If that is more than one, give --propose
FILE, have the others run 'kauri approve FILE', and then run 'kauri tx FILE'.`,
	}
	cmd.AddCommand(
		newMemberListCommand(), newMemberAddCommand(), newMemberReplaceCommand(),
		newMemberChangeCommand("promote", "Make an observer a validator", txn.UpdateMember, txn.Validator),
		newMemberChangeCommand("demote", "Make a validator an observer", txn.UpdateMember, txn.Observer),
		newMemberChangeCommand("remove", "Remove a member for good", txn.RemoveMember, 0),
	)
	return cmd
}

type listedMember struct {
	proofcore.Member
	Reachable bool `json:"reachable"`
	software.Claim
	Suspected json.RawMessage `json:"suspected,omitempty"`
}

type memberList struct {
	Epoch, Quorum  int
	AdminThreshold int `json:"admin_threshold"`
	Protocol       protocol.Version
	Upgrade        *struct {
		Protocol   protocol.Version
		WaitingFor []int `json:"waiting_for"`
	}
	Items []listedMember
}

func (l *memberList) summary() string {
	text := fmt.Sprintf("epoch %d, quorum %d, admin threshold %d, protocol %d", l.Epoch, l.Quorum, l.AdminThreshold, l.Protocol)
	switch u := l.Upgrade; {
	case u == nil:
		return text
	case len(u.WaitingFor) > 0:
		return fmt.Sprintf("%s; protocol %d waits for validators %v", text, u.Protocol, u.WaitingFor)
	default:
		return fmt.Sprintf("%s; ready to upgrade to protocol %d", text, u.Protocol)
	}
}

// quorumPatience is how long a list of members waits for a quorum.
const quorumPatience = 3 * time.Second

// listMembers falls back on one replica's own list, since it is wanted most when members are down.
func (s *session) listMembers(options []sdk.ReadOption) (members memberList, err error) {
	if local, _ := s.cmd.Flags().GetBool("local"); !local {
		ctx, cancel := context.WithTimeout(s.ctx, min(quorumPatience, cmp.Or(s.config.Timeout, quorumPatience)))
		defer cancel()
		hasty := *s
		hasty.ctx = ctx
		if err = hasty.fetchInto(&members, "/v1/members", nil, options...); !errors.Is(err, sdk.ErrUnavailable) {
			return members, err
		}
	}
	unconfirmed := err != nil
	if err = s.fetchInto(&members, "/v1/members", nil, append(options, sdk.Local())...); err == nil && unconfirmed {
		s.cmd.PrintErrln("Warning: no quorum confirmed this list in time, so it is one replica's own, and may be stale.")
	}
	return members, err
}

func newMemberListCommand() *cobra.Command {
	return asReader(&cobra.Command{
		Use:     "list",
		Short:   "List the members, what they run, and whether the replica asked can reach them",
		Long:    "List the members, what they run, and whether the replica asked can reach them.\nIf no quorum confirms the list within 3 s, it prints that replica's own, with a warning.",
		Example: "  kauri member list --key admin.key",
		Args:    cobra.NoArgs,
	}, func(s *session, _ []string, options []sdk.ReadOption) error {
		members, err := s.listMembers(options)
		if err != nil {
			return err
		}
		if !s.json {
			s.cmd.PrintErrln(members.summary())
		}
		return printRows(s.printer, rowsOf(members.Items), 0, "ID\tNAME\tROLE\tADDRESS\tREACHABLE\tIDENTITY\tPROTOCOLS\tBUILD", func(m listedMember) string {
			return fmt.Sprintf("%d\t%s\t%s\t%s\t%v\t%s\t%s\t%s", m.ID, shown(m.Name), shown(m.Role), shown(m.Address), m.Reachable, shown(m.Identity),
				cmp.Or(listProtocols(m.Protocols), "-"), shown(cmp.Or(m.Build, "-")))
		})
	})
}

func (s *session) readDescriptor(path string) (member txn.Member, err error) {
	text, err := s.readText(path)
	if err != nil {
		return member, err
	}
	return folder.ParseDescriptor(path, text)
}

func newMemberAddCommand() *cobra.Command {
	var observer bool
	cmd := &cobra.Command{
		Use:   "add DESCRIPTOR",
		Short: "Admit a replica",
		Long: `Admit a replica by the descriptor that 'kauri keygen' made. The safe way is to add it
as an observer, start it, and promote it once it has caught up.`,
		Example: "  kauri member add east.json --observer --key admin.key",
		Args:    cobra.ExactArgs(1),
	}
	cmd.Flags().BoolVar(&observer, "observer", false, "let it follow and serve, but not vote")
	return asSubmitter(cmd, true, func(s *session, how *submission, args []string) error {
		member, err := s.readDescriptor(args[0])
		if err != nil {
			return err
		}
		if observer {
			member.Role = txn.Observer
		}
		if err := how.submitAndPrint(s, adminOp(txn.AddMember, txn.Admin{Member: member})); err != nil || how.proposal != "" || how.force {
			return err
		}
		var members memberList
		_ = s.fetchInto(&members, "/v1/members", nil) // The change has committed, and the id is only a courtesy.
		for _, m := range members.Items {
			if m.Identity == hex.EncodeToString(member.Identity[:]) {
				cmd.PrintErrf("%s is %s %d\n", shown(m.Name), shown(m.Role), m.ID)
			}
		}
		return nil
	})
}

func parseReplicaID(text string) (chain.ID, error) {
	id, err := strconv.ParseUint(text, 10, 31)
	if err != nil {
		return 0, usagef("%q is not a replica's id; 'kauri member list' shows them", text)
	}
	return chain.ID(id), nil
}

func newMemberReplaceCommand() *cobra.Command {
	var address, name string
	cmd := &cobra.Command{
		Use:   "replace ID [DESCRIPTOR]",
		Short: "Change a member's keys, address or name",
		Long:  "Give a member the keys, address and name in a descriptor, or just another address\nor name. It keeps its id and its role.",
		Example: `  kauri member replace 2 new-keys.json --key admin.key
  kauri member replace 2 --address kauri.east.example:9080 --key admin.key`,
		Args: cobra.RangeArgs(1, 2),
	}
	cmd.Flags().StringVar(&address, "address", "", "new `HOST:PORT` at which other replicas reach it")
	cmd.Flags().StringVar(&name, "name", "", "new name")
	return asSubmitter(cmd, true, func(s *session, how *submission, args []string) error {
		id, err := parseReplicaID(args[0])
		var member txn.Member
		if err == nil && len(args) == 2 {
			member, err = s.readDescriptor(args[1])
		} else if err == nil && address == "" && name == "" {
			err = usagef("give a descriptor, --address or --name")
		}
		if err != nil {
			return err
		}
		member.Address, member.Name, member.Role = cmp.Or(address, member.Address), cmp.Or(name, member.Name), 0
		return how.submitAndPrint(s, adminOp(txn.UpdateMember, txn.Admin{ID: id, Member: member}))
	})
}

func newMemberChangeCommand(verb, short string, kind txn.Kind, role txn.Role) *cobra.Command {
	return asSubmitter(&cobra.Command{
		Use:     verb + " ID",
		Short:   short,
		Example: "  kauri member " + verb + " 4 --key admin.key",
		Args:    cobra.ExactArgs(1),
	}, true, func(s *session, how *submission, args []string) error {
		id, err := parseReplicaID(args[0])
		if err != nil {
			return err
		}
		return how.submitAndPrint(s, adminOp(kind, txn.Admin{ID: id, Member: txn.Member{Role: role}}))
	})
}
