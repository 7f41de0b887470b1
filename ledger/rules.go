package ledger

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/internal/cel"
	"github.com/kauri-ledger/kauri/ledger/rules"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// inheritRules starts a block with the rules that the one below left.
func (x *execution) inheritRules() {
	if pending := x.ledger.pending; len(pending) > 0 {
		x.rules = pending[len(pending)-1].rules
	} else if x.rules = x.ledger.rules; x.rules == nil {
		item, _ := x.get(effects.RulesKey, math.MaxInt)
		var err error
		x.rules, err = rules.Load(item.Value.Data)
		x.fail(err)
	}
}

func (x *execution) rulesInForce() *rules.Set { return x.rules }

func (d *committed) rulesInForce() *rules.Set {
	l := d.ledger
	if d.rules == nil {
		l.mu.RLock()
		d.rules = l.rules
		l.mu.RUnlock()
	}
	if d.rules == nil {
		item, _, readErr := l.store.Latest(effects.RulesKey, math.MaxInt)
		var err error
		if d.rules, err = rules.Load(item.Value.Data); err != nil {
			d.rules = new(rules.Set)
		}
		d.err = cmp.Or(d.err, readErr, err)
	}
	return d.rules
}

// hidesFrom reports whether there are keys whose values no outcome may reveal to an account.
func (x *execution) hidesFrom(account *txn.Account) bool {
	return x.guarding().HidesValues() && !x.ledger.open && !account.MayReadAll("")
}

// checkRules rejects a rule that is not in the language. Compiling has no meter, so it comes after the approvals.
func checkRules(d directory, t *txn.Transaction) *effects.Rejection {
	for i := range t.Ops {
		if t.Ops[i].Kind != txn.PutRule {
			continue
		}
		rule, err := rules.Compile(t.Ops[i].Admin.Rule)
		if err == nil && d.guarding().ChecksNewRules() {
			err = rule.CheckConstants()
		}
		if err != nil {
			return effects.Reject(effects.InvalidRule, "ops[%d].rule.%v", i, err)
		}
		if rule.SeesSeals() && !d.running().HasSeals() {
			return needsUpgrade(fmt.Sprintf("ops[%d]: a rule about sealed values", i), d.running())
		}
		if rule.SeesAccounts() && !d.running().RulesSeeAccounts() {
			return needsUpgrade(fmt.Sprintf("ops[%d]: is_account or signed_for", i), d.running())
		}
		if rule.FollowsMoney() && !d.running().FollowsMoney() {
			return needsUpgrade(fmt.Sprintf("ops[%d]: get_before, change_of, sha256 or memo", i), d.running())
		}
	}
	return nil
}

func (a *administration) changeRule(kind txn.Kind, rule txn.Rule) txn.Failure {
	var done bool
	if kind == txn.DeleteRule {
		if a.rules, done = a.rules.Without(rule.Name); !done {
			return txn.RuleNotFound
		}
		return 0
	}
	compiled, _ := rules.Compile(rule) // It has passed checkRules.
	if a.rules, done = a.rules.With(compiled); !done {
		return txn.TooManyRules
	}
	return 0
}

var overBudget = effects.Reject(effects.Overloaded, "the rules cost more for this transaction than its block had to spare; nothing was ordered, so try again shortly")

// enforce judges a transaction whose ops have run, by the rules from before it.
func (x *execution) enforce(a *attempt, out *effects.Outcome) {
	ops := a.Transaction.Ops
	covered := x.rules.Covered(make([]int, 0, 8), ops)
	if len(covered)+len(a.erasures) == 0 {
		return
	}
	if x.judged == nil {
		x.judged = &rules.Case{State: moments{x}, Time: x.Header.Time, CountsStaff: func(rule string) bool { return x.has(effects.ChangedPrefix + "rule/" + rule) }}
		if x.running().ClaimsWork() {
			x.judged.Shared = &cel.Shared{Revision: moments{x}.revision}
		}
	}
	c := x.judged
	c.Facts = rules.Facts{
		Meter: x.budget.Meter(a.ruleWork), Ops: ops, Memo: a.Transaction.Memo,
		Account: a.account, Signed: a.Signed != nil, Signers: a.signers, Hides: x.hidesFrom(a.account),
	}
	forbidden := slices.IndexFunc(a.erasures, func(op int) bool { return !x.rules.AllowsErasure(c, op) })
	var v *rules.Violation
	if forbidden < 0 {
		v = x.rules.Judge(c, covered)
	}
	out.RuleCost = min(c.Meter.Spent, c.Meter.Limit)
	x.budget.Charge(a.ruleWork, c.Meter.Work())
	switch {
	case c.Meter.Exhausted() && c.Meter.Limit < rules.MaxCost && (forbidden >= 0 || v != nil):
		out.Rejected = overBudget
	case forbidden >= 0:
		// It is no failure, or whoever strips the admins' signatures could use up the nonce.
		out.Rejected = needsApprovalToErase(x, a.erasures[forbidden], ops[a.erasures[forbidden]].Key)
	case v == nil:
	case v.Fault != nil && v.Fault.Withheld:
		out.Rejected = effects.Reject(effects.Forbidden, "ops[%d]: under rule %q, the outcome for %q would reveal a value that account %q may not read (line %d, column %d of the rule); ask an admin for the right to read it",
			v.Op, x.rules.Name(v.Rule), ops[v.Op].Key, a.account.Name, v.Fault.Line, v.Fault.Column)
	default:
		out.Receipt.Failure, out.Receipt.Culprit, out.Receipt.Breach = txn.RuleViolated, v.Op, v.Breach
		if v.Fault != nil {
			out.Fault = v.Fault.Error()
		}
	}
}

// moments shows rules the state on either side of the running transaction.
type moments struct{ x *execution }

// revision is the index, from 1, of the block's change that a key has at a moment, or 0 if there is none.
func (m moments) revision(key string, at cel.Moment) (i int, settled bool) {
	x := m.x
	if i = int(x.written[key]); at == cel.Before && i > x.start {
		i = int(x.Changes[i-1].Earlier)
	}
	return i, i <= x.start
}

func (m moments) change(key string, at cel.Moment) *effects.Change {
	if i, _ := m.revision(key, at); i > 0 {
		return &m.x.Changes[i-1]
	}
	return m.x.pendingBelow(key)
}

func (m moments) Has(key string, at cel.Moment) bool { return m.x.hasUnder(m.change(key, at), key) }

func (m moments) IsAccount(name string) bool { return m.x.has(effects.AccountPrefix + name) }

func (m moments) Read(key string, at cel.Moment, limit int) (_ txn.Value, found, fits bool) {
	item, found := m.x.getUnder(m.change(key, at), key, limit)
	// Only some stores leave a long value unread, and all must give one answer.
	return item.Value, found, len(item.Value.Data) <= limit && !item.Value.Equal(effects.Unread)
}

func (m moments) Seal(key string, at cel.Moment) *txn.Seal {
	item, _ := m.x.getUnder(m.change(key, at), key, 0)
	return item.Seal
}
