package rules

import "github.com/kauri-ledger/kauri/ledger/internal/cel"

const (
	// MaxCost bounds what one transaction's rules may cost. Past it, the transaction fails.
	MaxCost = 4_000_000
	// CostPerByte is the work that a block sets aside for rules, for each byte of a transaction. It covers most rules.
	CostPerByte = 16
	// startCost is for each key that a condition is evaluated for.
	startCost = 20
)

// A Budget bounds the work of one block's rules. Each transaction has what the block has set aside
// for it, which no other can take. Beyond that, they share a reserve of MaxCost.
// The zero Budget is that of an empty block.
type Budget struct {
	// Spent is the work of the block's rules so far.
	Spent int
	drawn int
}

// Meter is for a transaction that has so much work of its own. If its limit is below MaxCost,
// passing that says nothing of the transaction, which must then leave no trace.
func (b *Budget) Meter(own int) cel.Meter {
	return cel.Meter{Limit: min(own+MaxCost-b.drawn, MaxCost), Ceiling: MaxCost}
}

// Charge counts the work that the transaction took.
func (b *Budget) Charge(own, work int) {
	b.Spent += work
	b.drawn = min(b.drawn+max(work-own, 0), MaxCost)
}
