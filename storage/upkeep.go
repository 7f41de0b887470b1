package storage

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// upkeepPeriod lets work gather, so that pruning deletes in few large ranges.
	upkeepPeriod = time.Second
)

// upkeep is the work that follows commits: saving the state tree, pruning,
// growing the filter of ids, and answering requests for backups.
type upkeep struct {
	stop context.CancelFunc
	done sync.WaitGroup
	// running is held for each pass, so that a snapshot can replace the engine between two.
	running sync.Mutex
	// unsaved counts the leaves logged since the tree file was written.
	unsaved atomic.Int64
	// dropped counts the bytes of bodies that are pruned, and may still be on the disk.
	dropped atomic.Int64
	// snapshotLeftAt is the height at which a half-loaded snapshot may have been left.
	// It is nil once that has been taken up or removed.
	snapshotLeftAt atomic.Pointer[uint64]

	pins
}

func (db *DB) keepUp(ctx context.Context) {
	tick := time.NewTicker(upkeepPeriod)
	defer tick.Stop()
	for failures := 0; ; {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
		if err := db.tidy(ctx); err == nil || ctx.Err() != nil {
			failures = 0
		} else if failures++; failures&(failures-1) == 0 {
			db.options.Logger.Error("storage upkeep failed, and will be tried again", "error", err, "times", failures)
		}
	}
}

func (db *DB) tidy(ctx context.Context) error {
	db.upkeep.running.Lock()
	defer db.upkeep.running.Unlock()
	e, err := db.use()
	if err != nil {
		return err
	}
	defer e.users.Done()

	if err := errors.Join(db.answerBackups(e), db.dropStaleSnapshot(), e.growFilter(ctx, db.ledger.Head().LastVersion())); err != nil {
		return err
	}
	// An eighth keeps both the bytes written for each change, and the replay at a
	// restart, in proportion.
	unsaved, height, tree := db.upkeep.unsaved.Load(), db.ledger.Head().Header.Height, db.ledger.Tree()
	if unsaved >= int64(max(tree.Len()/8, db.options.saveTreeAfter)) {
		if err := e.saveTree(ctx, tree, height); err != nil {
			return err
		}
		db.upkeep.unsaved.Add(-unsaved)
	}
	if retain := db.options.Retain; retain > 0 && height > retain {
		floor := e.floor.Load()
		if err := db.prune(ctx, e, height-retain); err != nil {
			return err
		}
		return db.reclaim(ctx, e, e.floor.Load() == floor)
	}
	return nil
}
