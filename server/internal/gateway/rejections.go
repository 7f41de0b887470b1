package gateway

import "github.com/kauri-ledger/kauri/internal/chain"

// keptRejectionBytes holds about 100,000 of usual length, which is more than the default room has pending.
const keptRejectionBytes = 32 << 20

// rejections remembers the latest transactions that were taken here and then turned away by their block, as
// when their account lost a right in between. A client that did not wait has no other way to learn of it.
type rejections struct {
	// When newer is full, it takes the place of older.
	newer, older map[chain.Hash]Unordered
	newerBytes   int
}

func (r *rejections) add(id chain.Hash, u Unordered) {
	if r.newer == nil || r.newerBytes >= keptRejectionBytes {
		r.newer, r.older, r.newerBytes = map[chain.Hash]Unordered{}, r.newer, 0
	}
	r.newer[id] = u
	r.newerBytes += bookkeeping + len(u.Rejected.Detail)
}

func (r *rejections) find(id chain.Hash) (u Unordered, found bool) {
	if u, found = r.newer[id]; !found {
		u, found = r.older[id]
	}
	return u, found
}
