package api

import (
	"fmt"

	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage"
)

func requireRules(store *storage.DB, what string) error {
	if v := store.Ledger().Validators().Protocol; !v.HasRules() {
		return upgradeNeeded.because("%s are not in protocol %d, which this chain runs; its admins must first run `kauri upgrade`", what, v)
	}
	return nil
}

// listRules shows every caller all of them, since they bind everyone.
func (r *records) listRules(c *call) error {
	if err := requireRules(r.store, "rules"); err != nil {
		return err
	}
	head := r.store.Ledger().Head()
	all, err := r.store.Rules(head.LastVersion())
	if err != nil {
		return err
	}
	return c.replyWith(map[string]any{"items": append([]txn.Rule{}, all...), "height": head.Header.Height})
}

// A breach is a receipt's violation of a rule, in words. The rule is zero if this replica
// no longer has the one that was in force, and the key empty if it lacks the transaction.
type breach struct {
	reason txn.Reason
	rule   txn.Rule
	key    string
}

// breachOf gives nil unless a rule refused the transaction, which may be nil.
func breachOf(store *storage.DB, r *txn.Receipt, t *txn.Transaction) *breach {
	if r.Failure != txn.RuleViolated {
		return nil
	}
	b := &breach{reason: r.Breach.Reason}
	if t != nil && r.Culprit < len(t.Ops) {
		b.key = t.Ops[r.Culprit].Key
	}
	// The outcome stands even if the rule cannot be read.
	if inForce, _ := store.Rules(r.Version - 1); int(r.Breach.Rule) < len(inForce) {
		b.rule = inForce[r.Breach.Rule]
	}
	return b
}

// appendTo adds the breach, if there is one, to an open receipt.
func (b *breach) appendTo(out []byte) []byte {
	if b == nil {
		return out
	}
	for _, field := range [][2]string{{"reason", b.reason.String()}, {"rule", b.rule.Name}, {"key", b.key}, {"message", b.rule.Message}} {
		if field[1] != "" {
			out = appendText(out, field[0], field[1])
		}
	}
	return out
}

// explain takes the fault that only the execution itself can tell, or none.
func (b *breach) explain(fault string) string {
	why := b.reason.Explain()
	if fault != "" {
		why += ": " + fault
	}
	switch {
	case b.rule.Name == "":
		return failureReasons[txn.RuleViolated] + ": " + why
	case b.rule.Message == "":
		return fmt.Sprintf("rule %q refuses it: %s", b.rule.Name, why)
	}
	return fmt.Sprintf("rule %q refuses it: %s (%s)", b.rule.Name, b.rule.Message, why)
}
