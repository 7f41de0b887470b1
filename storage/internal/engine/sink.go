package engine

import (
	"context"
	"errors"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"github.com/kauri-ledger/kauri/storage/internal/records"
)

const (
	// leastSunkBytes leaves small tables to be merged, or a ledger would come to have very many files.
	leastSunkBytes = memTableBytes / 4
	// compactWait keeps other upkeep from waiting for ever, since Pebble puts a compaction of its own first even if that keeps failing.
	compactWait = 10 * time.Second
)

// CompactRange does not count a lack of room or of time as an error. Its callers measure what it has achieved.
func (e *Engine) CompactRange(ctx context.Context, from, to []byte) error {
	bounded, cancel := context.WithTimeout(ctx, compactWait)
	defer cancel()
	if err := e.Compact(bounded, from, to, false); !errors.Is(err, ErrNoRoom) && bounded.Err() == nil {
		return err
	}
	return ctx.Err()
}

// SinkBlocks takes new tables of blocks out of level 0. Pebble moves a table without rewriting it only if it takes that one alone.
// Left to itself, it would take them along with the ids, and so write every block once more.
func (e *Engine) SinkBlocks(ctx context.Context) error {
	if e.Options.Retain > 0 {
		return nil // They may soon be dropped.
	}
	flushes := e.flushes.Load()
	if flushes == e.sunkAt {
		return nil
	}
	e.sunkAt = flushes
	levels, err := e.SSTables(pebble.WithKeyRangeFilter([]byte{records.BlockTable}, []byte{records.BlockTable + 1}))
	if err != nil {
		return err
	}
	began := time.Now()
	for _, table := range levels[0] {
		if table.Size < leastSunkBytes || time.Since(began) > compactWait {
			continue
		}
		last := table.Largest.UserKey
		if err := e.CompactRange(ctx, table.Smallest.UserKey, append(last[:len(last):len(last)], 0)); err != nil {
			return err
		}
	}
	return nil
}
