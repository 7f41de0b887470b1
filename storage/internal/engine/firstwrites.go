package engine

import (
	"bytes"
	"slices"
	"sync"

	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/statetree"
)

// firstWriteVersions is how many of the last transactions are remembered, at a bit for each.
const firstWriteVersions = 1 << 24

// firstWrites remembers which transactions changed only keys that had no value. The state tree tells that for nothing,
// and pruning would otherwise search every level of Pebble for each of their keys, which costs more than the rest of its work.
type firstWrites struct {
	mu sync.Mutex
	// bits is a ring that holds the versions from first up to next.
	bits        []uint64
	first, next uint64
}

// Follow takes in committed blocks.
func (f *firstWrites) Follow(blocks []*effects.Executed) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.bits == nil {
		f.bits, f.first = make([]uint64, firstWriteVersions/64), blocks[0].FirstVersion
	}
	for _, x := range blocks {
		for f.next = x.FirstVersion; f.next <= x.LastVersion(); f.next++ {
			f.bits[f.next%firstWriteVersions/64] |= 1 << (f.next % 64)
		}
		for i := range x.Changes {
			if change := &x.Changes[i]; change.Earlier > 0 || isAmong(x.Replaced, change.Key) {
				f.bits[change.Version%firstWriteVersions/64] &^= 1 << (change.Version % 64)
			}
		}
	}
}

func isAmong(paths []statetree.Path, key string) bool {
	if len(paths) == 0 {
		return false
	}
	_, found := slices.BinarySearchFunc(paths, statetree.PathOf(key), func(a, b statetree.Path) int { return bytes.Compare(a[:], b[:]) })
	return found
}

// Has reports whether a transaction is known to have replaced no value.
func (f *firstWrites) Has(version uint64) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.first <= version && version < f.next && f.next-version <= firstWriteVersions && f.bits[version%firstWriteVersions/64]&(1<<(version%64)) != 0
}
