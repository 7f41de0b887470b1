package rules

import (
	"cmp"
	"math/big"

	"github.com/kauri-ledger/kauri/ledger/internal/cel"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// totals holds what a transaction changes under a rule that conserves, for each group of keys in the order of its first op.
type totals struct {
	// whole is for a rule that has no groups.
	whole   total
	list    []total
	byGroup map[string]int
}

// A total has no bound, so the order of keys does not matter. What would not fit its
// decimal goes to its excess, in units finer than any decimal's.
type total struct {
	sum     txn.Decimal
	excess  *big.Int
	firstOp int
}

func (t *total) add(d txn.Decimal) {
	if sum, fits := t.sum.Plus(d); fits {
		t.sum = sum
		return
	}
	t.excess = cmp.Or(t.excess, new(big.Int))
	t.excess.Add(t.excess, d.Scaled(txn.MaxDigits))
}

func (t *total) isZero() bool {
	if t.excess == nil {
		return t.sum == "0"
	}
	return t.excess.Cmp(t.sum.Negated().Scaled(txn.MaxDigits)) == 0
}

// count adds a key's change to its group, if the rule conserves.
func (r *Rule) count(t *totals, s *cel.Subject, op int) *Violation {
	if !r.Conserve {
		return nil
	}
	group := &t.whole
	if r.group != nil {
		s.Spend(startCost)
		name, fault := r.group.Group(s)
		if fault != nil || s.Exhausted() {
			return &Violation{Breach: txn.Breach{Reason: txn.NotEvaluated}, Op: op, Fault: fault}
		}
		group = t.of(name)
	}
	if group.sum == "" {
		group.sum, group.firstOp = "0", op
	}
	after, isNumber := s.Number(cel.After)
	if !isNumber {
		return violation(op, txn.NotNumeric)
	}
	// What was no number before the rule counts as 0, so that it can be replaced.
	before, _ := s.Number(cel.Before)
	if s.Exhausted() {
		return violation(op, txn.TooCostly)
	}
	group.add(after)
	group.add(before.Negated())
	return nil
}

func (t *totals) of(group string) *total {
	if t.byGroup == nil {
		t.byGroup = map[string]int{}
	}
	i, known := t.byGroup[group]
	if !known {
		i, t.byGroup[group], t.list = len(t.list), len(t.list), append(t.list, total{})
	}
	return &t.list[i]
}

func (t *totals) check() *Violation {
	if t.whole.sum != "" && !t.whole.isZero() {
		return violation(t.whole.firstOp, txn.NotConserved)
	}
	for _, group := range t.list {
		if !group.isZero() {
			return violation(group.firstOp, txn.NotConserved)
		}
	}
	return nil
}
