package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"net/url"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/txn"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

func newAccountCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "account",
		Short: "Create, change and revoke accounts and tokens",
		Long: `Create, change and revoke accounts and tokens. Changes are signed with an admin's --key.

A change to an admin, a protected account or the threshold needs the threshold of admins.
A protected account signs the changes to its own staff.
If more than one must sign, give --ask, and have the others run 'kauri proposal approve ID'.`,
	}
	cmd.AddCommand(
		newAccountCreateCommand(), newAccountUpdateCommand(), newAccountDeleteCommand(), newAccountListCommand(), newAccountShowCommand(),
		newIssueTokenCommand(), newRevokeTokenCommand(), newReadTokenCommand(), newThresholdCommand(), newDecisionsCommand("account"),
	)
	return cmd
}

// A storedAccount is an account as a replica gives it: with the version of its last change.
type storedAccount struct {
	account txn.Account
	version uint64
	reply   json.RawMessage
	// asRead is the digest of the account before any edit, and nil for a new one.
	asRead *chain.Hash
}

func (a *storedAccount) UnmarshalJSON(text []byte) error {
	var fields map[string]json.RawMessage
	if err := errors.Join(json.Unmarshal(text, &fields), a.reply.UnmarshalJSON(text)); err != nil {
		return err
	}
	versionErr := json.Unmarshal(fields["version"], &a.version)
	delete(fields, "version")
	rest, err := json.Marshal(fields)
	return errors.Join(versionErr, err, a.account.UnmarshalJSON(rest))
}

func (a storedAccount) MarshalJSON() ([]byte, error) { return a.reply, nil }

func (s *session) fetchAccount(name string, options ...sdk.ReadOption) (stored storedAccount, err error) {
	if err = s.fetchInto(&stored, "/v1/accounts/"+url.PathEscape(name), nil, options...); err == nil && stored.account.Name != name {
		err = fmt.Errorf("the replica gave account %q for %q", stored.account.Name, name)
	}
	stored.asRead = new(stored.account.Digest())
	return stored, err
}

// change fails unless the account is as it was read. So it undoes no other admin's
// change, and a faulty replica cannot slip a key of its own into what is signed.
func (a *storedAccount) change() txn.Transaction {
	return adminOp(txn.PutAccount, txn.Admin{Account: a.account, Version: &a.version, Previous: a.asRead})
}

func gatewaysOf(a txn.Account) string {
	if a.AnyGateway {
		return "any"
	}
	return fmt.Sprint(a.Gateways)
}

// accounts yields those that the caller may see.
func (s *session) accounts(options ...sdk.ReadOption) iter.Seq2[storedAccount, error] {
	return func(yield func(storedAccount, error) bool) {
		for cursor := new(""); cursor != nil; {
			var page struct {
				Items []storedAccount
				Next  *string
			}
			if err := s.fetchInto(&page, "/v1/accounts", url.Values{"cursor": {*cursor}}, options...); err != nil {
				yield(storedAccount{}, err)
				return
			}
			for _, item := range page.Items {
				if !yield(item, nil) {
					return
				}
			}
			cursor = page.Next
		}
	}
}

func newAccountListCommand() *cobra.Command {
	return asReader(&cobra.Command{
		Use:     "list",
		Short:   "List accounts",
		Example: "  kauri account list --key admin.key",
		Args:    cobra.NoArgs,
	}, func(s *session, _ []string, options []sdk.ReadOption) error {
		accounts := s.accounts(options...)
		return printRows(s.printer, accounts, 0, "NAME\tADMIN\tKEYS\tTOKENS\tGATEWAYS\tREAD\tWRITE\tPROTECTED\tREAD KEYS\tWRITE KEYS\tAUDITOR", func(stored storedAccount) string {
			a := stored.account
			return fmt.Sprintf("%s\t%v\t%d\t%d\t%s\t%q\t%q\t%v\t%q\t%q\t%v", shown(a.Name), a.Admin, len(a.Keys), len(a.Tokens), gatewaysOf(a), a.Read, a.Write, a.Protected, a.ReadKeys, a.WriteKeys, a.Auditor)
		})
	})
}

func newAccountShowCommand() *cobra.Command {
	return asReader(&cobra.Command{
		Use:     "show NAME",
		Short:   "Show an account, with its keys and the hashes of its tokens",
		Example: "  kauri account show shop --key admin.key",
		Args:    cobra.ExactArgs(1),
	}, func(s *session, args []string, options []sdk.ReadOption) error {
		stored, err := s.fetchAccount(args[0], options...)
		if err != nil {
			return err
		}
		facts := append([]any{"name", shown(stored.account.Name)}, accountFacts(stored.account)...)
		return s.printFacts(stored, append(facts, "version", stored.version)...)
	})
}

func accountFacts(a txn.Account) []any {
	facts := []any{
		"admin", a.Admin, "protected", a.Protected, "read", fmt.Sprintf("%q", a.Read), "write", fmt.Sprintf("%q", a.Write),
		"gateways", gatewaysOf(a), "keys", a.Keys, "token hashes", a.Tokens,
	}
	if owner := txn.OwnerOf(a.Name); owner != "" {
		facts = append(facts, "staff of", owner)
	}
	if a.Auditor {
		facts = append(facts, "auditor", "reads every key, account and change of governance")
	}
	if a.Threshold > 0 {
		facts = append(facts, "key threshold", a.Threshold)
	}
	if len(a.ReadKeys)+len(a.WriteKeys) > 0 {
		facts = append(facts, "read keys", fmt.Sprintf("%q", a.ReadKeys), "write keys", fmt.Sprintf("%q", a.WriteKeys))
	}
	for _, recipient := range a.Recipients {
		facts = append(facts, "recipient", recipient)
	}
	for _, t := range a.TokenKeys {
		facts = append(facts, "token key", fmt.Sprintf("%s for the token %s", t.Key, t.Token))
	}
	return facts
}

func newAccountDeleteCommand() *cobra.Command {
	return asSubmitter(&cobra.Command{
		Use:     "delete NAME",
		Aliases: []string{"revoke"},
		Short:   "Revoke an account, with all its keys and tokens",
		Long:    "Revoke an account, with all its keys and tokens. What it wrote stays.",
		Example: "  kauri account delete shop --key admin.key",
		Args:    cobra.ExactArgs(1),
	}, false, func(s *session, how *submission, args []string) error {
		return how.submitAccountOp(s, adminOp(txn.DeleteAccount, txn.Admin{Account: txn.Account{Name: args[0]}}))
	})
}

func newThresholdCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "threshold (N | majority)",
		Short: "Set how many admins must approve changes to members, admins and rules",
		Long: `Set how many admins must approve changes to members, admins and rules. The threshold
starts as a majority, which follows the admins as they come and go. A number stays as it is.`,
		Example: "  kauri account threshold 2 --key admin.key\n  kauri account threshold majority --key north.key --propose majority.json",
		Args:    cobra.ExactArgs(1),
	}
	return asSubmitter(cmd, false, func(s *session, how *submission, args []string) error {
		if args[0] == "majority" {
			return how.submitAndPrint(s, adminOp(txn.FollowMajority, txn.Admin{}))
		}
		threshold, err := strconv.Atoi(args[0])
		if err != nil {
			return usagef("%q is not a number, or the word majority", args[0])
		}
		err = how.submitAndPrint(s, adminOp(txn.SetThreshold, txn.Admin{Threshold: threshold}))
		if !hasCode(err, "approvals_needed") {
			return err
		}
		// Adding an admin may have raised the threshold to this very number, which one key can no longer set.
		if members, _, readErr := how.governanceOf(s); readErr != nil || members.AdminThreshold != threshold {
			return err
		}
		s.cmd.PrintErrf("The threshold is %d already, so nothing was changed. To keep it there as admins come and go, give --propose FILE.\n", threshold)
		return nil
	})
}
