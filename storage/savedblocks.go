package storage

import (
	"errors"
	"slices"
	"sync"

	"github.com/cockroachdb/pebble/v2"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/storage/internal/engine"
	"github.com/kauri-ledger/kauri/storage/internal/records"
)

// savedBlocks makes sure that a block is written once, by its vote or else by
// its commit, and that its rivals go. It starts those batches, to keep them in order.
type savedBlocks struct {
	mu sync.Mutex
	// saved holds each block that is stored above the committed one.
	saved     map[chain.Ref]savedBlock
	committed chain.Ref
	// certified is what CertifiedKey holds, and durable the last such that a sync has covered. Each may be nil.
	certified, durable *chain.Certificate
}

type savedBlock struct {
	size   int
	parent chain.Ref
}

// resume starts over from the blocks that an engine holds above a committed one.
func (b *savedBlocks) resume(committed chain.Ref, above []*chain.Block, certified *chain.Certificate) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.saved, b.committed, b.certified, b.durable = map[chain.Ref]savedBlock{}, committed, certified, nil
	b.note(above)
}

func (b *savedBlocks) note(blocks []*chain.Block) {
	for _, block := range blocks {
		b.saved[block.Ref()] = savedBlock{records.BlockSize(block), block.ParentRef()}
	}
}

// size is 0 unless the block is saved and not committed.
func (b *savedBlocks) size(ref chain.Ref) int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.saved[ref].size
}

// add puts the blocks that are new in a batch.
func (b *savedBlocks) add(e *engine.Engine, batch *pebble.Batch, blocks []*chain.Block) error {
	blocks = slices.DeleteFunc(slices.Clone(blocks), func(block *chain.Block) bool {
		return block.Height <= b.committed.Height || b.saved[block.Ref()].size > 0
	})
	if err := e.StoreBlocks(batch, blocks); err != nil {
		return errors.Join(err, batch.Close())
	}
	b.note(blocks)
	return nil
}

// save writes the blocks that are new, with no sync.
func (b *savedBlocks) save(e *engine.Engine, blocks []*chain.Block) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	batch := e.SizedBatch(roomFor(blocks))
	if err := b.add(e, batch, blocks); err != nil {
		return err
	}
	if batch.Empty() {
		return batch.Close()
	}
	return e.Write(batch, false)
}

// unstageStrays removes the bodies of blocks above the committed one that can never commit, or that a crash kept from being saved.
// On an idle ledger they would otherwise stay, with copies of what has since been erased.
func (b *savedBlocks) unstageStrays(e *engine.Engine) (err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, ref := range e.Bodies.Staged() {
		base := ref
		for b.saved[base].size > 0 {
			base = b.saved[base].parent
		}
		if ref.Height > b.committed.Height && (base == ref || base.Height <= b.committed.Height && base != b.committed) {
			err = errors.Join(err, e.Bodies.Unstage(ref))
		}
	}
	return err
}

func roomFor(blocks []*chain.Block) (size int) {
	for _, block := range blocks {
		stored := records.BlockSize(block)
		size += stored + stored/128 + 128
	}
	return size
}

// startVote adds the blocks that are new to a batch, and a vote state's certificate if its tip is saved.
// It starts the batch as a durable one.
func (b *savedBlocks) startVote(e *engine.Engine, batch *pebble.Batch, blocks []*chain.Block, high *chain.Certificate) (finish func() error, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if err := b.add(e, batch, blocks); err != nil {
		return nil, err
	}
	if high != nil && b.saved[high.Tip()].size > 0 && records.Higher(b.certified, high) == high {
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
func (b *savedBlocks) covers(c *chain.Certificate) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.durable != nil && !b.durable.Rank().Below(chain.Rank{Epoch: c.Epoch, View: c.View, Height: c.LastRung().Height})
}

// startCommit adds the blocks that no vote saved, drops their rivals, and starts the batch.
func (b *savedBlocks) startCommit(e *engine.Engine, batch *pebble.Batch, blocks []*effects.Executed, durable bool) (finish func() error, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	var committed []*chain.Block
	for _, x := range blocks {
		if x.Block != nil {
			committed = append(committed, x.Block)
		}
	}
	if err := b.add(e, batch, committed); err != nil {
		return nil, err
	}
	for _, x := range blocks {
		delete(b.saved, x.Ref())
		b.committed = x.Ref()
	}
	for ref, rival := range b.saved {
		if ref.Height <= b.committed.Height {
			records.DeleteBlock(batch, ref, rival.size)
			delete(b.saved, ref)
		}
	}
	return e.Start(batch, durable)
}
