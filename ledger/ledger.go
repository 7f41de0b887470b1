// Package ledger gives blocks their meaning: it authenticates and executes
// transactions, and computes checkpoints. It is deterministic.
package ledger

const maxAdminKeys = 1024

// A Ledger executes blocks.
type Ledger struct{}
