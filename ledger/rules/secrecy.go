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

// limitSight readies a subject for its next key.
func (c *Case) limitSight(subject *cel.Subject) {
	subject.Blind, subject.Peeked = "", false
	if !c.Hides {
		return
	}
	if subject.Sight == nil {
		subject.Sight = c.sight
	}
	if c.sight(subject.Key) == cel.Steered {
		subject.Blind = c.added[subject.Key]
	}
}

func (c *Case) sight(key string) cel.Sight {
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

func (c *Case) addedTo(key string) (sum txn.Decimal, named bool) {
	if c.added == nil {
		c.added = sumsOf(c.Ops)
	}
	sum, named = c.added[key]
	return sum, named
}

// sumsOf gives no sum where that has too many digits. Amounts for keys that the sender may not read are short, so theirs fit.
func sumsOf(ops []txn.Op) map[string]txn.Decimal {
	sums := make(map[string]txn.Decimal, len(ops))
	for i := range ops {
		switch op := &ops[i]; {
		case op.Kind.IsAdmin() || op.Kind == txn.Erase:
		case op.Kind != txn.Add:
			sums[op.Key] = ""
		default:
			if sum, seen := sums[op.Key]; !seen {
				sums[op.Key] = op.Amount
			} else if sum != "" {
				sums[op.Key], _ = sum.Plus(op.Amount)
			}
		}
	}
	return sums
}

// leastBlurredCost is more than any short test of a number or a name costs.
const leastBlurredCost = 2048

// blurCost rounds the cost of a condition up to a power of two. Its exact cost follows the length of what it
// read, and a sender could measure that by a dry run, or by how much else fits under the limit.
func (c *Case) blurCost(start int) {
	cost := c.Meter.Spent - start
	c.Meter.Waive(max(1<<bits.Len(uint(cost-1)), leastBlurredCost) - cost)
}
