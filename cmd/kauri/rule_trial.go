package main

import (
	"cmp"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/ledger/rules"
	"github.com/kauri-ledger/kauri/ledger/txn"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

func newRuleTestCommand() *cobra.Command {
	var sender string
	var limit int
	cmd := &cobra.Command{
		Use:   "test FILE [TRANSACTION]",
		Short: "Show what a rule would refuse, before it is in force",
		Long: `Show what the rule in FILE would refuse. Nothing is signed or ordered, and no other rule is checked.

With FILE alone, it lists the stored values that the rule would not have let in, even with the
signature of every account. A value is stranded if the rule also refuses to have it deleted or spent.
It tries each key by itself, so it also lists a value that changes only together with other keys.

With a TRANSACTION, which may be a proposal, it gives the rule's verdict on that, as if its sender
and its signers had signed. The exit status is 1 if the rule refuses anything.`,
		Example: `  kauri rule test money.json --key admin.key
  kauri rule test escrow.json release.json --sender carrier --key admin.key`,
		Args: cobra.RangeArgs(1, 2),
	}
	cmd.Flags().StringVar(&sender, "sender", "", "the `account` that would send the transaction (default: the proposal's, or your own)")
	cmd.Flags().IntVar(&limit, "limit", 0, "most values to list (default: all)")
	return asReader(cmd, func(s *session, args []string, options []sdk.ReadOption) error {
		if sender != "" && len(args) == 1 {
			return usagef("--sender needs a transaction")
		}
		rule, err := readRule(s, args[0])
		if err != nil {
			return err
		}
		head, err := s.Block(s.ctx, "latest", options...)
		if err != nil {
			return err
		}
		t := &ruleTrial{session: s, rule: rule, options: append(options, sdk.MinHeight(head.Height), sdk.AtHeight(head.Height)), accounts: map[string]*txn.Account{}}
		if t.own, err = s.sender(); err != nil {
			return err
		}
		if t.Trial = rules.NewTrial(rule, t, max(time.Now().UnixMicro(), head.Time.UnixMicro())); len(args) == 1 {
			return t.testStored(limit)
		}
		return t.testTransaction(args[1], sender)
	})
}

// A ruleTrial shows a rule the ledger at one height, with the caller's own rights.
type ruleTrial struct {
	*session
	*rules.Trial
	rule    *rules.Rule
	own     sender
	options []sdk.ReadOption
	// items and accounts hold what has been read lately, and size counts the bytes of the items.
	items    map[string]*txn.Item
	accounts map[string]*txn.Account
	size     int
	// err is the first failure to read. No verdict since then means anything.
	err error
}

const mostTrialBytes, mostTrialAccounts = 64 << 20, 100_000

// Item implements rules.Past.
func (t *ruleTrial) Item(key string) *txn.Item {
	item, known := t.items[key]
	if known || t.err != nil {
		return item
	}
	if t.items == nil || t.size > mostTrialBytes {
		t.items, t.size = map[string]*txn.Item{}, 0
	}
	reading, err := t.GetMany(t.ctx, []string{key}, t.options...)
	if t.err = err; err == nil && reading.Items[0] != nil {
		item, t.err = storedItem(reading.Items[0].Change)
		t.size += len(item.Value.Data)
	}
	t.items[key], t.size = item, t.size+len(key)+256
	return item
}

// Account implements rules.Past.
func (t *ruleTrial) Account(name string) *txn.Account {
	account, known := t.accounts[name]
	if known || t.err != nil || txn.CheckName(name) != nil {
		return account
	}
	if len(t.accounts) == mostTrialAccounts {
		clear(t.accounts)
	}
	if stored, err := t.fetchAccount(name); err == nil {
		account = &stored.account
	} else if !hasCode(err, "account_not_found") {
		t.err = fmt.Errorf("the rule asks about account %q: %w", name, err)
	}
	t.accounts[name] = account
	return account
}

// storedItem gives what a rule sees, which of a sealed value is its clear part and its seal.
func storedItem(change sdk.Change) (item *txn.Item, err error) {
	value := change.Value
	item = &txn.Item{Key: change.Key}
	if sealed := change.Sealed; sealed != nil {
		value, item.Seal = sealed.Clear, &txn.Seal{Readers: sealed.Readers}
		err = item.Seal.SHA256.UnmarshalText([]byte(sealed.SHA256))
	}
	if item.Value.Data = value.Binary; err == nil && value.JSON != nil {
		item.Value, err = txn.ParseValue(value.JSON)
	}
	return item, err
}

// A refusal is a rule's verdict on one key.
type refusal struct {
	Key      string `json:"key"`
	Stranded bool   `json:"stranded,omitempty"`
	Reason   string `json:"reason"`
	Detail   string `json:"detail"`
	value    string
}

func refusalOf(key string, v *rules.Violation) refusal {
	r := refusal{Key: key, Reason: v.Reason.String(), Detail: v.Reason.Explain()}
	if v.Fault != nil {
		r.Detail += ": " + v.Fault.Error()
	}
	return r
}

func (t *ruleTrial) testStored(limit int) error {
	// A list leaves out what the caller may not read, and the rule would seem to take all of that.
	if own := t.Account(t.own.account); own != nil && !own.MayReadAll(t.rule.Prefix) {
		return fmt.Errorf("account %q may not read every key under %q; test the rule as an admin or an auditor", own.Name, t.rule.Prefix)
	}
	tried, refused, stranded := 0, 0, 0
	refusals := func(yield func(refusal, error) bool) {
		for listed, err := range t.List(t.ctx, t.rule.Prefix, append(t.options, pageFor(0))...) {
			var found *rules.Finding
			if item, bad := storedItem(listed.Change); cmp.Or(err, bad) == nil {
				tried, found = tried+1, t.Stored(item)
			} else {
				t.err = cmp.Or(err, bad)
			}
			if t.err != nil {
				yield(refusal{}, t.err)
				return
			}
			if found == nil {
				continue
			}
			r := refusalOf(listed.Key, found.Violation)
			r.Stranded, r.value = found.Stranded, shownValue(listed.Change)
			if refused++; r.Stranded {
				stranded++
			}
			if (limit <= 0 || refused <= limit) && !yield(r, nil) {
				return
			}
		}
	}
	err := printRows(t.printer, refusals, 0, "KEY\tVALUE\tWOULD BE\tBECAUSE", func(r refusal) string {
		verdict := "refused"
		if r.Stranded {
			verdict = "stranded"
		}
		return fmt.Sprintf("%s\t%s\t%s\t%s", shown(r.Key), r.value, verdict, oneLine(r.Detail))
	})
	switch err = cmp.Or(err, t.err); {
	case err != nil:
		return err
	case refused > 0:
		return fmt.Errorf("of the %s under %q, the rule would refuse %d, and strand %d of those; mend or delete them before it is in force", keyCount(tried), t.rule.Prefix, refused, stranded)
	}
	t.cmd.PrintErrf("The rule takes what is stored under %q, which is %s.\n", t.rule.Prefix, keyCount(tried))
	return nil
}

func (t *ruleTrial) testTransaction(path, senderName string) error {
	text, err := t.readText(path)
	if err != nil {
		return err
	}
	request, err := typedTransactions.Parse(text)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	if request.Signed != nil {
		senderName = cmp.Or(senderName, request.Signed.Account)
	}
	var parties []*txn.Account
	for _, name := range append([]string{cmp.Or(senderName, t.own.account)}, request.Transaction.Signers...) {
		account := t.Account(name)
		if account == nil && name != "" {
			return cmp.Or(t.err, fmt.Errorf("there is no account %q", name))
		}
		parties = append(parties, cmp.Or(account, new(txn.Account)))
	}
	v, cost, err := t.Transaction(&request.Transaction, parties[0], parties[1:])
	switch err = cmp.Or(t.err, err); {
	case err != nil:
		return err
	case v == nil && t.json:
		return t.printJSON(map[string]any{"passes": true, "rule_cost": cost})
	case v == nil:
		return t.printf("the rule would let it pass, at a cost of %d\n", cost)
	}
	r := refusalOf(request.Transaction.Ops[v.Op].Key, v)
	if t.json {
		t.noteUnprinted(t.printJSON(map[string]any{"passes": false, "rule_cost": cost, "culprit": v.Op, "key": r.Key, "reason": r.Reason, "detail": r.Detail}))
	}
	if t.rule.Message != "" {
		r.Detail = fmt.Sprintf("%s (%s)", t.rule.Message, r.Detail)
	}
	return fmt.Errorf("the rule would refuse ops[%d] on %.100q: %s (rule_violated)", v.Op, r.Key, r.Detail)
}
