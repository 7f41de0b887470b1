package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/ledger/txn"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

func postProposal(s *session, signed *txn.Signed, expires int64) error {
	p := new(sdk.Proposal)
	if err := p.UnmarshalJSON(signed.AppendJSON(nil)); err != nil {
		return err
	}
	id, err := s.Inbox().Post(s.ctx, p)
	if err != nil {
		return err
	}
	s.cmd.PrintErrf("The proposal is on the ledger, and expires at %s. The other admins or signers run 'kauri proposal approve' with its id.\n", txn.FormatTime(expires))
	if s.json {
		return s.printJSON(map[string]string{"id": id})
	}
	return s.printf("%s\n", id)
}

func newProposalCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "proposal",
		Short: "List, review, approve and withdraw the proposals on the ledger",
		Long:  "List, review, approve and withdraw the proposals that --ask has put on the ledger. The last approval submits one.",
	}
	cmd.AddCommand(newProposalListCommand(), newProposalShowCommand(), newProposalApproveCommand(), newProposalWithdrawCommand())
	return cmd
}

// requestOf reads a proposal from its signed bytes, and not from a replica's account of them.
func requestOf(r sdk.Request) (txn.Request, error) {
	text, err := r.Proposal.MarshalJSON()
	if err != nil {
		return txn.Request{}, err
	}
	return txn.Parse(text)
}

func names(accounts []string) string { return cmp.Or(oneLine(strings.Join(accounts, ", ")), "nobody") }

func waitingFor(r sdk.Request) string {
	switch {
	case r.State != "open":
		return "nobody, since it is " + shown(r.State)
	case r.Ready:
		return "nobody; approving it again submits it"
	case r.ApprovalsNeeded > 0:
		return fmt.Sprintf("%s (the admins' threshold takes %d more)", names(r.WaitingFor), r.ApprovalsNeeded)
	}
	return names(r.WaitingFor)
}

// opSummary says in a table's cell what an op is about.
func opSummary(op txn.Op) string {
	switch {
	case op.Kind.IsRule():
		return op.Kind.String() + " " + shown(op.Admin.Rule.Name)
	case op.Kind == txn.PutAccount || op.Kind == txn.DeleteAccount:
		return op.Kind.String() + " " + shown(op.Admin.Account.Name)
	case op.Kind.IsAdmin():
		return op.Kind.String()
	}
	return op.Kind.String() + " " + cell(shownKey(op.Key))
}

func newProposalListCommand() *cobra.Command {
	return asReader(&cobra.Command{
		Use:     "list",
		Short:   "List the open proposals that you are party to",
		Example: "  kauri proposal list --key south.key",
		Args:    cobra.NoArgs,
	}, func(s *session, _ []string, options []sdk.ReadOption) error {
		return printRows(s.printer, s.Inbox().List(s.ctx, options...), 0, "ID\tFROM\tDOES\tSIGNED BY\tWAITING FOR", func(r sdk.Request) string {
			does := "?"
			if request, err := requestOf(r); err == nil {
				if does = opSummary(request.Transaction.Ops[0]); len(request.Transaction.Ops) > 1 {
					does += fmt.Sprintf(", and %d more", len(request.Transaction.Ops)-1)
				}
			}
			return fmt.Sprintf("%s\t%s\t%s\t%s\t%s", r.ID, shown(r.Account), does, names(r.SignedBy), waitingFor(r))
		})
	})
}

func newProposalShowCommand() *cobra.Command {
	return asReader(&cobra.Command{
		Use:     "show ID",
		Short:   "Show what a proposal does, who has approved it and who has not",
		Long:    "Show what a proposal does, who has approved it and who has not. A rule is shown beside the present one of its name.\nThe id is a hash of all that it does, so no replica can show one proposal for another.",
		Example: "  kauri proposal show \"$id\" --key south.key",
		Args:    cobra.ExactArgs(1),
	}, func(s *session, args []string, options []sdk.ReadOption) error {
		r, err := s.Inbox().Get(s.ctx, args[0], options...)
		if err != nil {
			return err
		}
		request, err := requestOf(r)
		if err != nil {
			return err
		}
		present, err := presentRules(s, request.Transaction.Ops, options)
		if err != nil {
			return err
		}
		return s.printExactly(struct {
			sdk.Request
			Transaction txn.Transaction `json:"transaction"`
		}{r, request.Transaction}, slices.Concat([]any{"proposal", r.ID, "state", shown(r.State)}, proposalFacts(request), present, []any{"signed by", names(r.SignedBy), "waiting for", waitingFor(r)})...)
	})
}

// presentRules gives the facts of each rule that some ops would replace or delete.
func presentRules(s *session, ops []txn.Op, options []sdk.ReadOption) (facts []any, _ error) {
	ops = slices.DeleteFunc(slices.Clone(ops), func(op txn.Op) bool { return !op.Kind.IsRule() })
	if len(ops) == 0 {
		return nil, nil
	}
	all, err := s.Rules(s.ctx, options...)
	for _, op := range ops {
		if i := slices.IndexFunc(all, func(r sdk.Rule) bool { return r.Name == op.Admin.Rule.Name }); i < 0 {
			facts = append(facts, "at present", "there is no rule "+shown(op.Admin.Rule.Name))
		} else {
			facts = append(append(facts, "at present", "the rule is this:"), ruleFacts(txn.Rule(all[i]))...)
		}
	}
	return facts, err
}

func newProposalApproveCommand() *cobra.Command {
	return asClient(&cobra.Command{
		Use:     "approve ID",
		Short:   "Sign a proposal, and submit it if it then needs no more",
		Long:    "Sign a proposal, and submit it if it then needs no more. Read it with 'kauri proposal show' first. Running it again does no harm.",
		Example: "  kauri proposal approve \"$id\" --key south.key",
		Args:    cobra.ExactArgs(1),
	}, func(s *session, args []string) error {
		if _, err := s.requireKey(); err != nil {
			return err
		}
		r, receipt, err := s.Inbox().Approve(s.ctx, args[0])
		switch {
		case receipt != nil:
			return s.printReceipt(*receipt, err)
		case errors.Is(err, sdk.ErrOutcomeUnknown):
			return unsettledError{fmt.Errorf("%v; run this again to be sure", err)}
		case err != nil:
			return err
		}
		return s.printFacts(r, "signed by", names(r.SignedBy), "waiting for", waitingFor(r))
	})
}

func newProposalWithdrawCommand() *cobra.Command {
	return asClient(&cobra.Command{
		Use:     "withdraw ID",
		Short:   "Withdraw one of your proposals, so that it can never commit",
		Long:    "Withdraw one of your proposals, so that it can never commit. Until the withdrawal commits, whoever has enough signatures can still submit it.\nOne key of an account that needs several can withdraw a proposal, unless that was given its own --nonce.",
		Example: "  kauri proposal withdraw \"$id\" --key north.key",
		Args:    cobra.ExactArgs(1),
	}, func(s *session, args []string) error {
		if _, err := s.requireKey(); err != nil {
			return err
		}
		if err := s.Inbox().Withdraw(s.ctx, args[0]); errors.Is(err, sdk.ErrOutcomeUnknown) {
			return unsettledError{fmt.Errorf("%v; run this again to be sure", err)}
		} else if err != nil {
			return err
		}
		return s.printFacts(map[string]string{"id": args[0], "state": "withdrawn"}, "withdrawn", args[0])
	})
}

// newDecisionsCommand is the history command of rules, or of accounts.
func newDecisionsCommand(subject string) *cobra.Command {
	return asReader(&cobra.Command{
		Use:     "history [NAME]",
		Short:   "List the changes to " + subject + "s, and who approved each",
		Long:    "List the changes to " + subject + "s since protocol 3, newest first, and who approved each. It needs an admin or an auditor.\nWith --json it prints each op in full. 'kauri receipt ID --proof' proves one.",
		Example: "  kauri " + subject + " history --key auditor.key",
		Args:    cobra.MaximumNArgs(1),
	}, func(s *session, args []string, options []sdk.ReadOption) error {
		all := s.Inbox().Decisions(s.ctx, "", "", options...)
		if len(args) > 0 {
			all = s.Inbox().Decisions(s.ctx, subject, args[0], options...)
		}
		opOf := func(d sdk.Decision) (op txn.Op) {
			if request, err := txn.Parse(slices.Concat([]byte(`{"ops":[`), d.Op, []byte("]}"))); err == nil {
				op = request.Transaction.Ops[0]
			}
			return op
		}
		onSubject := func(yield func(sdk.Decision, error) bool) {
			for d, err := range all {
				if (err != nil || strings.HasSuffix(opOf(d).Kind.String(), "_"+subject)) && !yield(d, err) {
					return
				}
			}
		}
		return printRows(s.printer, onSubject, 0, "VERSION\tTIME\tCHANGE\tSENT BY\tAPPROVED BY\tID", func(d sdk.Decision) string {
			return fmt.Sprintf("%d\t%s\t%s\t%s\t%s\t%s", d.Version, d.Time.Format(time.RFC3339), opSummary(opOf(d)), shown(d.Account), names(d.ApprovedBy), shown(d.ID))
		})
	})
}
