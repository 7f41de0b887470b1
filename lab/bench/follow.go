package bench

import (
	"bytes"
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/kauri-ledger/kauri/internal/wait"
)

// A Chain is a target whose writes are only accepted. What commits is counted from its blocks.
type Chain interface {
	Target
	// Height is that of the latest block.
	Height(ctx context.Context) (int64, error)
	// Transactions counts those in the blocks above one height, up to another.
	Transactions(ctx context.Context, above, upTo int64) (int64, error)
}

const (
	// probes is how many accepted pairs are followed at once, for their latency.
	probes    = 8
	blockPoll = 50 * time.Millisecond
)

// A mark is the moment that a block was seen, and the transactions up to it.
type mark struct {
	at    time.Time
	total int64
}

type probe struct {
	Pair
	client int
	due    time.Time
}

// A follower watches a Chain during a run.
type follower struct {
	chain    Chain
	tally    *tally
	probes   chan probe
	height   int64
	watching sync.WaitGroup

	// Blocks are large, so the measured time runs from one block to another.
	first, last mark
	longestGap  time.Duration
	err         error
}

func follow(ctx context.Context, chain Chain, tally *tally) (*follower, error) {
	height, err := chain.Height(ctx)
	if err != nil {
		return nil, err
	}
	start := mark{at: time.Now()}
	f := &follower{chain: chain, tally: tally, probes: make(chan probe), height: height, first: start, last: start}
	f.watching.Go(func() {
		for ; ctx.Err() == nil; wait.For(ctx, blockPoll) {
			if err := f.countNewBlocks(ctx); ctx.Err() == nil {
				f.err = err
			}
		}
	})
	for range probes {
		f.watching.Go(func() { f.probe(ctx) })
	}
	return f, nil
}

func (f *follower) countNewBlocks(ctx context.Context) error {
	height, err := f.chain.Height(ctx)
	if err != nil || height <= f.height {
		return err
	}
	now := time.Now()
	added, err := f.chain.Transactions(ctx, f.height, height)
	if err != nil {
		return err
	}
	f.height, f.longestGap, f.last = height, max(f.longestGap, now.Sub(f.last.at)), mark{now, f.last.total + added}
	if now.Before(f.tally.from) {
		f.first = f.last
	}
	f.tally.addBlocks(added)
	return nil
}

// offer has a pair followed, unless enough are.
func (f *follower) offer(pair Pair, client int, due time.Time) {
	select {
	case f.probes <- probe{Pair{bytes.Clone(pair.Key), bytes.Clone(pair.Value)}, client, due}:
	default:
	}
}

// probe reads each pair until it is there, often enough to time it to a tenth.
func (f *follower) probe(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case p := <-f.probes:
			for ctx.Err() == nil {
				wait.For(ctx, max(time.Since(p.due)/10, 10*time.Millisecond))
				if _, err := f.chain.Read(ctx, p.client, p.Key); err == nil {
					f.tally.addProbe(p.Pair, p.due)
					break
				}
			}
		}
	}
}

// count puts what the blocks held in a result, once the watching has stopped.
func (f *follower) count(result *Result, ended time.Time) error {
	if f.err != nil {
		return fmt.Errorf("counting blocks: %w", f.err)
	}
	// A wait that is longer than any between blocks is a stall, and counts.
	if ended.Sub(f.last.at) <= f.longestGap {
		ended = f.last.at
	}
	result.Committed, result.Seconds = f.last.total-f.first.total, ended.Sub(f.first.at).Seconds()
	if result.Seconds > 0 {
		result.OpsPerSecond = float64(result.Committed) / result.Seconds
	}
	return nil
}
