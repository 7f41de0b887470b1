package storage

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger"
)

// upkeepPeriod lets work gather, so that pruning deletes in few large ranges.
const upkeepPeriod = time.Second

// upkeep is the work that follows commits: saving the state tree, pruning,
// and growing the filter of ids.
type upkeep struct {
	folder  folder
	log     *slog.Logger
	engines engineLender
	ledger  *ledger.Ledger

	pruner   pruner
	leftover leftover

	stop context.CancelFunc
	done sync.WaitGroup
	// running is held for each pass, so that a snapshot can replace the engine between two.
	running sync.Mutex
}

func newUpkeep(f folder, chainID chain.Hash, options *Options) *upkeep {
	return &upkeep{
		folder: f, log: options.Logger, stop: func() {},
		pruner: pruner{chain: chainID, retain: options.Retain, waiting: rate.Sometimes{Interval: repeatPeriod}},
	}
}

func (u *upkeep) start(engines engineLender, l *ledger.Ledger) {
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
	e, err := u.engines.use()
	if err != nil {
		return err
	}
	defer e.users.Done()

	head := u.ledger.Head()
	// None waits for another to succeed: pruning may be what makes room for the tree.
	return errors.Join(
		u.leftover.dropIfStale(head.Header.Height),
		e.tree.keepUp(ctx, e, head.Header.Height),
		e.growFilter(ctx, head.LastVersion()),
		e.heavy.survey(ctx, e),
		u.pruner.keepUp(ctx, e, head.Header.Height),
	)
}
