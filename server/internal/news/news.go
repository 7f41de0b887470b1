// Package news tells event streams which commits concern them, so that a stream costs only what it is sent.
//
// It is told of each block. From the keys that the block changed, it wakes the subscriptions that match, and keeps an
// index for a few seconds. Transactions are still read from storage, once for all who want them. So nothing
// queues up for a slow reader, and one that the index has left behind finds the same transactions by reading them all.
package news

import (
	"iter"
	"sort"
	"sync"
	"sync/atomic"

	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage"
)

// maxIndexBytes holds the keys of about five seconds of full load. Until somebody has read the index, it
// keeps only unreadIndexBytes, so that a replica which nobody watches does not spend the memory.
const maxIndexBytes, unreadIndexBytes = 8 << 20, 256 << 10

// A Store is what a Hub needs of a *storage.DB.
type Store interface {
	Transactions(from, to uint64) iter.Seq2[storage.Ordered, error]
	Changes(storage.Ordered) ([]txn.Item, error)
	Lowest() uint64
}

// A Hub is safe for concurrent use.
type Hub struct {
	store Store
	runs  runCache
	read  atomic.Bool

	mu   sync.RWMutex
	head effects.Summary
	// blocks is the latest that ordered anything, with no gap up to head. An element is never overwritten, so a reader may keep a part of it.
	blocks     []*block
	indexBytes int
	subscriptions
}

// New starts after a block.
func New(store Store, head effects.Summary) *Hub {
	return &Hub{store: store, head: head, subscriptions: subscriptions{all: set{}, byPrefix: map[string]*topic{}}}
}

// Head is the last block that the Hub has been told of.
func (h *Hub) Head() effects.Summary {
	h.mu.RLock()
	defer h.mu.RUnlock()
	return h.head
}

// Committed takes each block in turn, once storage holds it. Its work follows the block's changes and the subscriptions that they match.
func (h *Hub) Committed(x *effects.Executed) {
	// A snapshot stands for blocks whose changes are not known.
	snapshot := x.Block == nil
	indexed := index(x)
	h.mu.Lock()
	defer h.mu.Unlock()
	h.head = x.Summary
	if snapshot {
		h.blocks, h.indexBytes = nil, 0
	} else if x.Count > 0 {
		h.blocks, h.indexBytes = append(h.blocks, indexed), h.indexBytes+indexed.size()
		limit := unreadIndexBytes
		if h.read.Load() {
			limit = maxIndexBytes
		}
		for ; h.indexBytes > limit && len(h.blocks) > 1; h.blocks = h.blocks[1:] {
			h.indexBytes -= h.blocks[0].size()
		}
	}
	h.announce(x, snapshot)
}

// blocksFrom gives the block that ordered a version and all since, or nil unless they are indexed.
func (h *Hub) blocksFrom(version uint64) []*block {
	if !h.read.Load() {
		h.read.Store(true)
	}
	h.mu.RLock()
	defer h.mu.RUnlock()
	if len(h.blocks) == 0 || version < h.blocks[0].FirstVersion {
		return nil
	}
	return h.blocks[sort.Search(len(h.blocks), func(i int) bool { return h.blocks[i].LastVersion() >= version }):]
}

// BlockOf finds the block that ordered a version, if that is recent.
func (h *Hub) BlockOf(version uint64) (effects.Summary, bool) {
	if blocks := h.blocksFrom(version); len(blocks) > 0 {
		return blocks[0].Summary, true
	}
	return effects.Summary{}, false
}

// IsQuiet reports whether the index shows that the filter wants no change between two versions, both included.
func (h *Hub) IsQuiet(f Filter, from, to uint64) bool {
	for _, b := range h.blocksFrom(from) {
		for range b.matching(f, from, to) {
			return false
		}
		if from = b.LastVersion() + 1; from > to {
			break
		}
	}
	return from > to
}

// Transactions gives, in order, every transaction between two versions that changed a key which the filter wants. It may give others too.
func (h *Hub) Transactions(f Filter, from, to uint64) iter.Seq2[*Transaction, error] {
	return func(yield func(*Transaction, error) bool) {
		next, lowest := from, h.store.Lowest()
		for _, b := range h.blocksFrom(next) {
			// What has been pruned is left for storage to refuse, so that the answer does not depend on what is in memory.
			if next > to || b.Header.Height < lowest {
				break
			}
			for version := range b.matching(f, next, to) {
				if t, err := h.runs.transaction(h.store, &b.Summary, version); !yield(t, err) || err != nil {
					return
				}
			}
			next = b.LastVersion() + 1
		}
		if next > to {
			return
		}
		for ordered, err := range h.store.Transactions(next, to) {
			if !yield(&Transaction{Ordered: ordered, store: h.store}, err) {
				return
			}
		}
	}
}
