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
	// spent is the time that each peer has taken in all. The least comes first, so slow ones waste only their share.
	spent map[chain.ID]time.Duration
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
	b.fetching.Store(b.fruitless == 0)
	peers := b.Peers()
	slices.SortStableFunc(peers, func(x, y chain.ID) int { return cmp.Compare(b.spent[x], b.spent[y]) })
	for _, peer := range peers {
		if shortfall.Request() == nil {
			break
		}
		if answer, err := b.turn(ctx, peer, shortfall.Request()); err == nil {
			bytes, err := shortfall.Add(answer)
			if b.brought = b.brought || bytes > 0; err != nil {
				return b.endRound(err)
			}
		}
	}
	b.lacked = b.lacked || shortfall.Request() != nil
	return 0
}

// turn has a deadline of its own, or a peer could answer in many slow pieces.
func (b *backfill) turn(ctx context.Context, peer chain.ID, request []byte) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, b.patience)
	defer cancel()
	defer func(began time.Time) { b.spent[peer] += time.Since(began) }(time.Now())
	return b.fetch(ctx, peer, request)
}

// endRound waits longer each time that no peer could help. During a catch-up that is usual, until the erasures are reached.
func (b *backfill) endRound(err error) time.Duration {
	if b.fruitless++; err == nil && (b.brought || !b.lacked) {
		b.fruitless = 0
	}
	if err != nil && b.fruitless&(b.fruitless-1) == 0 {
		b.Log.Error("cannot store the bodies of sealed values", "error", err)
	}
	b.fetching.Store(b.lacked && b.fruitless == 0)
	b.from, b.lacked, b.brought = txn.Place{}, false, false
	return b.settle << min(b.fruitless, 5)
}
