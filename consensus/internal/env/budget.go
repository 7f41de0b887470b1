package env

import "time"

// A Budget is bytes that may be spent. It may go into debt, so that the largest thing fits.
type Budget struct {
	spent float64
	// at and committed are the time, and the count of committed bytes, of the last refill.
	at        time.Duration
	committed int
}

// An Allowance is how a Budget refills: with time, and as the ledger grows.
type Allowance struct {
	Burst        int
	PerSecond    float64
	PerCommitted float64
}

// Open refills the budget, and reports whether anything may be spent. A pass over many entries must ask
// at one time, or a running clock would open the budget in mid-pass, for whichever entry came next.
func (b *Budget) Open(a Allowance, now time.Duration, committed int) bool {
	earned := a.PerSecond*(now-b.at).Seconds() + a.PerCommitted*float64(committed-b.committed)
	b.spent, b.at, b.committed = max(b.spent-earned, 0), now, committed
	return b.spent <= float64(a.Burst)
}

// Spend charges the budget.
func (b *Budget) Spend(bytes int) { b.spent += float64(bytes) }
