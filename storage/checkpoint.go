package storage

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"
	records "github.com/cockroachdb/pebble/v2/record"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
)

// A running replica is asked for a Pebble checkpoint through its data folder, so only those who can
// read the data can take one. It answers backup-X.request with the folder backup-X, or with
// backup-X.failed. Before the folder it writes backup-X.note.
const (
	backupPrefix  = "backup-"
	requestSuffix = ".request"
	failedSuffix  = ".failed"
	noteSuffix    = ".note"

	// requestPeriod is how often a replica looks for requests.
	requestPeriod = 250 * time.Millisecond
	// quorumTimeout is how long a replica waits to be sure that it is up to date.
	quorumTimeout = 10 * time.Second
	// requestTimeout is long because the replica may first have to rebuild its state tree.
	requestTimeout = 10 * time.Minute
)

// checkpoint links the database's files into a new folder, which appears whole once ready has returned.
func (e *engine) checkpoint(in folder, name string, ready func() error) error {
	if err := e.Checkpoint(in.path(name+".new"), pebble.WithFlushedWAL()); records.IsInvalidRecord(err) {
		return damaged("%s has a bad record", e.folder.path("MANIFEST-*"))
	} else if err != nil {
		return err
	}
	if err := ready(); err != nil {
		return errors.Join(err, in.fs.RemoveAll(in.path(name+".new")))
	}
	return in.fs.Rename(in.path(name+".new"), in.path(name))
}

func requestCheckpoint(ctx context.Context, data folder, name string) error {
	request, err := data.fs.Create(data.path(name+requestSuffix), vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	if err := request.Close(); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, requestTimeout, errors.New("the process that has the data folder open did not answer"))
	defer cancel()
	for sleep(ctx, 50*time.Millisecond) {
		_, withdrawn := data.fs.Stat(data.path(name + requestSuffix))
		if _, err := data.fs.Stat(data.path(name)); err == nil {
			return nil
		}
		if failure, err := data.fs.Open(data.path(name + failedSuffix)); err == nil {
			cause, _ := io.ReadAll(io.LimitReader(failure, 4096))
			return errors.Join(fmt.Errorf("the replica could not make the copy: %s", cause), failure.Close())
		}
		if withdrawn != nil {
			return errors.New("the replica restarted before it made the copy; try again")
		}
	}
	return context.Cause(ctx)
}

// A checkpointer answers those requests.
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

func (c *checkpointer) run(ctx context.Context) {
	for f := c.db.folder; sleep(ctx, requestPeriod); {
		names, _ := f.fs.List(f.dir) // Whoever asks would meet the same error.
		for _, request := range names {
			name, isRequest := strings.CutSuffix(request, requestSuffix)
			if !isRequest || !strings.HasPrefix(name, backupPrefix) {
				continue
			}
			if failure := c.answer(ctx, name); failure != nil {
				c.db.options.Logger.Error("cannot make the copy for a backup", "error", failure)
				_ = f.replace(name+failedSuffix, func(w io.Writer) error { // The request's removal tells of a failure too.
					_, err := io.WriteString(w, failure.Error())
					return err
				})
			}
			_ = f.fs.RemoveAll(f.path(request)) // Whoever asked removes it too.
		}
	}
}

func (c *checkpointer) answer(ctx context.Context, name string) error {
	current := c.upToDate(ctx)
	e, err := c.db.use()
	if err != nil {
		return err
	}
	defer e.users.Done()
	head := c.db.ledger.Head().Header.Height
	c.db.upkeep.pruner.pin(head)
	e.ordering.Lock()
	serial := e.serial
	e.ordering.Unlock()
	return e.checkpoint(c.db.folder, name, func() error {
		return c.db.folder.replace(name+noteSuffix, func(w io.Writer) error {
			if _, err := w.Write(wire.Bool(wire.Uvarint(nil, serial), current)); err != nil || !current {
				return err
			}
			return c.writeTip(ctx, e, head, w)
		})
	})
}

// writeTip writes the blocks above a height, up to the latest certificate's tip. An observer
// does not have those until they commit, and under load each commit brings a higher tip.
func (c *checkpointer) writeTip(ctx context.Context, e *engine, height uint64, to io.Writer) error {
	latest, err := e.live().optionalCertificate(latestKey)
	if latest == nil || latest.Tip().Height <= height {
		return err
	}
	c.upToDate(ctx) // If it fails, Backup finds that the tip is missing.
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

// A note is what a running replica says of its checkpoint.
type note struct {
	// serial is that of a batch that the checkpoint must hold. It may not, if the log was damaged on the disk.
	serial uint64
	// current is set if a quorum confirmed that the replica was up to date.
	current bool
	// tip holds the blocks that it has since committed, up to the tip of the checkpoint's certificate.
	tip []*chain.Block
}

// readNote gives the zero note if there is none.
func (f folder) readNote(name string) (n note, err error) {
	file, err := f.fs.Open(f.path(name + noteSuffix))
	if errors.Is(err, fs.ErrNotExist) {
		return n, nil
	} else if err != nil {
		return n, err
	}
	defer file.Close()
	content, err := io.ReadAll(file)
	in := wire.NewReader(content)
	for n.serial, n.current = in.Uvarint(), in.Bool(); err == nil && in.Len() > 0; {
		var block *chain.Block
		block, err = chain.DecodeBlock(in.Bytes(in.Len()))
		n.tip = append(n.tip, block)
	}
	return n, errors.Join(err, in.Err())
}
