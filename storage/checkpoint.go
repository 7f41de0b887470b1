package storage

import (
	"bufio"
	"context"
	"io"
	"sync/atomic"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/storage/internal/datafolder"
	"github.com/kauri-ledger/kauri/storage/internal/engine"
	"github.com/kauri-ledger/kauri/storage/internal/records"
)

// quorumTimeout is how long a replica waits to be sure that it is up to date.
const quorumTimeout = 10 * time.Second

// A checkpointer makes the copies of an open DB that backups ask for.
type checkpointer struct {
	db      *DB
	barrier atomic.Pointer[func(context.Context) error]
}

// SetBarrier gives the function that waits until the ledger holds all that any replica had committed
// when it was called. Without it, no backup of the open DB is known to be up to date.
func (c *checkpointer) SetBarrier(barrier func(context.Context) error) { c.barrier.Store(&barrier) }

func (c *checkpointer) upToDate(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, quorumTimeout)
	defer cancel()
	barrier := c.barrier.Load()
	return barrier != nil && (*barrier)(ctx) == nil
}

// answer makes the checkpoint that a backup has asked for, with its note.
func (c *checkpointer) answer(ctx context.Context, name string) error {
	current := c.upToDate(ctx)
	e, err := c.db.engines.Use()
	if err != nil {
		return err
	}
	defer e.Users.Done()
	head := c.db.ledger.Head().Header.Height
	c.db.upkeep.pruner.Pin(head)
	serial := e.Serial()
	return e.LinkCheckpoint(c.db.folder, name, func() error {
		return c.db.folder.Replace(name+datafolder.NoteSuffix, func(w io.Writer) error {
			if _, err := w.Write(wire.Bool(wire.Uvarint(nil, serial), current)); err != nil || !current {
				return err
			}
			return c.writeTip(ctx, e, head, w)
		})
	})
}

// writeTip writes the blocks above a height, up to the latest certificate's tip. An observer
// does not have those until they commit, and under load each commit brings a higher tip.
func (c *checkpointer) writeTip(ctx context.Context, e *engine.Engine, height uint64, to io.Writer) error {
	latest, err := e.Live().OptionalCertificate(records.LatestKey)
	if latest == nil || latest.Tip().Height <= height {
		return err
	}
	c.upToDate(ctx) // If it fails, the backup finds that the tip is missing.
	out := bufio.NewWriter(to)
	for top := min(latest.Tip().Height, c.db.ledger.Head().Header.Height); height < top; height++ {
		s, err := c.db.Summary(height + 1)
		if err != nil {
			return err
		}
		block, err := c.db.Block(s.Ref())
		if err != nil || block == nil {
			return err
		}
		_, _ = out.Write(wire.Bytes(nil, block.Encode())) // Flush reports a failure.
	}
	return out.Flush()
}
