package storage

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/storage/internal/engine"
	"github.com/kauri-ledger/kauri/storage/internal/prune"
)

// upkeepPeriod lets work gather, so that pruning deletes in few large ranges.
const upkeepPeriod = time.Second

// upkeep is the work that follows commits: saving the state tree, pruning,
// sinking the tables of blocks, and growing the filter of ids.
type upkeep struct {
	log     *slog.Logger
	engines *engine.Slot
	ledger  *ledger.Ledger

	pruner        *prune.Pruner
	staleSnapshot staleSnapshot

	stop context.CancelFunc
	done sync.WaitGroup
	// running is held for each pass, so that a snapshot can replace the engine between two.
	running sync.Mutex
}

func newUpkeep(chainID chain.Hash, options *Options) *upkeep {
	return &upkeep{log: options.Logger, pruner: prune.New(chainID, options.Retain), stop: func() {}}
}

func (u *upkeep) start(engines *engine.Slot, l *ledger.Ledger) {
	ctx, stop := context.WithCancel(context.Background())
	u.engines, u.ledger, u.stop = engines, l, stop
	u.done.Go(func() { u.run(ctx) })
}

func (u *upkeep) close() {
	u.stop()
	u.done.Wait()
}

func (u *upkeep) run(ctx context.Context) {
	tick := time.NewTicker(upkeepPeriod)
	defer tick.Stop()
	for failures := 0; ; {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
		if err := u.tidy(ctx); err == nil || ctx.Err() != nil {
			failures = 0
		} else if failures++; failures&(failures-1) == 0 {
			u.log.Error("storage upkeep failed, and will be tried again", "error", err, "times", failures)
		}
	}
}

func (u *upkeep) tidy(ctx context.Context) error {
	u.running.Lock()
	defer u.running.Unlock()
	e, err := u.engines.Use()
	if err != nil {
		return err
	}
	defer e.Users.Done()

	head := u.ledger.Head()
	// None waits for another to succeed: pruning may be what makes room for the tree.
	return errors.Join(
		u.staleSnapshot.dropIfStale(head.Header.Height),
		e.Tree.PersistIfDue(ctx, e, head.Header.Height),
		e.SinkBlocks(ctx),
		e.GrowFilter(ctx, head.LastVersion()),
		e.LargeValues.Scan(ctx, e),
		u.pruner.PruneIfDue(ctx, e, head.Header.Height),
	)
}
