// Package storage keeps a replica's blocks, state, indexes and vote state in Pebble.
//
// A block is written once, when the replica votes for it. Committing adds
// indexes that point into it. Every version of a key is kept until retention drops
// it, so a read at a height is consistent without any lock.
//
// This package is the open database. The packages audit and backup work on a data folder,
// and internal/records has the key and the encoding of each stored record.
package storage

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"

	"github.com/kauri-ledger/kauri/internal/chain"

	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/storage/internal/config"
	"github.com/kauri-ledger/kauri/storage/internal/datafolder"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
	"github.com/kauri-ledger/kauri/storage/internal/engine"
	"github.com/kauri-ledger/kauri/storage/internal/records"
	"github.com/kauri-ledger/kauri/storage/internal/snapshot"
)

// These are the errors that callers tell apart. Each is described where it arises.
var (
	ErrNotFound = records.ErrNotFound
	ErrDamaged  = diskio.ErrDamaged
	ErrInUse    = datafolder.ErrInUse
	ErrNoLedger = datafolder.ErrNoLedger
	ErrBadChunk = snapshot.ErrBadChunk
)

// These types appear in the methods of a DB.
type (
	Account     = proofcore.Account
	Options     = config.Options
	Ordered     = records.Ordered
	PrunedError = records.PrunedError
)

// A DB is an open data folder: a contract.Store, the store under its Ledger, and
// what the API reads. It is safe for concurrent use.
type DB struct {
	genesis *ledger.Genesis
	options *Options
	folder  diskio.Folder
	format  datafolder.Format
	ledger  *ledger.Ledger
	// closing guards lock, which is nil once the folder has been given up.
	closing sync.Mutex
	lock    io.Closer

	engines   *engine.Slot
	blocks    savedBlocks
	sweeper   *sweeper
	upkeep    *upkeep
	watermark datafolder.Watermark
	checkpointer
	bodyStore
	// stop ends the scrub, the sweeper and the answering of backups, which background waits for.
	stop       context.CancelFunc
	background sync.WaitGroup

	lastRules atomic.Pointer[decodedRules]
	// firstHeights holds the first block of each protocol, or 0 until that has been read.
	firstHeights [protocol.Newest + 1]atomic.Uint64
}

// Open opens a data folder, and founds the chain in it if it holds none. It does not
// touch a folder that is damaged, of another chain, or of a newer format.
func Open(dir string, genesis *ledger.Genesis, options Options) (*DB, error) {
	ctx, stop := context.WithCancel(context.Background())
	db := &DB{genesis: genesis, options: options.WithDefaults(), engines: new(engine.Slot), stop: stop}
	db.folder = diskio.Folder{FS: db.options.FS, Dir: dir}
	db.bodyStore = bodyStore{db}
	db.upkeep = newUpkeep(genesis.ChainID(), db.options)
	db.options.Corrupt = db.watermark.RememberingBadTables(db.options.Corrupt)
	unchecked, err := db.open(ctx)
	if err != nil {
		_ = db.Close()
		return nil, fmt.Errorf("data folder %s: %w", dir, err)
	}
	db.upkeep.staleSnapshot.leave(datafolder.Staging(db.folder, db.format), db.ledger.Head().Header.Height)
	db.upkeep.start(db.engines, db.ledger)
	in := db.engines.Current().Folder
	db.background.Go(func() { engine.Scrub(ctx, db.engines, in, unchecked, db.options) })
	db.sweeper = newSweeper(db)
	db.background.Go(func() { db.sweeper.run(ctx) })
	db.checkpointer = checkpointer{db: db}
	db.background.Go(func() { datafolder.AnswerRequests(ctx, db.folder, db.options.Logger, db.answer) })
	return db, nil
}

// open gives the tables that it had no time to check.
func (db *DB) open(ctx context.Context) (unchecked []engine.Table, err error) {
	chainID := db.genesis.ChainID()
	if _, err = datafolder.ReadFormat(db.folder, chainID); err != nil {
		return nil, err
	}
	if db.lock, err = datafolder.Lock(db.folder); err != nil {
		return nil, err
	}
	// Only now can nobody else change it.
	if db.format, err = datafolder.ReadFormat(db.folder, chainID); err != nil {
		return nil, err
	}
	founding, found := db.format.Generation == 0, datafolder.Inspection{Level: datafolder.Level{Generation: 1}}
	if !founding {
		if found, err = datafolder.Admit(ctx, db.folder, db.format.Generation, db.options); err != nil {
			return nil, err
		}
	}
	// This comes first, so that no format file is ever beside the watermark of another database.
	if err = db.watermark.Open(db.folder, db.options.Home, found.Level); err != nil {
		return nil, diskio.WriteFailed(err)
	}
	if founding {
		db.format.Generation = 1
		if err = datafolder.WriteFormat(db.folder, db.format); err != nil {
			return nil, err
		}
	}
	if err = datafolder.Sweep(db.folder, db.format.Generation); err != nil {
		return nil, err
	}
	e, err := engine.Open(datafolder.Generation(db.folder, db.format.Generation), db.options, false)
	if err != nil {
		return nil, err
	}
	db.engines.Replace(e)
	db.watermark.Follow(e, db.format.Generation)
	db.ledger, err = db.resume(e)
	return found.Tables, err
}

// resume gives the ledger that the database holds, or founds one.
func (db *DB) resume(e *engine.Engine) (*ledger.Ledger, error) {
	store := ledgerStore{db.engines, &db.blocks, func(v protocol.Version) error { return datafolder.RaiseFormat(db.folder, &db.format, v) }}
	r := e.Live()
	at, err := r.Position()
	if errors.Is(err, ErrNotFound) {
		store.blocks.resume(chain.Ref{}, nil, nil)
		founded, err := ledger.Found(db.genesis, store)
		e.Tree.Tree = founded.Tree()
		return founded, err
	}
	if err != nil {
		return nil, err
	}
	// The folder may be of format 1, which the first release must refuse before its tree is changed.
	if err := store.raiseFormat(at.Validators.Protocol); err != nil {
		return nil, err
	}
	floor, errFloor := r.StoredFloor()
	blocks, errBlocks := r.BlocksAbove(at.Header.Height)
	certified, errCertified := r.OptionalCertificate(records.CertifiedKey)
	if err := errors.Join(errFloor, errBlocks, errCertified); err != nil {
		return nil, err
	}
	e.Floor.Store(floor)
	e.Gaps.Begin(at.LastVersion())
	store.blocks.resume(at.Ref(), blocks, certified)
	// Earlier releases could save the whole tree in this file. Its room is better spent on pages.
	for _, name := range []string{"state.tree", "state.tree.new"} {
		_ = e.Folder.FS.Remove(e.Folder.Path(name)) // Nothing reads it, so it does no harm if it stays.
	}
	err = e.Tree.Recover(e, at.Summary)
	return ledger.Resume(db.genesis, store, at, e.Tree.Tree), err
}

// Ledger is the ledger above the storage. It stays the same through snapshots.
func (db *DB) Ledger() *ledger.Ledger { return db.ledger }

// Close waits for the reads in progress. Later calls of any method give an error.
func (db *DB) Close() error {
	db.stop()
	db.background.Wait()
	db.upkeep.close()
	db.closing.Lock()
	defer db.closing.Unlock()
	e, lock := db.engines.Replace(nil), db.lock
	db.lock = nil
	var err error
	if e != nil {
		// After this sync the watermark covers every write, so any later loss shows.
		e.Users.Wait()
		err = errors.Join(e.Sync(), e.Close())
	}
	err = errors.Join(err, db.watermark.Close())
	if lock != nil {
		err = errors.Join(err, lock.Close())
	}
	return err
}

// DiskUsage is the size of the database's files.
func (db *DB) DiskUsage() uint64 {
	e, err := db.engines.Use()
	if err != nil {
		return 0
	}
	defer e.Users.Done()
	return e.Metrics().DiskSpaceUsage() + e.Tree.DiskUsage() + e.Bodies.DiskUsage()
}

// FreeBytes is the room on the data folder's disk.
func (db *DB) FreeBytes() (uint64, error) {
	usage, err := db.folder.FS.GetDiskUsage(db.folder.Dir)
	return usage.AvailBytes, err
}

// Trust has a stopped replica take its data folder for the latest, whatever its watermarks say. Other damage is
// still an error. It changes nothing in a folder with no vote state, and fails if that one is in doubt, since the doubt would stay.
func Trust(dir string, genesis *ledger.Genesis, options Options) (hasVotes bool, err error) {
	err = datafolder.WithInspected(dir, genesis, options, func(f diskio.Folder, found datafolder.Inspection, o *Options) error {
		if hasVotes = found.HasVotes; !hasVotes && found.Doubt != datafolder.NoDoubt {
			return errors.New("the keys may have been used, and it holds no record of their votes, as after a restore, so there is nothing to trust")
		} else if !hasVotes {
			return nil
		}
		var w datafolder.Watermark
		return errors.Join(w.Open(f, o.Home, datafolder.Level{Generation: found.Generation, BadTable: found.BadTable}), w.Close())
	})
	return hasVotes, err
}
