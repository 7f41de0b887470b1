package storage

import (
	"bufio"
	"context"
	"io"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/storage/internal/datafolder"
	"github.com/kauri-ledger/kauri/storage/internal/engine"
	"github.com/kauri-ledger/kauri/storage/internal/records"
)

// quorumTimeout is how long a replica waits to be sure that it is up to date.
const quorumTimeout = 10 * time.Second

// SetBarrier gives the function that waits until the ledger holds all that any replica had committed
// when it was called. Without it, no backup of the open DB is known to be up to date.
func (db *DB) SetBarrier(barrier func(context.Context) error) { db.barrier.Store(&barrier) }

func (db *DB) upToDate(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, quorumTimeout)
	defer cancel()
	barrier := db.barrier.Load()
	return barrier != nil && (*barrier)(ctx) == nil
}

// answer makes the checkpoint that a backup has asked for, with its note.
func (db *DB) answer(ctx context.Context, name string) error {
	current := db.upToDate(ctx)
	e, err := db.engines.Use()
	if err != nil {
		return err
	}
	defer e.Users.Done()
	head := db.ledger.Head().Header.Height
	db.upkeep.pruner.Pin(head)
	serial := e.Serial()
	return e.LinkCheckpoint(db.folder, name, func() error {
		return db.folder.Replace(name+datafolder.NoteSuffix, func(w io.Writer) error {
			if _, err := w.Write(wire.Bool(wire.Uvarint(nil, serial), current)); err != nil || !current {
				return err
			}
			return db.writeTip(ctx, e, head, w)
		})
	})
}

// writeTip writes the blocks above a height, up to the latest certificate's tip. An observer
// does not have those until they commit, and under load each commit brings a higher tip.
func (db *DB) writeTip(ctx context.Context, e *engine.Engine, height uint64, to io.Writer) error {
	latest, err := e.Live().OptionalCertificate(records.LatestKey)
	if latest == nil || latest.Tip().Height <= height {
		return err
	}
	db.upToDate(ctx) // If it fails, the backup finds that the tip is missing.
	out := bufio.NewWriter(to)
	for top := min(latest.Tip().Height, db.ledger.Head().Header.Height); height < top; height++ {
		s, err := db.Summary(height + 1)
		if err != nil {
			return err
		}
		block, err := db.Block(s.Ref())
		if err != nil || block == nil {
			return err
		}
		_, _ = out.Write(wire.Bytes(nil, block.Encode())) // Flush reports a failure.
	}
	return out.Flush()
}
