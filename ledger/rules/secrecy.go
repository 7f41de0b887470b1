package rules

import (
	"math/bits"
	"slices"
	"strings"

	"github.com/kauri-ledger/kauri/ledger/internal/cel"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// SightOf says whether the sender may read a key, or else a co-signer.
func SightOf(key string, sender *txn.Account, signers []*txn.Account) cel.Sight {
	switch {
	case sender.MayRead(key):
		return cel.Visible
	case slices.ContainsFunc(signers, func(a *txn.Account) bool { return a.MayRead(key) }):
		return cel.Lent
	}
	return cel.Hidden
}

// Comparing finds a rule that compares what a key held with whatever replaces it, or gives nil.
// Under such a rule, a put or a delete is a guess at the old value.
func (s *Set) Comparing(key string) *Rule {
	for _, r := range s.rules {
		if strings.HasPrefix(key, r.Prefix) && (r.Conserve || r.program != nil && r.program.LooksBack) {
			return r
		}
	}
	return nil
}

func (c *Case) sight(key string) cel.Sight {
	if !c.Hides {
		return cel.Visible
	}
	sight := SightOf(key, c.Account, c.Signers)
	if sight != cel.Hidden {
		return sight
	}
	switch sum, written := c.addedTo(key); {
	case !written:
		return cel.Hidden
	case sum == "":
		return cel.Replaced
	}
	return cel.Steered
}

// addedTo says whether an op names a key and, if all that do are adds, gives the sum of their amounts. It gives
// no sum where that has too many digits. Amounts for keys that the sender may not read are short, so theirs fit.
func (c *Case) addedTo(key string) (sum txn.Decimal, named bool) {
	if len(c.Ops) <= fewOps {
		for i := range c.Ops {
			if op := &c.Ops[i]; op.Key == key {
				sum, named = withOp(sum, named, op)
			}
		}
		return sum, named
	}
	if !c.summed {
		c.sums, c.summed = make(map[string]txn.Decimal, len(c.Ops)), true
		for i := range c.Ops {
			op := &c.Ops[i]
			sum, named := c.sums[op.Key]
			if sum, named = withOp(sum, named, op); named {
				c.sums[op.Key] = sum
			}
		}
	}
	sum, named = c.sums[key]
	return sum, named
}

func withOp(sum txn.Decimal, named bool, op *txn.Op) (txn.Decimal, bool) {
	switch {
	case op.Kind.IsAdmin() || op.Kind == txn.Erase:
		return sum, named
	case op.Kind != txn.Add:
		sum = ""
	case !named:
		sum = op.Amount
	case sum != "":
		sum, _ = sum.Plus(op.Amount)
	}
	return sum, true
}

// leastBlurredCost is more than any short test of a number or a name costs.
const leastBlurredCost = 2048

// blurCost rounds the cost of a condition up to a power of two. Its exact cost follows the length of what it
// read, and a sender could measure that by a dry run, or by how much else fits in the transaction or its block.
// For the same reason none of it is waived.
func (c *Case) blurCost(before cel.Meter) {
	cost := c.Meter.Spent - before.Spent
	c.Meter = before
	c.Meter.Spend(max(1<<bits.Len(uint(cost-1)), leastBlurredCost))
}
