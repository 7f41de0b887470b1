package ledger

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"math/big"
	"slices"
	"strings"

	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/rules"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// Whatever is under a prefix when a rule begins to conserve it becomes money. So the admins must
// approve that too, or anyone with the right to write could mint just before the rule.

// needsAdoption reports whether an op conserves keys that the rules in force do not.
func needsAdoption(op *txn.Op, inForce *rules.Set) bool {
	return op.Kind == txn.PutRule && op.Admin.Rule.Conserve && !inForce.Conserves(&op.Admin.Rule)
}

// checkAdoptions comes after all the ops, since the new rules do not bind the transaction's own writes.
func (a *administration) checkAdoptions() (failure txn.Failure, culprit int) {
	if !a.x.running().ChecksNewRules() {
		return 0, 0
	}
	adopted := 0
	for i := range a.Transaction.Ops {
		op := &a.Transaction.Ops[i]
		if !needsAdoption(op, a.x.rules) && (op.Kind != txn.PutRule || op.Admin.Adopt == nil) {
			continue
		}
		claim := cmp.Or(op.Admin.Adopt, &txn.Adoption{Total: "0"})
		// One total does not show how much is in each group, so none of those keys may have changed since the admins looked.
		newest := uint64(math.MaxUint64)
		if asOf := a.asOf(op); op.Admin.Rule.ConserveBy != "" && asOf != nil {
			newest = *asOf
		}
		if adopted += claim.Keys; adopted > txn.MaxAdoptedKeys || !a.x.agrees(op.Admin.Rule.Prefix, claim, newest) {
			return txn.NotAdopted, i
		}
	}
	return 0, 0
}

func (x *execution) agrees(prefix string, claim *txn.Adoption, newest uint64) bool {
	candidates := map[string]bool{}
	for _, key := range x.writtenUnder(prefix) {
		if !strings.HasPrefix(key, effects.ReservedPrefix) {
			candidates[key] = true
		}
	}
	// Replicas have committed different numbers of blocks. Even if every uncommitted write is a deletion, so many
	// stored keys are more than the claim, so all give one answer wherever the list is cut.
	stored, err := x.ledger.store.Keys(prefix, claim.Keys+len(candidates)+1)
	x.fail(err)
	for _, key := range stored {
		candidates[key] = true
	}
	keys, total := 0, new(big.Int)
	for _, key := range slices.Sorted(maps.Keys(candidates)) {
		if item, exists := x.get(key, txn.MaxNumberBytes); exists {
			if item.Version > newest {
				return false
			}
			number, _ := txn.Number(string(item.Value.Data[:min(len(item.Value.Data), txn.MaxNumberBytes+1)]))
			keys++
			total.Add(total, number.Scaled(txn.MaxDigits))
		}
	}
	return keys == claim.Keys && total.Cmp(claim.Total.Scaled(txn.MaxDigits)) == 0
}

// checkUnadopted is what a gateway can do on a chain whose blocks do not yet check adoptions.
func (d *committed) checkUnadopted(t *txn.Transaction) *effects.Rejection {
	for i := range t.Ops {
		op := &t.Ops[i]
		if op.Kind != txn.PutRule || d.running().ChecksNewRules() || !needsAdoption(op, d.rulesInForce()) {
			continue
		}
		prefix := op.Admin.Rule.Prefix
		stored, err := d.ledger.store.Keys(prefix, 1)
		d.err = cmp.Or(d.err, err)
		writesThere := func(op txn.Op) bool {
			return !op.Kind.IsAdmin() && op.Kind != txn.Delete && strings.HasPrefix(op.Key, prefix)
		}
		if len(stored) > 0 || slices.ContainsFunc(t.Ops, writesThere) {
			return needsUpgrade(fmt.Sprintf("ops[%d]: there are keys under %.100q, which the rule would turn into money, and adopting them", i, prefix), d.running())
		}
	}
	return nil
}
