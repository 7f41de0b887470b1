package ledger

import (
	"strconv"

	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// Whoever holds an approved transaction chooses when to submit it, and could use it to undo what was
// decided since. So the ledger keeps the version at which each rule, account and member, and the threshold,
// last changed, and an op fails if that is after the transaction's AsOf.

// subjectOf names what an op changes, and the failure for its having changed. It gives no failure for other ops.
func subjectOf(op *txn.Op) (string, txn.Failure) {
	switch op.Kind {
	case txn.PutRule, txn.DeleteRule:
		return "rule/" + op.Admin.Rule.Name, txn.RuleChanged
	case txn.PutAccount, txn.DeleteAccount:
		return "account/" + op.Admin.Account.Name, txn.AccountChanged
	case txn.SetThreshold, txn.FollowMajority:
		return "threshold", txn.ThresholdChanged
	case txn.AddMember:
		// Its identity stands for a member that has no id yet.
		return "identity/" + txn.Ed25519Key(op.Admin.Member.Identity).String(), txn.MemberChanged
	case txn.UpdateMember, txn.RemoveMember:
		return "member/" + strconv.Itoa(int(op.Admin.ID)), txn.MemberChanged
	}
	return "", 0
}

// asOf gives the version at which an op was drawn up, or nil.
func (a *administration) asOf(op *txn.Op) *uint64 {
	// Otherwise a proposer could leave it out, or keep a proposal from before the upgrade.
	if a.Transaction.AsOf == nil && a.jointly && op.Kind.IsRule() {
		return new(uint64(0))
	}
	return a.Transaction.AsOf
}

func (a *administration) checkUnchanged(op *txn.Op) txn.Failure {
	asOf := a.asOf(op)
	subject, failure := subjectOf(op)
	if asOf == nil || failure == 0 {
		return 0
	}
	// A version that the ledger has not reached would guard nothing.
	if last, _ := a.x.get(effects.ChangedPrefix+subject, 0); last.Version > *asOf || *asOf >= a.x.LastVersion() {
		return failure
	}
	return 0
}

func (a *administration) recordChanges() {
	if !a.x.running().GuardsChanges() {
		return
	}
	for i := range a.Transaction.Ops {
		if subject, failure := subjectOf(&a.Transaction.Ops[i]); failure != 0 {
			a.x.put(effects.ChangedPrefix+subject, txn.Value{})
		}
	}
}

// approversOf names the admins that have signed a transaction. It comes before the ops, which may change who they are.
func approversOf(x *execution, a *attempt) []string {
	if a.Signed == nil || !a.account.Admin || !x.running().HasOrganisations() || !a.Transaction.Decides() {
		return nil
	}
	control := x.namedGovernance()
	return control.approvers(a.Signed)
}

func recordDecisions(x *execution, a *attempt, approvers []string) {
	for i, op := range a.Transaction.Ops {
		if !op.Decides() || !x.running().HasOrganisations() {
			continue
		}
		decision, position := effects.Decision{ID: a.ID, Time: x.Header.Time, Account: a.account.Name, ApprovedBy: approvers, Op: op}, effects.DecisionPosition(x.LastVersion(), i)
		x.put(effects.DecisionPrefix("")+position, txn.Value{Data: decision.Encode()})
		if subject, _ := subjectOf(&op); op.Kind.IsRule() || op.Kind == txn.PutAccount || op.Kind == txn.DeleteAccount {
			x.put(effects.DecisionPrefix(subject)+position, txn.Value{})
		}
	}
}
