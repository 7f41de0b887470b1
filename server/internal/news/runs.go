package news

import (
	"slices"
	"sync"

	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage"
)

const (
	// runLength is how many of a block's transactions are read together. Finding one costs about as much as decoding so many.
	runLength = 32
	// maxRunBytes holds about half a second of full load, and the streams that want a block are woken together.
	maxRunBytes = 16 << 20
	// partBytes is about what a decoded transaction, and each op and condition of it, takes beside its own bytes.
	partBytes = 400
)

// A Transaction is shared among its readers, so none may change it.
type Transaction struct {
	storage.Ordered
	store Store

	read    sync.Once
	changes []txn.Item
}

// Changes is what it left in each key that it changed.
func (t *Transaction) Changes() (changes []txn.Item, err error) {
	var mine bool
	t.read.Do(func() {
		changes, err = t.store.Changes(t.Ordered)
		// A sealed value may be erased at any time, so each reader asks about that afresh.
		if mine = true; !slices.ContainsFunc(changes, func(item txn.Item) bool { return item.Seal != nil }) {
			t.changes = changes
		}
	})
	switch {
	case mine:
		return changes, err
	case t.changes != nil:
		return t.changes, nil
	}
	return t.store.Changes(t.Ordered)
}

// A run is neighbouring transactions of one block.
type run struct {
	first        uint64
	read         sync.Once
	transactions []*Transaction
	err          error
	size         int
}

// A runCache has the runs that were read last, by their first versions.
type runCache struct {
	mu      sync.Mutex
	byFirst map[uint64]*run
	oldest  []*run
	size    int
}

func (c *runCache) transaction(store Store, b *effects.Summary, version uint64) (*Transaction, error) {
	r := c.find(version - (version-b.FirstVersion)%runLength)
	r.read.Do(func() {
		for ordered, err := range store.Transactions(r.first, min(r.first+runLength-1, b.LastVersion())) {
			if r.err = err; err != nil {
				break
			}
			t := &ordered.Submission.Transaction
			r.size += 2*len(ordered.Submission.Encoded) + partBytes*(1+len(t.Ops)+len(t.If))
			r.transactions = append(r.transactions, &Transaction{Ordered: ordered, store: store})
		}
		c.keep(r)
	})
	if r.err != nil {
		return nil, r.err
	}
	return r.transactions[version-r.first], nil
}

func (c *runCache) find(first uint64) *run {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.byFirst == nil {
		c.byFirst = map[uint64]*run{}
	}
	if c.byFirst[first] == nil {
		c.byFirst[first] = &run{first: first}
	}
	return c.byFirst[first]
}

// keep forgets a run that failed, so that the next reader tries again.
func (c *runCache) keep(r *run) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if r.err != nil {
		delete(c.byFirst, r.first)
		return
	}
	c.oldest, c.size = append(c.oldest, r), c.size+r.size
	for ; c.size > maxRunBytes && len(c.oldest) > 1; c.oldest = c.oldest[1:] {
		c.size -= c.oldest[0].size
		delete(c.byFirst, c.oldest[0].first)
		c.oldest[0] = nil
	}
}
