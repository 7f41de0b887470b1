package snapshot

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// A backfill fetches the bodies of sealed values that this replica should hold and does not.
// Each is checked against its digest, so a faulty peer can only withhold it, or be slow.
type backfill struct {
	*Service
	from txn.Place
	// pace is what each peer last took for a byte. One that is not in it has yet to be tried, and comes first.
	pace map[chain.ID]float64
	// fruitless counts the rounds in a row that have left something missing and brought nothing.
	fruitless       int
	lacked, brought bool
}

// step asks for one chunk of bodies, and gives the pause before the next.
func (b *backfill) step(ctx context.Context) time.Duration {
	shortfall, err := b.DB.Shortfall(b.from)
	if err != nil || shortfall == nil || b.DiskFull() {
		return b.endRound(err)
	}
	b.from = shortfall.Next
	peers := b.Peers()
	slices.SortStableFunc(peers, func(x, y chain.ID) int { return cmp.Compare(b.pace[x], b.pace[y]) })
	for _, peer := range peers {
		if shortfall.Request() == nil {
			break
		}
		began, bytes := time.Now(), 0
		if answer, err := b.fetch(ctx, peer, shortfall.Request()); err == nil {
			if bytes, err = shortfall.Add(answer); err != nil {
				return b.endRound(err)
			}
		}
		b.pace[peer], b.brought = float64(time.Since(began))/float64(bytes+1), b.brought || bytes > 0
	}
	b.lacked = b.lacked || shortfall.Request() != nil
	return 0
}

// endRound waits longer each time that no peer could help. During a catch-up that is usual, until the erasures are reached.
func (b *backfill) endRound(err error) time.Duration {
	if b.fruitless++; err == nil && (b.brought || !b.lacked) {
		b.fruitless = 0
	}
	if err != nil && b.fruitless&(b.fruitless-1) == 0 {
		b.Log.Error("cannot store the bodies of sealed values", "error", err)
	}
	b.from, b.lacked, b.brought = txn.Place{}, false, false
	return min(b.settle<<min(b.fruitless, 5), b.patience)
}
