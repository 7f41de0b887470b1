package ledger

import (
	"slices"
	"strings"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/rules"
	"github.com/kauri-ledger/kauri/ledger/statetree"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// An execution is a block that is running, or has run and is not yet committed.
type execution struct {
	*effects.Executed
	ledger *Ledger
	// validators ordered the block.
	validators *chain.Validators
	// receipts and written let this block and those above it see what it did.
	// written holds indexes into Changes, from 1.
	receipts map[chain.Hash]*txn.Receipt
	written  map[string]int32
	// entry is the index of the entry that is running, and start is the length of
	// Changes before the transaction that is.
	entry, start int
	// unclaimed holds the running entry's bodies.
	unclaimed unclaimed
	// err is the store's first failure. What was read since means nothing.
	err error
	// rules is those in force for the running transaction.
	rules  *rules.Set
	budget rules.Budget
	// judged is nil until a rule runs.
	judged *rules.Case
	// sender is the account that was last looked up, until any of the ledger's own keys changes.
	sender *txn.Account

	version *statetree.Version
	after   effects.Position
}

func (l *Ledger) newExecution(header chain.Header, firstVersion uint64, items int) *execution {
	return &execution{
		ledger: l, receipts: make(map[chain.Hash]*txn.Receipt, items), written: make(map[string]int32, items),
		Executed: &effects.Executed{
			Summary: effects.Summary{Header: header, FirstVersion: firstVersion},
			Ordered: make([]effects.Ordered, 0, items),
		},
	}
}

// found makes block 0. On a refounded chain that only stands in for the old state, until a snapshot brings it.
func (l *Ledger) found(g *Genesis) *execution {
	x := l.newExecution(chain.Header{Time: g.Time.UnixMicro(), Body: g.ChainID()}, 1, 0)
	install(x, g)
	_ = x.seal(&l.head) // A new tree has no disk to fail.
	return x
}

// install writes what a genesis says.
func install(x *execution, g *Genesis) {
	control := governance{threshold: g.AdminThreshold, nextID: chain.ID(len(g.Members))}
	control.named, control.byAccount = g.protocol().HasOrganisations(), g.protocol().HasOrganisations()
	for _, given := range g.Accounts {
		var old *txn.Account
		if x.has(effects.AccountPrefix + given.Name) {
			old = x.account(given.Name)
			x.replaceAccount(old, nil, new(governance))
		}
		x.replaceAccount(nil, succeed(given, old), &control)
	}
	x.put(effects.GovernanceKey, txn.Value{Data: control.append(nil)})
	if g.ThresholdFixed {
		x.put(effects.FixedThresholdKey, txn.Value{})
	} else {
		x.delete(effects.FixedThresholdKey)
	}
	x.Next = g.Validators()
	for v := protocol.First.Next(); x.Next.Protocol.Includes(v); v = v.Next() {
		x.recordProtocol(v, x.Next.Epoch)
	}
}

// execute runs a block on top of all that is pending.
func (l *Ledger) execute(parent *effects.Position, block *chain.Block) (*execution, error) {
	entries, items := openEntries(l.chain, parent.Validators, block)
	x := l.newExecution(block.Header, parent.LastVersion()+1, items)
	x.Block, x.validators, x.Entries = block, parent.Validators, make([]effects.EntryOutcomes, len(entries))
	// Blocks are much like their parents, and a payment writes two keys.
	x.Changes = slices.Grow(x.Changes, items*l.changesEach)
	defer func() { l.changesEach = min((len(x.Changes)+max(items, 1)-1)/max(items, 1), 4) }()
	if x.inheritRules(); x.err != nil {
		return nil, x.err
	}
	var s envelope.Submission
	bodies, a := 0, new(attempt)
	for x.entry = range entries {
		e, brought := &entries[x.entry], block.Entries[x.entry].Bodies
		x.unclaimed, bodies = listBodies(brought, bodies), bodies+len(brought)
		outcomes, claim := make([]effects.Outcome, 0, len(e.Items)), 0
		for i, item := range e.Items {
			if item[0] == envelope.KindClaim {
				claim = envelope.ReadClaim(item)
			}
			if item[0] == envelope.KindClaim || item[0] == envelope.KindRun {
				continue
			}
			outcomes = append(outcomes, effects.Outcome{})
			out := &outcomes[len(outcomes)-1]
			if submission, rejected := e.open(l.chain, i, &s); rejected != nil {
				out.Rejected = rejected
			} else {
				*a = attempt{Submission: submission, route: route{e.Gateway, e.proven}, ruleWork: e.RuleWork(submission, i, claim, x.running())}
				x.order(a, out)
			}
			if x.err != nil {
				return nil, x.err
			}
		}
		x.Entries[x.entry] = effects.EntryOutcomes{Entry: block.Entries[x.entry].Hash, Outcomes: outcomes}
	}
	x.RuleCost, x.unclaimed, x.judged = x.budget.Spent, nil, nil
	return x, x.seal(parent)
}

// An attempt is a submission on its way through a block.
type attempt struct {
	*envelope.Submission
	route route
	// ruleWork is what the block has set aside for its rules.
	ruleWork int
	senders
	// bodies holds the indexes in the block of those that its ops have yet to put.
	bodies []int
	// erasures lists the erase ops that a rule must allow.
	erasures []int
	// erased is set once an erase op has run, and admin once an admin op has.
	erased bool
	admin  *administration
}

// order gives a transaction its receipt and runs it, unless it is rejected or a repeat.
func (x *execution) order(a *attempt, out *effects.Outcome) {
	s := a.Submission
	if out.Rejected = gate(&s.Transaction, x.validators.Protocol); out.Rejected != nil {
		return
	}
	if a.senders, out.Rejected = authenticate(x, x.ledger.open, s, a.route); out.Rejected != nil {
		return
	}
	if out.Receipt, out.Repeat = firstReceipt(x, s.ID, s.Account, s.Transaction.Nonce); out.Repeat {
		if out.Receipt.Content != s.Content {
			out.Rejected = nonceReused
		}
		return
	}
	if a.bodies, out.Rejected = x.unclaimed.claim(&s.Transaction); out.Rejected != nil {
		return
	}
	if out.Rejected = authorize(x, x.ledger.open, a.senders, s); out.Rejected != nil {
		return
	}
	a.erasures = unapprovedErasures(x, a)
	if x.expired(&s.Transaction) && s.Transaction.Upgrades() {
		out.Rejected = expiredUpgrade
		return
	}
	r := &out.Receipt
	*r = txn.Receipt{
		ID: s.ID, Content: s.Content, Height: x.Header.Height, Time: x.Header.Time,
		Index: x.Count, Version: x.FirstVersion + uint64(x.Count),
	}
	approvers := approversOf(x, a)
	x.Count, x.start = x.Count+1, len(x.Changes)
	if r.Failure, r.Culprit = x.run(a); r.Failure == 0 {
		x.enforce(a, out)
	}
	switch {
	case out.Rejected != nil:
		x.undo()
		x.Count, *r = x.Count-1, txn.Receipt{}
		return
	case r.Failure != 0:
		x.undo()
	case a.admin != nil:
		a.admin.finish()
	}
	if r.Failure == 0 && (a.admin != nil || a.erased) {
		recordDecisions(x, a, approvers)
	}
	out.Changes = slices.Clip(x.Changes[x.start:])
	x.receipts[s.ID], x.Ordered = r, append(x.Ordered, effects.Ordered{Receipt: r, Place: x.placeOf(s.Encoded), Memo: s.Transaction.Memo})
}

var nonceReused = effects.Reject(effects.NonceReused, "the nonce was used for a transaction with other content; pick a new nonce")

func (x *execution) expired(t *txn.Transaction) bool {
	return t.Expires != 0 && x.Header.Time > t.Expires
}

func (x *execution) run(a *attempt) (failure txn.Failure, culprit int) {
	t := &a.Transaction
	if x.expired(t) {
		return txn.Expired, 0
	}
	for i := range t.If {
		if !x.holds(&t.If[i]) {
			return txn.ConditionFailed, i
		}
	}
	for i := range t.Ops {
		switch op := &t.Ops[i]; op.Kind {
		case txn.Put:
			if op.Sealing != nil {
				failure = x.putSealed(a, op)
			} else {
				x.put(op.Key, op.Value)
			}
		case txn.Erase:
			x.erase(a, op.Key)
			a.erased = true
		case txn.AskProposal:
			failure = inbox{x}.ask(a, op.Admin)
		case txn.ApproveProposal:
			failure = inbox{x}.approve(a, op.Admin)
		case txn.WithdrawProposal:
			failure = txn.Withdrawn
		case txn.Delete:
			x.delete(op.Key)
		case txn.Add:
			failure = x.add(op, a.account)
		default:
			if a.admin == nil {
				a.admin = x.administer(a.Submission, a.account)
			}
			failure = a.admin.run(i, op)
		}
		if failure != 0 {
			return failure, i
		}
	}
	if a.admin != nil {
		return a.admin.check()
	}
	return 0, 0
}

func (x *execution) holds(c *txn.Condition) bool {
	if c.Test == txn.TestExists {
		return x.has(c.Key) == c.Exists
	}
	item, exists := x.get(c.Key, len(c.Value.Data))
	if c.Test == txn.TestVersion {
		return item.Version == c.Version
	}
	return exists && item.Value.Equal(c.Value)
}

// maxBlindWholeDigits and maxBlindPlaces leave room for any amounts that one transaction may add blindly.
const maxBlindWholeDigits, maxBlindPlaces = 44, 33

// tooLongForBlindAdds reports whether some amounts would pass txn.MaxDigits. Then all fail, or which did would reveal the number.
func tooLongForBlindAdds(balance txn.Decimal) bool {
	whole, fraction, _ := strings.Cut(strings.TrimPrefix(string(balance), "-"), ".")
	return len(whole) > maxBlindWholeDigits || len(fraction) > maxBlindPlaces
}

func (x *execution) add(op *txn.Op, sender *txn.Account) txn.Failure {
	balance := txn.Decimal("0")
	if item, exists := x.get(op.Key, txn.MaxNumberBytes); exists {
		if len(item.Value.Data) > txn.MaxNumberBytes {
			return txn.NotANumber
		}
		var isNumber bool
		if balance, isNumber = txn.Number(item.Value.Text()); !isNumber {
			return txn.NotANumber
		}
	}
	if tooLongForBlindAdds(balance) && x.hidesFrom(sender) && !sender.MayRead(op.Key) && int(x.written[op.Key]) <= x.start {
		return txn.OutOfRange
	}
	sum, fits := balance.Plus(op.Amount)
	if !fits || op.Min != "" && sum.Less(op.Min) || op.Max != "" && op.Max.Less(sum) {
		return txn.OutOfRange
	}
	x.put(op.Key, txn.Value{Data: []byte(sum)})
	return 0
}

// seal computes the checkpoint.
func (x *execution) seal(parent *effects.Position) (err error) {
	x.Outcomes = effects.OutcomesRoot(x.Ordered)
	x.Leaves = make([]statetree.Leaf, 0, len(x.written))
	for i := range x.Changes {
		if change := &x.Changes[i]; !change.Superseded {
			x.Leaves = append(x.Leaves, effects.StateLeaf(&change.Item))
		}
	}
	if x.version, err = x.ledger.tree.Update(x.Leaves); err != nil {
		return err
	}
	x.Checkpoint.State, x.Replaced = x.version.Root, x.version.Replaced

	x.after.Validators, x.Checkpoint.Validators = parent.Validators, parent.Checkpoint.Validators
	if x.Next != nil {
		x.after.Validators, x.Checkpoint.Validators = x.Next, x.Next.Hash()
	}
	x.after.Log = effects.Log{History: parent.Log.History.Clone(), Receipts: parent.Log.Receipts}
	x.HistoryNodes = x.after.Log.Add(&x.Summary)
	x.after.Summary = x.Summary
	return nil
}
