package news

import (
	"iter"
	"math/bits"
	"slices"
	"sort"
	"strings"
	"sync"
	"unsafe"

	"github.com/kauri-ledger/kauri/ledger/effects"
)

// A Filter is the keys that a reader wants. Each of them has one of the Prefixes.
type Filter struct {
	Prefixes []string
	Wants    func(key string) bool
}

// A block is the keys that one changed. They are copied, so that it keeps none of the block's values in memory.
type block struct {
	effects.Summary
	keys    string
	changes []change
	// sorted is left to the first reader, so that a ledger which nobody watches does not pay for it.
	sorted sync.Once
}

// A change is a key's place in block.keys, and its transaction's place in the block.
type change struct{ from, to, index uint32 }

func index(x *effects.Executed) *block {
	size := 0
	for i := range x.Changes {
		size += len(x.Changes[i].Key)
	}
	var keys strings.Builder
	keys.Grow(size)
	changes := make([]change, len(x.Changes))
	for i := range x.Changes {
		c, from := &x.Changes[i], keys.Len()
		keys.WriteString(c.Key)
		changes[i] = change{uint32(from), uint32(keys.Len()), uint32(c.Version - x.FirstVersion)}
	}
	return &block{Summary: x.Summary, keys: keys.String(), changes: changes}
}

func (b *block) size() int {
	return int(unsafe.Sizeof(*b)) + len(b.keys) + len(b.changes)*int(unsafe.Sizeof(change{}))
}

func (b *block) key(c change) string { return b.keys[c.from:c.to] }

// matching gives, in order, the versions between two that changed a key which the filter wants.
func (b *block) matching(f Filter, from, to uint64) iter.Seq[uint64] {
	return func(yield func(uint64) bool) {
		b.sorted.Do(func() {
			slices.SortFunc(b.changes, func(x, y change) int { return strings.Compare(b.key(x), b.key(y)) })
		})
		var found []uint64 // It has a bit for each transaction.
		for _, prefix := range f.Prefixes {
			first := sort.Search(len(b.changes), func(i int) bool { return b.key(b.changes[i]) >= prefix })
			for _, c := range b.changes[first:] {
				if !strings.HasPrefix(b.key(c), prefix) {
					break
				}
				if version := b.FirstVersion + uint64(c.index); version < from || version > min(to, b.LastVersion()) || !f.Wants(b.key(c)) {
					continue
				}
				if found == nil {
					found = make([]uint64, (b.Count+63)/64)
				}
				found[c.index/64] |= 1 << (c.index % 64)
			}
		}
		for i, word := range found {
			for ; word != 0; word &= word - 1 {
				if !yield(b.FirstVersion + uint64(i*64+bits.TrailingZeros64(word))) {
					return
				}
			}
		}
	}
}
