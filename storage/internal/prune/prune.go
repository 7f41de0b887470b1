// Package prune drops old blocks and the values that they replaced, without filling the disk.
package prune

import (
	"context"
	"errors"

	"github.com/kauri-ledger/kauri/ledger/txn"

	"github.com/cockroachdb/pebble/v2"
	"golang.org/x/time/rate"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/storage/internal/engine"
	"github.com/kauri-ledger/kauri/storage/internal/records"
)

// stepBytes bounds the blocks that one batch drops, and so the values that it copies.
const stepBytes = 4 << 20

// A Pruner drops old blocks, and the values that they replaced.
type Pruner struct {
	chain  chain.Hash
	retain uint64
	pins

	// The rest belongs to the replica's upkeep, which runs one task at a time.

	// deleted counts the bytes of values that it has deleted from the items since it last compacted those.
	deleted  int64
	forecast forecast
	waiting  rate.Sometimes
}

// New gives a pruner that leaves the last retain blocks, or all if that is 0.
func New(chainID chain.Hash, retain uint64) *Pruner {
	return &Pruner{chain: chainID, retain: retain, waiting: rate.Sometimes{Interval: engine.RepeatPeriod}}
}

// PruneIfDue prunes what a committed height allows.
func (p *Pruner) PruneIfDue(ctx context.Context, e *engine.Engine, height uint64) error {
	if p.retain == 0 || height <= p.retain {
		return nil
	}
	floor := e.Floor.Load()
	if err := p.Prune(ctx, e, height-p.retain); err != nil || e.Floor.Load() != floor {
		return err
	}
	_, err := reclaimBlocks(ctx, e, reclaimIdleBytes)
	return err
}

// Prune raises the floor to a height, a step at a time, for as long as the disk has room for that.
func (p *Pruner) Prune(ctx context.Context, e *engine.Engine, height uint64) error {
	for ctx.Err() == nil {
		floor := e.Floor.Load()
		if floor >= p.Unpinned(floor, height) {
			return nil
		}
		if room, err := p.makeRoom(ctx, e, height); !room {
			return err
		}
		// Making room takes time, in which a snapshot may have been pinned.
		target := p.Unpinned(floor, height)
		if floor >= target {
			return nil
		}
		s, err := p.planStep(e, floor, target)
		if err == nil {
			err = p.takeStep(e, s)
		}
		if err != nil {
			return err
		}
	}
	return ctx.Err()
}

// A step is a batch that drops some blocks, and raises the floor above them.
type step struct {
	batch *pebble.Batch
	floor uint64
	// dropped counts the bytes of the blocks, copied those of the values that move out of
	// them, and deleted those of the values below the old floor that they replaced.
	dropped, copied, deleted int64
	// large lists the keys whose records get a large value.
	large []string
}

func (p *Pruner) takeStep(e *engine.Engine, s *step) error {
	for _, key := range s.large {
		if err := e.LargeValues.Add(e, key); err != nil {
			return errors.Join(err, s.batch.Close())
		}
	}
	p.deleted += s.deleted
	e.Floor.Store(s.floor)
	return e.Write(s.batch, false)
}

// planStep changes nothing, and its caller must write or close the batch. Summaries,
// outcomes and ids stay, so receipts, their proofs and nonces outlive it.
func (p *Pruner) planStep(e *engine.Engine, floor, target uint64) (*step, error) {
	r := e.Live()
	bottom, err := r.Summary(floor)
	top, keys, memos := bottom, map[string]bool{}, false
	collect := func(o records.Ordered) error {
		memos = memos || o.Submission.Transaction.Memo != ""
		for _, op := range o.Submission.Transaction.Ops {
			if o.Receipt.Failure == 0 && !op.Kind.IsAdmin() {
				keys[op.Key] = true
			}
		}
		return nil
	}
	size := 0
	for ; err == nil && top.Header.Height < target && size < stepBytes; size += top.BlockSize {
		var rows []records.Row
		if top, err = r.Summary(top.Header.Height + 1); err == nil {
			rows, err = r.Rows(&top, 0, top.Count)
		}
		if len(rows) > 0 {
			err = r.Submissions(p.chain, &top, rows, collect)
		}
	}
	if err != nil {
		return nil, records.Required(err, "a summary", floor)
	}
	s := &step{batch: e.NewBatch(), floor: top.Header.Height, dropped: int64(size)}
	for key := range keys {
		if err := s.pruneKey(r, key, bottom.LastVersion(), top.LastVersion()); err != nil {
			return nil, errors.Join(err, s.batch.Close())
		}
	}
	// Pebble removes a table without rewriting it, and so without room, only if one range covers all of it.
	_ = s.batch.DeleteRange([]byte{records.BlockTable}, records.NumberKey(records.BlockTable, s.floor+1), nil)
	_ = s.batch.DeleteRange(records.NumberKey(records.CertificateTable, floor), records.NumberKey(records.CertificateTable, s.floor), nil)
	if memos {
		_ = s.batch.DeleteRange(records.NumberKey(records.MemoTable, bottom.LastVersion()+1), records.NumberKey(records.MemoTable, top.LastVersion()+1), nil)
	}
	records.Set(s.batch, records.FloorKey, wire.Uvarint(nil, s.floor))
	return s, nil
}

// pruneKey keeps only the value that a key had at version top, and moves it out of
// its block. Of the records at or below bottom, earlier steps leave only one.
func (s *step) pruneKey(r records.Reader, key string, bottom, top uint64) error {
	current := true
	var later *txn.Seal
	return r.Versions(key, top, func(stored records.StoredItem) (bool, error) {
		// The versions that keep a body follow the one that brought it, with no other between.
		if seal := stored.Seal; !current && seal != nil && (later == nil || later.Place != seal.Place) {
			records.DropBody(s.batch, seal.Place)
			s.dropped += int64(seal.Size)
		}
		later = stored.Seal
		switch at := records.ItemKey(nil, key, stored.Version); {
		case !current || stored.Deleted:
			_ = s.batch.Delete(at, nil)
			if stored.Version <= bottom {
				s.deleted += int64(stored.ValueSize())
			}
		case stored.InBlock.Size > 0:
			item, err := r.WithValue(stored)
			if err != nil {
				return false, err
			}
			records.Set(s.batch, at, records.AppendItem(nil, &item, records.Extent{}))
			s.copied += int64(stored.InBlock.Size)
			if stored.InBlock.Size > engine.LargeValueBytes {
				s.large = append(s.large, key)
			}
		}
		current = false
		return stored.Version > bottom, nil
	})
}
