package storage

import (
	"cmp"
	"context"
	"errors"
	"time"

	"golang.org/x/time/rate"

	"github.com/kauri-ledger/kauri/internal/wait"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage/internal/engine"
	"github.com/kauri-ledger/kauri/storage/internal/sweep"
)

const (
	// Staged bodies are packed once packBlocks blocks have them, and otherwise every packPeriod.
	// Each packing rewrites the last pack, so one for every block would wear the disk.
	packBlocks, packPeriod = 64, 10 * time.Second
	// scrubRest is the pause between two checks of all the packs, which take one pack a second.
	scrubRest = 24 * time.Hour
)

// A sweeper keeps the files of bodies in step with the ledger. It runs apart from other upkeep, which could hold an erasure up for minutes.
type sweeper struct {
	db *DB
	// doubts holds heights at which a read has not found a body that should be there.
	doubts chan uint64
	failed rate.Sometimes

	// tidied is the engine that it last swept. A snapshot brings another.
	tidied            *engine.Engine
	packedAt, scrubAt time.Time
	scrubFrom         uint64
	removeFrom        txn.Place
}

func newSweeper(db *DB) *sweeper {
	return &sweeper{db: db, doubts: make(chan uint64, packBlocks), failed: rate.Sometimes{Interval: engine.RepeatPeriod}}
}

func (s *sweeper) run(ctx context.Context) {
	for wait.For(ctx, s.db.options.SweepPeriod) {
		if err := s.sweep(ctx); err != nil && ctx.Err() == nil {
			s.failed.Do(func() {
				s.db.options.Logger.Error("cannot pack or erase sealed values, and will try again", "error", err)
			})
		}
	}
}

func (s *sweeper) doubt(height uint64) {
	select {
	case s.doubts <- height:
	default: // A later read, or the scrub, finds it again.
	}
}

func (s *sweeper) sweep(ctx context.Context) error {
	e, err := s.db.engines.Use()
	if err != nil {
		return err
	}
	defer e.Users.Done()
	// None waits for another to succeed, so that one damaged file does not keep every erased body.
	return errors.Join(s.tidy(e), s.erase(ctx, e), s.pack(e), s.scrub(e))
}

func (s *sweeper) tidy(e *engine.Engine) error {
	e.Bodies.Editing.Lock()
	defer e.Bodies.Editing.Unlock()
	if s.tidied != e {
		if err := e.Bodies.Tidy(); err != nil {
			return err
		}
		s.tidied = e
	}
	return s.db.blocks.unstageStrays(e)
}

// erase goes on while there is work, but leaves the rest of a sweep its turn now and then.
func (s *sweeper) erase(ctx context.Context, e *engine.Engine) (failure error) {
	for began := time.Now(); ctx.Err() == nil && time.Since(began) < packPeriod; {
		erased, errErase := sweep.Erase(e)
		next, errRemove := sweep.Remove(e, s.removeFrom)
		s.removeFrom, failure = next, cmp.Or(failure, errErase, errRemove)
		if (!erased || errErase != nil) && next == (txn.Place{}) {
			break
		}
	}
	return failure
}

func (s *sweeper) pack(e *engine.Engine) error {
	var doubted []uint64
	for range len(s.doubts) {
		doubted = append(doubted, <-s.doubts)
	}
	if staged := len(e.Bodies.Staged()); len(doubted) == 0 && staged < packBlocks && (staged == 0 || time.Since(s.packedAt) < packPeriod) {
		return nil
	}
	s.packedAt = time.Now()
	return sweep.Pack(e, doubted...)
}

func (s *sweeper) scrub(e *engine.Engine) (err error) {
	if time.Now().Before(s.scrubAt) {
		return nil
	}
	if s.scrubFrom, err = sweep.Scrub(e, s.scrubFrom); s.scrubFrom == 0 {
		s.scrubAt = time.Now().Add(scrubRest)
	}
	return err
}
