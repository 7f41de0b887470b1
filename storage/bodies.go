package storage

import (
	"sync"

	"github.com/cockroachdb/pebble/v2"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/storage/internal/engine"
	"github.com/kauri-ledger/kauri/storage/internal/records"
)

// bodies makes sure that a block's body is written once, by its vote or else by
// its commit, and that its rivals go. It starts those batches, to keep them in order.
type bodies struct {
	mu sync.Mutex
	// saved holds the size of each body that is stored above committed.
	saved     map[chain.Ref]int
	committed uint64
	// certified is what CertifiedKey holds, and durable the last such that a sync has covered. Each may be nil.
	certified, durable *chain.Certificate
}

// resume starts over from the blocks that an engine holds above a committed height.
func (b *bodies) resume(committed uint64, above []*chain.Block, certified *chain.Certificate) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.saved, b.committed, b.certified, b.durable = map[chain.Ref]int{}, committed, certified, nil
	for _, block := range above {
		b.saved[block.Ref()] = records.BodySize(block)
	}
}

// size is 0 unless the block is saved and not committed.
func (b *bodies) size(ref chain.Ref) int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.saved[ref]
}

// add puts the bodies that are new in a batch.
func (b *bodies) add(batch *pebble.Batch, blocks []*chain.Block) {
	for _, block := range blocks {
		if block.Height > b.committed && b.saved[block.Ref()] == 0 {
			b.saved[block.Ref()] = records.StoreBody(batch, block)
		}
	}
}

// save writes the bodies that are new, with no sync.
func (b *bodies) save(e *engine.Engine, blocks []*chain.Block) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	batch := e.SizedBatch(roomFor(blocks))
	if b.add(batch, blocks); batch.Empty() {
		return batch.Close()
	}
	return e.Write(batch, false)
}

func roomFor(blocks []*chain.Block) (size int) {
	for _, block := range blocks {
		size += block.Size + block.Size/128 + 4*len(block.Entries) + 128
	}
	return size
}

// startVote adds the bodies that are new to a batch, and a vote state's certificate if its tip is saved.
// It starts the batch as a durable one.
func (b *bodies) startVote(e *engine.Engine, batch *pebble.Batch, blocks []*chain.Block, high *chain.Certificate) (finish func() error, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.add(batch, blocks)
	if high != nil && b.saved[high.Tip()] > 0 && records.Higher(b.certified, high) == high {
		b.certified = high
		records.Set(batch, records.CertifiedKey, high.Append(nil))
	}
	certified := b.certified
	synced, err := e.Start(batch, true)
	return func() error {
		if err := synced(); err != nil {
			return err
		}
		b.mu.Lock()
		defer b.mu.Unlock()
		b.durable = records.Higher(b.durable, certified)
		return nil
	}, err
}

// covers reports whether the disk holds a certificate, with its blocks, from which a leader would commit all that another commits.
func (b *bodies) covers(c *chain.Certificate) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.durable != nil && !b.durable.Rank().Below(chain.Rank{Epoch: c.Epoch, View: c.View, Height: c.LastRung().Height})
}

// startCommit adds the bodies that no vote saved, drops their rivals, and starts the batch.
func (b *bodies) startCommit(e *engine.Engine, batch *pebble.Batch, blocks []*effects.Executed, durable bool) (finish func() error, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, x := range blocks {
		if x.Block != nil && b.saved[x.Ref()] == 0 {
			records.StoreBody(batch, x.Block)
		}
		delete(b.saved, x.Ref())
		b.committed = x.Header.Height
	}
	for ref, size := range b.saved {
		if ref.Height <= b.committed {
			records.DeleteBody(batch, ref, size)
			delete(b.saved, ref)
		}
	}
	return e.Start(batch, durable)
}
