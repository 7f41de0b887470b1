package rules

import (
	"math/big"

	"github.com/kauri-ledger/kauri/ledger/internal/cel"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// totals holds what a transaction changes under a rule that conserves, for each group of keys in the order of its first op.
type totals struct {
	list    []total
	byGroup map[string]int
}

// A total is in units finer than any decimal's, and has no bound, so the order of keys does not matter.
type total struct {
	sum     *big.Int
	firstOp int
}

// count adds a key's change to its group, if the rule conserves.
func (r *Rule) count(t *totals, s *cel.Subject, op int) *Violation {
	if !r.Conserve {
		return nil
	}
	i := 0
	if r.group != nil {
		s.Spend(startCost)
		group, fault := r.group.Group(s)
		if fault != nil || s.Exhausted() {
			return &Violation{Breach: txn.Breach{Reason: txn.NotEvaluated}, Op: op, Fault: fault}
		}
		i = t.indexOf(group)
	}
	if i == len(t.list) {
		t.list = append(t.list, total{new(big.Int), op})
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
	sum := t.list[i].sum
	sum.Sub(sum.Add(sum, after.Scaled(txn.MaxDigits)), before.Scaled(txn.MaxDigits))
	return nil
}

func (t *totals) indexOf(group string) int {
	if t.byGroup == nil {
		t.byGroup = map[string]int{}
	}
	i, known := t.byGroup[group]
	if !known {
		i, t.byGroup[group] = len(t.list), len(t.list)
	}
	return i
}

func (t *totals) check() *Violation {
	for _, group := range t.list {
		if group.sum.Sign() != 0 {
			return violation(group.firstOp, txn.NotConserved)
		}
	}
	return nil
}
