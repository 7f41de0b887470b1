package api

import (
	"errors"
	"slices"

	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// checkRulesUnchanged refuses a proposal from before protocol 3 if a rule that it changes is no longer as it was then.
func (s *submitter) checkRulesUnchanged(t *txn.Transaction) error {
	if !slices.ContainsFunc(t.Ops, func(op txn.Op) bool { return op.Kind.IsRule() }) {
		return nil
	}
	asOf, found := t.AsOfInNonce()
	head := s.ledger.Head()
	if !found || asOf >= head.LastVersion() {
		return nil
	}
	then, thenErr := s.store.Rules(asOf)
	now, nowErr := s.store.Rules(head.LastVersion())
	if err := errors.Join(thenErr, nowErr); err != nil {
		return err
	}
	for i, op := range t.Ops {
		if op.Kind.IsRule() && ruleNamed(then, op.Admin.Rule.Name) != ruleNamed(now, op.Admin.Rule.Name) {
			return effects.Reject(effects.InvalidRule, "ops[%d]: the rule has changed since this was proposed; propose it again", i)
		}
	}
	return nil
}

func ruleNamed(all []txn.Rule, name string) txn.Rule {
	if i := slices.IndexFunc(all, func(r txn.Rule) bool { return r.Name == name }); i >= 0 {
		return all[i]
	}
	return txn.Rule{}
}
