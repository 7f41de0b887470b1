package rules

const (
	// MaxCost bounds what one transaction's rules may cost. Past it, the transaction fails.
	MaxCost = 4_000_000
	// CostPerByte is what each byte that a transaction takes in a block pays for.
	CostPerByte = 16
	// FullyPaidBytes pay for any transaction.
	FullyPaidBytes = MaxCost / CostPerByte

	// startCost is for each key that a condition is evaluated for.
	startCost = 20
)

// A Budget bounds what the rules cost in one block. Each transaction has what its own
// bytes pay for, which no other can take. Beyond that, they share a reserve of MaxCost.
// The zero Budget is that of an empty block.
type Budget struct {
	// Spent is the cost of the block's rules so far.
	Spent int
	drawn int
}

// Limit is what a transaction of so many bytes may now spend. If it is below MaxCost,
// passing it says nothing of the transaction, which must then leave no trace.
func (b *Budget) Limit(bytes int) int { return min(bytes*CostPerByte+MaxCost-b.drawn, MaxCost) }

// Charge counts what that transaction spent.
func (b *Budget) Charge(bytes, cost int) {
	b.Spent += cost
	b.drawn = min(b.drawn+max(cost-bytes*CostPerByte, 0), MaxCost)
}
