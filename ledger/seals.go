package ledger

import (
	"math"
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// Execution never looks at a sealed value's body. It sees only the digests that the entry lists,
// so a block gives the same result whether or not its bodies are still held.

// unclaimed holds the bodies of the running entry that no op has taken, as indexes among the block's bodies.
type unclaimed map[bodyName][]int

type bodyName struct {
	digest chain.Hash
	size   int
}

func listBodies(bodies []chain.Body, first int) unclaimed {
	if len(bodies) == 0 {
		return nil
	}
	list := make(unclaimed, len(bodies))
	for i, body := range bodies {
		name := bodyName{body.SHA256, body.Size}
		list[name] = append(list[name], first+i)
	}
	return list
}

// claim gives each op that brings a body one of its own, so that a block stores no more than it has carried.
// It rejects rather than fails, so that whoever strips or swaps a body cannot use up the nonce.
func (u unclaimed) claim(t *txn.Transaction) (indexes []int, rejected *effects.Rejection) {
	for i := range t.Ops {
		if op := &t.Ops[i]; op.BringsBody() {
			name := bodyName{op.Sealing.SHA256, op.Sealing.Size}
			if len(u[name]) == 0 {
				return nil, effects.Reject(effects.Malformed, "ops[%d].sealed: no body with that digest and size came with the transaction", i)
			}
			indexes, u[name] = append(indexes, u[name][0]), u[name][1:]
		}
	}
	return indexes, nil
}

// authorizeSealing checks what a sealed put needs beyond the right to write.
func authorizeSealing(d directory, account *txn.Account, i int, op *txn.Op) *effects.Rejection {
	if op.Sealing.Keep {
		if !account.MayRead(op.Key) {
			return effects.Reject(effects.Forbidden, "ops[%d]: account %q may not read %q, so it cannot keep that key's body", i, account.Name, op.Key)
		}
		return nil
	}
	for _, name := range op.Sealing.Readers {
		if reader := d.account(name); reader == nil || len(reader.Recipients) == 0 {
			return effects.Reject(effects.NoRecipient, "ops[%d]: reader %q is no account, or has no recipient to seal for; `kauri account update %s --recipient` gives it one", i, name, name)
		}
	}
	return nil
}

func (x *execution) putSealed(a *attempt, op *txn.Op) txn.Failure {
	sealing := op.Sealing
	var seal *txn.Seal
	if sealing.Keep {
		item, _ := x.get(op.Key, 0)
		switch seal = item.Seal; {
		case seal == nil || !seal.Matches(sealing) || seal.Size+len(op.Value.Data) > txn.MaxValueBytes:
			return txn.NotSealed
		case seal.Under(x.erasure(op.Key)).Erased != nil:
			return txn.Erased
		}
	} else {
		seal = &txn.Seal{
			Readers: sealing.Readers, SHA256: sealing.SHA256, Size: sealing.Size,
			Account: a.account.Name, Version: x.LastVersion(), Place: txn.Place{Height: x.Header.Height, Index: a.bodies[0]},
		}
		a.bodies = a.bodies[1:]
	}
	x.write(effects.Change{Item: txn.Item{Key: op.Key, Value: op.Value, Seal: seal}, Place: x.placeOf(op.Value.Data)})
	return 0
}

// erasure gives nil if the key has never been erased.
func (x *execution) erasure(key string) *txn.Erasure {
	record, found := x.get(effects.ErasureKey(key), math.MaxInt)
	if !found {
		return nil
	}
	erasure, _, err := effects.DecodeErasure(record)
	x.fail(err)
	return erasure
}

// erase leaves the record by which every replica then removes the key's bodies.
//
// It leaves none while the key's body is erased already. A snapshot has only the last record,
// which so is the one that erased that body, and every replica names the same eraser.
func (x *execution) erase(a *attempt, key string) {
	if item, _ := x.get(key, 0); item.Seal != nil && item.Seal.Under(x.erasure(key)).Erased != nil {
		return
	}
	x.put(effects.ErasureKey(key), txn.Value{Data: effects.EncodeErasure(a.account.Name, x.Header.Time, key)})
}

// approvesErasure reports whether the admins' threshold stands behind a transaction.
func approvesErasure(d directory, account *txn.Account, s *envelope.Submission) bool {
	if !account.Admin {
		return false
	}
	control := d.governance()
	return control.approvals(s.Signed) >= control.threshold
}

func needsApprovalToErase(d directory, i int, key string) *effects.Rejection {
	control := d.governance()
	return effects.Reject(effects.ApprovalsNeeded,
		"ops[%d]: erasing %q needs an admin's transaction with the signatures of %d %s, or a rule on that key whose erase condition is true", i, key, control.threshold, control.unit())
}

// authorizeErasure leaves it to enforce to find whether a rule's condition is true.
func authorizeErasure(d directory, account *txn.Account, s *envelope.Submission, i int) *effects.Rejection {
	switch key := s.Transaction.Ops[i].Key; {
	case !account.MayRead(key):
		return effects.Reject(effects.Forbidden, "ops[%d]: account %q may not read %q, so it may not erase it", i, account.Name, key)
	case !d.rulesInForce().MayAllowErasure(key) && !approvesErasure(d, account, s):
		return needsApprovalToErase(d, i, key)
	}
	return nil
}

// unapprovedErasures lists the erase ops that only a rule can allow.
func unapprovedErasures(d directory, a *attempt) (ops []int) {
	t := &a.Transaction
	if !slices.ContainsFunc(t.Ops, func(op txn.Op) bool { return op.Kind == txn.Erase }) || approvesErasure(d, a.account, a.Submission) {
		return nil
	}
	for i := range t.Ops {
		if t.Ops[i].Kind == txn.Erase {
			ops = append(ops, i)
		}
	}
	return ops
}
