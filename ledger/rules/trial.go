package rules

import (
	"cmp"
	"fmt"

	"github.com/kauri-ledger/kauri/ledger/internal/cel"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// A Past is the ledger as some block left it, for trying a rule that is not in force. It keeps its own errors.
type Past interface {
	// Item gives nil if the key has no value, and Account if there is none of that name.
	Item(key string) *txn.Item
	Account(name string) *txn.Account
}

// A Trial judges by one rule alone, and hides nothing.
type Trial struct {
	set  *Set
	past Past
	time int64
	// before and after hold the keys that differ from the past, with nil for one that is absent.
	before, after map[string]*txn.Item
	shared        *cel.Shared
}

// NewTrial takes the time that the rule is to see, in microseconds.
func NewTrial(r *Rule, past Past, time int64) *Trial {
	t := &Trial{set: &Set{[]*Rule{r}}, past: past, time: time}
	t.shared = &cel.Shared{Revision: func(key string, _ cel.Moment) (int, bool) {
		_, written := t.after[key]
		return 0, !written
	}}
	return t
}

func (t *Trial) judge(facts Facts) (_ *Violation, cost int) {
	c := &Case{State: trialState{t}, Facts: facts, Shared: t.shared, Time: t.time, CountsStaff: func(string) bool { return true }}
	c.Meter, c.Signed = new(Budget).Meter(0), true
	v := t.set.Judge(c, t.set.Covered(nil, c.Ops))
	return v, min(c.Meter.Spent, MaxCost)
}

// Transaction gives what the rule would say if the sender and the signers had signed, and what that would cost.
// It tests no conditions and no bounds. An error means that the ops cannot run.
func (t *Trial) Transaction(tx *txn.Transaction, sender *txn.Account, signers []*txn.Account) (_ *Violation, cost int, _ error) {
	t.before, t.after = nil, map[string]*txn.Item{}
	for i := range tx.Ops {
		op := &tx.Ops[i]
		old := cmp.Or(trialState{t}.item(op.Key, cel.After), &txn.Item{Value: txn.Value{Data: []byte("0")}})
		switch {
		case op.Kind == txn.Delete:
			t.after[op.Key] = nil
		case op.Kind == txn.Add:
			number, isNumber := txn.Number(string(old.Value.Data))
			sum, fits := number.Plus(op.Amount)
			if !isNumber || !fits {
				return nil, 0, fmt.Errorf("ops[%d]: %.100q does not hold a number that the amount can be added to", i, op.Key)
			}
			t.after[op.Key] = &txn.Item{Value: txn.Value{Data: []byte(sum)}}
		case op.Kind != txn.Put:
		case op.Sealing == nil:
			t.after[op.Key] = &txn.Item{Value: op.Value}
		case op.Sealing.Keep:
			t.after[op.Key] = &txn.Item{Value: op.Value, Seal: old.Seal}
		default:
			t.after[op.Key] = &txn.Item{Value: op.Value, Seal: &txn.Seal{Readers: op.Sealing.Readers, SHA256: op.Sealing.SHA256}}
		}
	}
	v, cost := t.judge(Facts{Ops: tx.Ops, Memo: tx.Memo, Account: sender, Signers: signers})
	return v, cost, nil
}

// A Finding is a stored value that the rule would not have let in.
type Finding struct {
	*Violation
	// Stranded is set if the rule refuses to have it deleted too.
	Stranded bool
}

// Stored tries to write an item anew, to write it again unchanged, and to delete it, each with the signature of every
// account that can give one. It gives nil if the rule takes the value. No trial can show that no other change would pass.
func (t *Trial) Stored(item *txn.Item) *Finding {
	try := func(kind txn.Kind, before, after *txn.Item) *Violation {
		t.before, t.after = map[string]*txn.Item{item.Key: before}, map[string]*txn.Item{item.Key: after}
		v, _ := t.judge(Facts{Ops: []txn.Op{{Kind: kind, Key: item.Key}}, Account: new(txn.Account), AnySigner: t.past.Account})
		if v != nil && v.Reason == txn.NotConserved {
			return nil // Some other key would take the other side.
		}
		return v
	}
	refusal, conserves := try(txn.Put, nil, item), t.set.rules[0].Conserve
	// A balance that passes only while nothing is taken from it, such as a fraction of a cent, is of no use.
	if !conserves && refusal != nil && try(txn.Put, item, item) == nil {
		return nil
	}
	if refusal == nil && !conserves {
		return nil
	}
	stuck := try(txn.Delete, item, nil)
	// Money that the rule takes is still stranded if nobody can take it out, as when its owner cannot sign.
	if number, _ := txn.Number(string(item.Value.Data)); refusal == nil && (stuck == nil || !txn.Decimal("0").Less(number)) {
		return nil
	}
	return &Finding{cmp.Or(refusal, stuck), stuck != nil}
}

type trialState struct{ *Trial }

func (s trialState) item(key string, at cel.Moment) *txn.Item {
	differing := s.before
	if at == cel.After {
		differing = s.after
	}
	if item, differs := differing[key]; differs || txn.CheckKey(key) != nil {
		return item
	}
	return s.past.Item(key)
}

func (s trialState) Has(key string, at cel.Moment) bool { return s.item(key, at) != nil }

func (s trialState) Read(key string, at cel.Moment, limit int) (_ txn.Value, found, fits bool) {
	if item := s.item(key, at); item != nil {
		return item.Value, true, len(item.Value.Data) <= limit
	}
	return txn.Value{}, false, true
}

func (s trialState) Seal(key string, at cel.Moment) *txn.Seal {
	return cmp.Or(s.item(key, at), new(txn.Item)).Seal
}

func (s trialState) IsAccount(name string) bool { return s.past.Account(name) != nil }
