package main

import (
	"fmt"
	"slices"
	"strings"

	"filippo.io/age"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/ledger/txn"
)

// rights holds the flags that say what an account may do.
type rights struct {
	read, write, both         []string
	readKeys, writeKeys       []string
	addKeys, dropKeys         []string
	recipients                []string
	gateways                  string
	admin, protected, auditor bool
	keyThreshold              int
}

func (r *rights) addFlags(cmd *cobra.Command) {
	f := cmd.Flags()
	f.StringArrayVar(&r.read, "read", nil, "`prefix` that it may read; repeat for more, and give '' for every key")
	f.StringArrayVar(&r.write, "write", nil, "`prefix` that it may write")
	f.StringArrayVar(&r.both, "prefix", nil, "`prefix` that it may read and write")
	f.StringArrayVar(&r.readKeys, "read-key", nil, "one `key` that it may read, without the longer keys that start with it; repeat for more")
	f.StringArrayVar(&r.writeKeys, "write-key", nil, "one `key` that it may write")
	f.StringSliceVar(&r.addKeys, "public-key", nil, "public `key` that may sign for it, from 'kauri keygen --key' or '--public'")
	f.IntVar(&r.keyThreshold, "key-threshold", 1, "how many of its keys must sign")
	f.BoolVar(&r.auditor, "auditor", false, "let it read every key, account and change of governance, and write nothing")
	f.StringSliceVar(&r.recipients, "recipient", nil, "`recipient` for which its sealed values are encrypted, from 'kauri keygen --identity'; repeat for more")
	f.StringVar(&r.gateways, "gateways", "", "`replicas` trusted to write for its tokens: any, none, or ids (default any, and none for an admin)")
	f.BoolVar(&r.admin, "admin", false, "let it read and write every key, and change accounts and members")
	f.BoolVar(&r.protected, "protected", false, "let only the admins' threshold change it, so that rules can rely on its signature")
}

// apply changes only what the command line names. Again says that an earlier run may have done so already.
func (r *rights) apply(cmd *cobra.Command, a *txn.Account, again bool) error {
	if len(r.read)+len(r.both)+len(r.readKeys) > 0 {
		a.Read, a.ReadKeys = slices.Concat(r.read, r.both), r.readKeys
	}
	if len(r.write)+len(r.both)+len(r.writeKeys) > 0 {
		a.Write, a.WriteKeys = slices.Concat(r.write, r.both), r.writeKeys
	}
	if cmd.Flags().Changed("admin") {
		if r.admin && !a.Admin {
			a.AnyGateway, a.Gateways = false, nil
		}
		a.Admin = r.admin
	}
	if cmd.Flags().Changed("protected") {
		a.Protected = r.protected
	}
	if cmd.Flags().Changed("auditor") {
		a.Auditor = r.auditor
	}
	if cmd.Flags().Changed("key-threshold") {
		if a.Threshold = r.keyThreshold; a.Threshold < 1 {
			return usagef("--key-threshold is at least 1")
		}
	}
	for i, text := range slices.Concat(r.addKeys, r.dropKeys) {
		var key txn.Key
		if err := key.UnmarshalText([]byte(strings.TrimSpace(text))); err != nil {
			return usagef("%v", err)
		}
		switch at, adding := slices.Index(a.Keys, key), i < len(r.addKeys); {
		case adding && at < 0:
			a.Keys = append(a.Keys, key)
		case !adding && at >= 0:
			a.Keys = slices.Delete(a.Keys, at, at+1)
		case !adding && !again:
			return fmt.Errorf("account %s has no key %s", a.Name, key)
		}
	}
	if len(r.recipients) > 0 {
		a.Recipients = nil
	}
	for _, text := range r.recipients {
		recipient, err := age.ParseX25519Recipient(strings.TrimSpace(text))
		if err != nil {
			return usagef("--recipient is mistyped, or is not the age1… that 'kauri keygen --identity' prints")
		}
		a.Recipients = append(a.Recipients, recipient.String())
	}
	if r.gateways == "" {
		return nil
	}
	if a.AnyGateway, a.Gateways = r.gateways == "any", nil; r.gateways == "any" || r.gateways == "none" {
		return nil
	}
	for text := range strings.SplitSeq(r.gateways, ",") {
		id, err := parseReplicaID(strings.TrimSpace(text))
		if err != nil {
			return err
		}
		a.Gateways = append(a.Gateways, id)
	}
	return nil
}

func newAccountCreateCommand() *cobra.Command {
	var r rights
	cmd := &cobra.Command{
		Use:   "create NAME",
		Short: "Create an account",
		Long:  "Create an account. Without --public-key it gets a bearer token, which is printed once.\nA protected account creates its own staff, with names such as bank/alice.",
		Example: `  kauri account create shop --prefix orders/ --read prices/ --key admin.key
  kauri account create birch --write balance/ --read-key balance/birch --public-key "$(kauri keygen --key birch.key)" --key admin.key`,
		Args: cobra.ExactArgs(1),
	}
	r.addFlags(cmd)
	return asSubmitter(cmd, false, func(s *session, how *submission, args []string) error {
		stored := storedAccount{account: txn.Account{Name: args[0], AnyGateway: true}}
		if err := r.apply(cmd, &stored.account, false); err != nil {
			return err
		}
		if len(r.addKeys) == 0 {
			return s.issueToken(how, &stored)
		}
		return how.submitAccountOp(s, stored.change())
	})
}

func newAccountUpdateCommand() *cobra.Command {
	var r rights
	var readNothing, writeNothing, noRecipient bool
	cmd := &cobra.Command{
		Use:   "update NAME",
		Short: "Change an account's rights or keys",
		Long:  "Change an account. Rights to read that are given replace all the old ones, as do rights to write,\nand recipients. Public keys are added.\nA protected account may change its own keys and recipients, with its own --key.\nIt fails with account_changed if the account changes meanwhile, or if the replica lied about it.",
		Example: `  kauri account update shop --read orders/ --read stock/ --key admin.key
  kauri account update bank --public-key NEW --remove-key OLD --key admin.key`,
		Args: cobra.ExactArgs(1),
	}
	r.addFlags(cmd)
	cmd.Flags().StringSliceVar(&r.dropKeys, "remove-key", nil, "public `key` that may sign no more")
	cmd.Flags().BoolVar(&readNothing, "no-read", false, "take away every right to read")
	cmd.Flags().BoolVar(&writeNothing, "no-write", false, "take away every right to write")
	cmd.Flags().BoolVar(&noRecipient, "no-recipient", false, "take away every recipient, so that nothing more is sealed for it")
	cmd.MarkFlagsOneRequired("read", "write", "prefix", "read-key", "write-key", "public-key", "remove-key", "gateways", "admin", "protected", "auditor", "key-threshold", "no-read", "no-write", "recipient", "no-recipient")
	return asSubmitter(cmd, false, func(s *session, how *submission, args []string) error {
		return s.editAccount(how, args[0], func(a *txn.Account, again bool) error {
			if readNothing {
				a.Read, a.ReadKeys = nil, nil
			}
			if noRecipient {
				a.Recipients = nil
			}
			if writeNothing {
				a.Write, a.WriteKeys = nil, nil
			}
			return r.apply(cmd, a, again)
		})
	})
}

// editAccount reads an account, and submits what edit makes of it. It first tries edit on what
// an earlier run with the same nonce wrote: if that changes nothing, the runs are the same.
func (s *session) editAccount(how *submission, name string, edit func(a *txn.Account, again bool) error) error {
	receipt, found := how.earlierRun(s, func(op txn.Op) bool {
		if op.Kind != txn.PutAccount || op.Admin.Account.Name != name {
			return false
		}
		written := op.Admin.Account.Digest()
		return edit(&op.Admin.Account, true) == nil && op.Admin.Account.Digest() == written
	})
	if found {
		return s.printReceipt(receipt, failureOf(receipt))
	}
	stored, err := s.fetchAccount(name)
	if err != nil {
		return err
	}
	before := stored.account
	before.Keys = slices.Clone(before.Keys)
	if err := edit(&stored.account, false); err != nil {
		return err
	}
	s.warnOfKeptKeys(before, stored.account)
	return how.submitAccountOp(s, stored.change())
}

// warnOfKeptKeys is for an account whose signature begins to count, with keys that never needed the threshold.
func (s *session) warnOfKeptKeys(before, after txn.Account) {
	if before.Guarded() || !after.Guarded() {
		return
	}
	for _, key := range after.Keys {
		if slices.Contains(before.Keys, key) {
			s.cmd.PrintErrf("Warning: %s keeps the key %s, which any one admin could have added. Have its owner check it.\n", shown(after.Name), key)
		}
	}
}
