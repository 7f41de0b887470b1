package rules

import (
	"cmp"
	"slices"
	"strings"

	"github.com/kauri-ledger/kauri/ledger/internal/cel"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// A Case is a transaction whose ops have run. Once it has been judged, it can take the Facts of the block's next.
type Case struct {
	cel.State
	Facts
	// Shared is what the block's rules have read, or nil before protocol 3.
	Shared *cel.Shared
	// Time is the block's.
	Time int64
	// CountsStaff reports whether a rule was put when there could be staff. One from before may rely on two signers being two firms.
	CountsStaff func(rule string) bool

	subject *cel.Subject
	// rule is the name of the one that is running.
	rule string
	// reason is what to say if the condition that is running gives false.
	reason txn.Reason
	sums   map[string]txn.Decimal
}

// Facts is what a Case has of one transaction.
type Facts struct {
	Meter cel.Meter
	Ops   []txn.Op
	Memo  string
	// Account is the sender. Signed is set if it signed, and Signers are those that signed with it.
	Account *txn.Account
	Signed  bool
	Signers []*txn.Account
	// AnySigner is for trying a rule out. If it is set, every account that it finds counts as having signed.
	AnySigner func(name string) *txn.Account
	// Hides keeps from the sender what it may not read. It is unset on an open network, and before protocol 3.
	Hides bool

	// summed is set once the case's sums are those of these ops.
	summed bool
}

// fewOps are quicker to search than to put in a map.
const fewOps = 8

// A Violation is the first way in which a Case breaks a rule.
type Violation struct {
	txn.Breach
	// Op is the first op on the key.
	Op int
	// Fault says where evaluation failed, if it did.
	Fault *cel.Error
}

// Covered appends the first op on each key that some rule covers. An erase changes no value, and has a condition of its own.
func (s *Set) Covered(covered []int, ops []txn.Op) []int {
	var seen map[string]bool
	for i := range ops {
		op := &ops[i]
		if op.Kind.IsAdmin() || op.Kind == txn.Erase || !slices.ContainsFunc(s.rules, func(r *Rule) bool { return strings.HasPrefix(op.Key, r.Prefix) }) {
			continue
		}
		if len(ops) > fewOps {
			if seen == nil {
				seen = map[string]bool{}
			} else if seen[op.Key] {
				continue
			}
			seen[op.Key] = true
		} else if slices.ContainsFunc(covered, func(first int) bool { return ops[first].Key == op.Key }) {
			continue
		}
		covered = append(covered, i)
	}
	return covered
}

// Judge checks each rule in turn against the Covered ops' keys, and gives nil if all hold.
func (s *Set) Judge(c *Case, covered []int) *Violation {
	for i, r := range s.rules {
		if v := r.judge(c, covered); v != nil {
			if v.Rule = uint8(i); c.Meter.Exhausted() {
				v.Reason, v.Fault = txn.TooCostly, nil
			}
			return v
		}
	}
	return nil
}

func violation(op int, reason txn.Reason) *Violation {
	return &Violation{Breach: txn.Breach{Reason: reason}, Op: op}
}

func (r *Rule) judge(c *Case, covered []int) *Violation {
	var changes totals
	c.rule = r.Name
	for _, op := range covered {
		name, under := strings.CutPrefix(c.Ops[op].Key, r.Prefix)
		if !under {
			continue
		}
		subject := c.subjectFor(op, name)
		if v := r.count(&changes, subject, op); v != nil {
			return v
		}
		if v := c.check(r.program, subject, op); v != nil {
			return v
		}
	}
	return changes.check()
}

func (c *Case) subjectFor(op int, name string) *cel.Subject {
	if c.subject == nil {
		c.subject = &cel.Subject{State: c.State, Meter: &c.Meter, Shared: c.Shared, SignedBy: c.signedBy, SignedFor: c.signedFor, Added: c.addedTo, Sight: c.sight, Time: c.Time}
	}
	s := c.subject
	s.Key, s.Name, s.Account, s.Memo, s.Blind, s.Peeked = c.Ops[op].Key, name, c.Account.Name, c.Memo, "", false
	if c.sight(s.Key) == cel.Steered {
		s.Blind, _ = c.addedTo(s.Key)
	}
	return s
}

// MayAllowErasure reports whether some rule on a key has an erase condition.
func (s *Set) MayAllowErasure(key string) bool {
	return slices.ContainsFunc(s.rules, func(r *Rule) bool { return r.erase != nil && strings.HasPrefix(key, r.Prefix) })
}

// AllowsErasure reports whether the erase condition of some rule is true for an op's key.
func (s *Set) AllowsErasure(c *Case, op int) bool {
	return slices.ContainsFunc(s.rules, func(r *Rule) bool {
		name, under := strings.CutPrefix(c.Ops[op].Key, r.Prefix)
		if !under || r.erase == nil {
			return false
		}
		c.rule = r.Name
		return c.check(r.erase, c.subjectFor(op, name), op) == nil
	})
}

// check evaluates a condition, which may be nil.
func (c *Case) check(condition *cel.Program, subject *cel.Subject, op int) *Violation {
	if condition == nil {
		return nil
	}
	c.reason = txn.NotTrue
	before := c.Meter
	c.Meter.Spend(startCost)
	holds, fault := condition.Holds(subject)
	if subject.Peeked {
		c.blurCost(before)
	}
	switch {
	case holds && !c.Meter.Exhausted():
		return nil
	case subject.Peeked && (fault == nil || !fault.Withheld):
		// How it failed would say more of the value than the verdict does.
		return violation(op, txn.NotTrue)
	case fault == nil:
		return violation(op, c.reason)
	}
	v := violation(op, txn.NotEvaluated)
	v.Fault = fault
	return v
}

// signedBy leaves out the accounts that one admin alone could give a key of their own.
func (c *Case) signedBy(name string) bool {
	signer := c.Account
	if i := slices.IndexFunc(c.Signers, func(a *txn.Account) bool { return a.Name == name }); i >= 0 {
		signer = c.Signers[i]
	} else if c.AnySigner != nil {
		signer = cmp.Or(c.AnySigner(name), signer)
	}
	switch {
	case signer.Name != name || name == "":
	case !c.Signed:
		c.reason = txn.OnlyToken
	case !signer.Guarded(), txn.OwnerOf(name) != "" && !c.CountsStaff(c.rule):
		c.reason = txn.Unprotected
	default:
		return true
	}
	return false
}

// signedFor is true if an account has signed, or any of its staff has.
func (c *Case) signedFor(name string) bool {
	belongs := func(a *txn.Account) bool { return name != "" && txn.OwnerOf(a.Name) == name && c.signedBy(a.Name) }
	return belongs(c.Account) || slices.ContainsFunc(c.Signers, belongs) || c.signedBy(name)
}
