package storage

import (
	"context"
	"errors"

	"github.com/cockroachdb/pebble/v2"
	"golang.org/x/time/rate"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
)

// pruneStepBytes bounds the bodies that one batch drops, and so the values that it copies.
const pruneStepBytes = 4 << 20

// A pruner drops the bodies of old blocks, and the values that they replaced.
type pruner struct {
	chain chain.Hash
	// retain is how many blocks it leaves, or 0 for all.
	retain uint64
	pins

	// The rest belongs to whoever holds upkeep.running.

	// deleted counts the bytes of values that it has deleted from the items since it last compacted those.
	deleted  int64
	forecast forecast
	waiting  rate.Sometimes
}

// keepUp prunes what a committed height allows.
func (p *pruner) keepUp(ctx context.Context, e *engine, height uint64) error {
	if p.retain == 0 || height <= p.retain {
		return nil
	}
	floor := e.floor.Load()
	if err := p.prune(ctx, e, height-p.retain); err != nil || e.floor.Load() != floor {
		return err
	}
	_, err := e.reclaimBodies(ctx, reclaimIdleBytes)
	return err
}

// prune raises the floor to a height, a step at a time, for as long as the disk has room for that.
func (p *pruner) prune(ctx context.Context, e *engine, height uint64) error {
	for ctx.Err() == nil {
		floor := e.floor.Load()
		if floor >= p.unpinned(floor, height) {
			return nil
		}
		if room, err := p.makeRoom(ctx, e, height); !room {
			return err
		}
		// Making room takes time, in which a snapshot may have been pinned.
		target := p.unpinned(floor, height)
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

// A pruneStep is a batch that drops some blocks, and raises the floor above them.
type pruneStep struct {
	batch *pebble.Batch
	floor uint64
	// dropped counts the bytes of the bodies, copied those of the values that move out of
	// them, and deleted those of the values below the old floor that they replaced.
	dropped, copied, deleted int64
	// heavy lists the keys whose records get a large value.
	heavy []string
}

func (p *pruner) takeStep(e *engine, s *pruneStep) error {
	for _, key := range s.heavy {
		if err := e.heavy.add(e, key); err != nil {
			return errors.Join(err, s.batch.Close())
		}
	}
	p.deleted += s.deleted
	e.floor.Store(s.floor)
	return e.write(s.batch, false)
}

// planStep changes nothing, and its caller must write or close the batch. Summaries,
// outcomes and ids stay, so receipts, their proofs and nonces outlive it.
func (p *pruner) planStep(e *engine, floor, target uint64) (*pruneStep, error) {
	r := e.live()
	bottom, err := r.summary(floor)
	top, keys := bottom, map[string]bool{}
	collect := func(o Ordered) error {
		for _, op := range o.Submission.Transaction.Ops {
			if o.Receipt.Failure == 0 && !op.Kind.IsAdmin() {
				keys[op.Key] = true
			}
		}
		return nil
	}
	size := 0
	for ; err == nil && top.Header.Height < target && size < pruneStepBytes; size += top.bodySize {
		var rows []row
		if top, err = r.summary(top.Header.Height + 1); err == nil {
			rows, err = r.rows(&top, 0, top.Count)
		}
		if len(rows) > 0 {
			err = r.submissions(p.chain, &top, rows, collect)
		}
	}
	if err != nil {
		return nil, required(err, "a summary", floor)
	}
	s := &pruneStep{batch: e.NewBatch(), floor: top.Header.Height, dropped: int64(size)}
	for key := range keys {
		if err := s.pruneKey(r, key, bottom.LastVersion(), top.LastVersion()); err != nil {
			return nil, errors.Join(err, s.batch.Close())
		}
	}
	// Pebble removes a table without rewriting it, and so without room, only if one range covers all of it.
	_ = s.batch.DeleteRange([]byte{bodyTable}, numberKey(bodyTable, s.floor+1), nil)
	_ = s.batch.DeleteRange(numberKey(certificateTable, floor), numberKey(certificateTable, s.floor), nil)
	set(s.batch, floorKey, wire.Uvarint(nil, s.floor))
	return s, nil
}

// pruneKey keeps only the value that a key had at version top, and moves it out of
// its block's body. Of the records at or below bottom, earlier steps leave only one.
func (s *pruneStep) pruneKey(r reader, key string, bottom, top uint64) error {
	current := true
	return r.versions(key, top, func(stored storedItem) (bool, error) {
		switch at := itemKey(nil, key, stored.Version); {
		case !current || stored.Deleted:
			_ = s.batch.Delete(at, nil)
			if stored.Version <= bottom {
				s.deleted += int64(stored.valueSize())
			}
		case stored.inBody.size > 0:
			item, err := r.withValue(stored)
			if err != nil {
				return false, err
			}
			set(s.batch, at, appendItem(nil, &item, extent{}))
			s.copied += int64(stored.inBody.size)
			if stored.inBody.size > heavyBytes {
				s.heavy = append(s.heavy, key)
			}
		}
		current = false
		return stored.Version > bottom, nil
	})
}
