// Package prune drops old blocks and the values that they replaced, without filling the disk.
package prune

import (
	"context"
	"errors"
	"math"

	"golang.org/x/time/rate"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/storage/internal/engine"
)

// stepsAtOnce bounds a pass, so that a long backlog does not keep the state tree from being saved.
const stepsAtOnce = 64

// A Pruner drops old blocks, and the values that they replaced.
type Pruner struct {
	chain  chain.Hash
	retain uint64
	pins

	// The rest belongs to the replica's upkeep, which runs one task at a time.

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
	floor, least := e.Floor.Load(), int64(reclaimBytes)
	if err := p.prune(ctx, e, height-p.retain, stepsAtOnce); err != nil {
		return err
	}
	if e.Floor.Load() == floor {
		least = reclaimIdleBytes
		if _, err := reclaimBlocks(ctx, e, least); err != nil {
			return err
		}
	}
	return reclaimValues(ctx, e, least)
}

// Prune raises the floor to a height, a step at a time, for as long as the disk has room for that.
func (p *Pruner) Prune(ctx context.Context, e *engine.Engine, height uint64) error {
	return p.prune(ctx, e, height, math.MaxInt)
}

func (p *Pruner) prune(ctx context.Context, e *engine.Engine, height uint64, steps int) error {
	for ; steps > 0 && ctx.Err() == nil; steps-- {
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
			err = takeStep(e, s)
		}
		if err != nil {
			return err
		}
	}
	return ctx.Err()
}

func takeStep(e *engine.Engine, s *step) error {
	for _, key := range s.large {
		if err := e.LargeValues.Add(e, key); err != nil {
			return errors.Join(err, s.batch.Close())
		}
	}
	e.Floor.Store(s.floor)
	return e.Write(s.batch, false)
}
