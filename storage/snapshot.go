package storage

import (
	"context"
	"errors"
	"math"
	"slices"
	"sync/atomic"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/storage/internal/datafolder"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
	"github.com/kauri-ledger/kauri/storage/internal/engine"
	"github.com/kauri-ledger/kauri/storage/internal/records"
	"github.com/kauri-ledger/kauri/storage/internal/snapshot"
	"github.com/kauri-ledger/kauri/storage/internal/sweep"
)

// MaxChunkBytes bounds a chunk. Most are near 1 MiB, but none splits the outcomes of a block.
const MaxChunkBytes = 64 << 20

// Chunk answers the Request of a Loader or of a Shortfall. Pruning then spares the snapshot for a while.
func (db *DB) Chunk(request []byte) ([]byte, error) {
	if len(request) > 0 && request[0] == bodiesRequest {
		return db.serveBodies(request[1:])
	}
	head := db.ledger.Head().Header.Height
	return engine.Read(db.engines, func(r records.Reader) ([]byte, error) {
		return snapshot.Serve(r, request, head, db.options.SnapshotChunk, db.upkeep.pruner.Pin)
	})
}

// A Loader builds the next generation of the database from a snapshot. What it has
// taken outlives Close and restarts. A DB has one at a time.
type Loader struct {
	*snapshot.Loader
	db *DB
	// staged is the database that is being built, or nil once the Loader is closed.
	staged *engine.Engine
}

// NewLoader takes up where the last Loader stopped.
func (db *DB) NewLoader() (*Loader, error) {
	db.upkeep.running.Lock()
	defer db.upkeep.running.Unlock()
	db.upkeep.staleSnapshot.takeUp()
	l, in := &Loader{db: db}, datafolder.Staging(db.folder, db.format)
	var err error
	if l.staged, err = engine.Open(in, db.options, false); err != nil {
		return nil, errors.Join(err, in.FS.RemoveAll(in.Dir))
	}
	if l.Loader, err = snapshot.Resume(l.staged, db.genesis, db.ledger); err != nil {
		return nil, errors.Join(err, l.Discard())
	}
	return l, nil
}

// Install makes a complete snapshot the ledger, unless that has passed it by. It
// keeps the vote state, so consensus must be stopped. It closes the Loader.
func (l *Loader) Install() error {
	db := l.db
	db.upkeep.running.Lock()
	defer db.upkeep.running.Unlock()
	if l.Request() != nil || l.Height() <= db.ledger.Head().Header.Height {
		return l.Discard()
	}
	at, saved, certified, err := l.complete()
	if l.staged.Floor.Store(at.Header.Height); err == nil {
		err = l.staged.LargeValues.Scan(context.Background(), l.staged)
	}
	switched := db.format
	if switched.Generation++; err == nil {
		switched.Format = max(switched.Format, datafolder.FormatAt(at.Validators.Protocol))
		err = datafolder.WriteFormat(db.folder, switched)
	}
	if err != nil {
		return errors.Join(err, l.Close())
	}
	tree := l.staged.Tree
	tree.WatchPages()
	l.staged.Gaps.Begin(at.LastVersion())
	db.watermark.Follow(l.staged, switched.Generation)
	old := db.engines.Replace(l.staged)
	db.blocks.resume(at.Ref(), saved, certified)
	db.format, l.staged = switched, nil
	db.ledger.Jump(at, tree.Tree)
	db.upkeep.done.Go(func() {
		if err := errors.Join(old.Close(), old.Folder.FS.RemoveAll(old.Folder.Dir)); err != nil {
			db.options.Logger.Warn("cannot remove the database that a snapshot replaced", "error", err)
		}
	})
	return nil
}

// complete carries over what is this replica's own, and makes everything durable.
func (l *Loader) complete() (at effects.Position, saved []*chain.Block, certified *chain.Certificate, err error) {
	height := l.Height()
	if at, err = l.staged.Live().PositionAt(height); err != nil {
		return at, nil, nil, err
	}
	stored, err := l.db.Stored()
	if err != nil {
		return at, nil, nil, err
	}
	evidence, err := l.db.Evidence(math.MaxInt)
	if err != nil {
		return at, nil, nil, err
	}
	batch := l.staged.NewBatch()
	_ = batch.DeleteRange([]byte{records.BlockTable}, []byte{records.BlockTable + 1}, nil) // An attempt before a crash may have left some.
	if stored.VoteState != nil {
		records.Set(batch, records.VotesKey, stored.VoteState)
	}
	if stored.Certified != nil {
		records.Set(batch, records.CertifiedKey, stored.Certified.Append(nil))
	}
	saved = slices.DeleteFunc(stored.Blocks, func(block *chain.Block) bool { return block.Height <= height })
	if err := l.staged.StoreBlocks(batch, saved); err != nil {
		return at, nil, nil, errors.Join(err, batch.Close())
	}
	for _, e := range evidence {
		records.StoreEvidence(batch, e)
	}
	records.Set(batch, records.FloorKey, wire.Uvarint(nil, height))
	_, _ = batch.Delete(records.ProgressKey, nil), batch.Delete(records.TargetKey, nil)
	if err := l.staged.Write(batch, false); err != nil {
		return at, nil, nil, err
	}
	old, err := l.db.engines.Use()
	if err != nil {
		return at, nil, nil, err
	}
	defer old.Users.Done()
	if err := sweep.Inherit(l.staged, old); err != nil {
		return at, nil, nil, err
	}
	return at, saved, stored.Certified, l.staged.Tree.Persist(context.Background(), l.staged, height)
}

// Close keeps what was taken for the next Loader. It does nothing a second time.
func (l *Loader) Close() error {
	e := l.staged
	if l.staged = nil; e == nil {
		return nil
	}
	defer l.db.upkeep.staleSnapshot.leave(datafolder.Staging(l.db.folder, l.db.format), l.db.ledger.Head().Header.Height)
	return e.Close()
}

// Discard closes the Loader, and removes what was taken.
func (l *Loader) Discard() error {
	if l.staged == nil {
		return nil
	}
	f := l.staged.Folder
	return errors.Join(l.Close(), f.FS.RemoveAll(f.Dir))
}

// A staleSnapshot remembers the folder in which a Loader may have left half a snapshot.
type staleSnapshot struct {
	// left is nil once the folder has been taken up or removed.
	left atomic.Pointer[stagedAt]
}

type stagedAt struct {
	folder diskio.Folder
	height uint64
}

func (l *staleSnapshot) leave(f diskio.Folder, height uint64) { l.left.Store(&stagedAt{f, height}) }

func (l *staleSnapshot) takeUp() { l.left.Store(nil) }

// dropIfStale removes the folder once blocks have come instead.
func (l *staleSnapshot) dropIfStale(height uint64) error {
	left := l.left.Load()
	if left == nil || left.height >= height {
		return nil
	}
	l.takeUp()
	return left.folder.FS.RemoveAll(left.folder.Dir)
}
