// Package storage keeps a replica's blocks, state, indexes and vote state in Pebble.
//
// A block's body is written once, when the replica votes for it. Committing adds
// indexes that point into it. Every version of a key is kept until retention drops
// it, so a read at a height is consistent without any lock.
package storage

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/internal/files/logqueue"
	"github.com/kauri-ledger/kauri/ledger"
)

// Options tunes a DB. The zero value is ready to use.
type Options struct {
	// MemoryBytes is the budget of the whole replica, from which the caches are sized. The default is 384 MiB.
	MemoryBytes int64
	// CacheBytes is the size of the read cache, in place of its share of MemoryBytes.
	CacheBytes int64
	// SpareDiskBytes is the room that moving the state tree to the disk must leave free.
	SpareDiskBytes int64
	// Retain is how many recent blocks keep their bodies and the values that they
	// replaced. Zero keeps all.
	Retain uint64
	// Home, if set, is a folder that stays when the data folder is replaced. It gets a copy of the watermark.
	Home   string
	Logger *slog.Logger
	// fatal ends the process after a failed write or sync, or a corrupt file. It must
	// not return. The default logs the error and exits with status 1.
	fatal func(error)

	fs vfs.FS
	// snapshotChunk is the least size of a snapshot's chunks, but for the last of each kind.
	snapshotChunk int
	// corrupt hears of a bad checksum. The read that found it fails too.
	corrupt func(error)
	// saveTreeAfter is the fewest changed leaves that are worth saving the tree for.
	saveTreeAfter int64
	// pageSlack is how much the log of pages may hold beyond twice what is in use.
	pageSlack int64
	// idsAtOnce is how many ids a filter is filled with before other upkeep has its turn.
	idsAtOnce int
	// leavesAtOnce is how many leaves a start loads into the tree together. They come in no order, so more cost less each.
	leavesAtOnce int
	shares       shares
}

func (o Options) withDefaults() *Options {
	o.shares = cmp.Or(o.shares, shareOut(cmp.Or(o.MemoryBytes, defaultMemory)))
	o.CacheBytes, o.Logger = cmp.Or(o.CacheBytes, o.shares.cache), cmp.Or(o.Logger, slog.Default())
	// A save may write all the twigs in memory, so with more of them it comes less often.
	o.saveTreeAfter = cmp.Or(o.saveTreeAfter, max(o.shares.tree/750, 1<<17))
	o.snapshotChunk, o.pageSlack = cmp.Or(o.snapshotChunk, 1<<20), cmp.Or(o.pageSlack, 64<<20)
	o.idsAtOnce, o.leavesAtOnce = cmp.Or(o.idsAtOnce, 1<<22), cmp.Or(o.leavesAtOnce, 1<<18)
	if o.fs == nil {
		o.fs = vfs.Default
	}
	if o.fatal == nil {
		o.fatal = func(err error) {
			o.Logger.Error("the replica cannot go on", "error", err)
			logqueue.Flush()
			os.Exit(1)
		}
	}
	if o.corrupt == nil {
		o.corrupt = o.fatal
	}
	return &o
}

// A DB is an open data folder: a contract.Store, the store under its Ledger, and
// what the API reads. It is safe for concurrent use.
type DB struct {
	genesis *ledger.Genesis
	options *Options
	folder  folder
	format  format
	lock    io.Closer
	ledger  *ledger.Ledger

	engineSlot
	bodies    bodies
	upkeep    *upkeep
	watermark watermark
	checkpointer
	// stop ends the scrub and the answering of backups, which chores waits for.
	stop   context.CancelFunc
	chores sync.WaitGroup

	lastRules atomic.Pointer[decodedRules]
}

// Open opens a data folder, and founds the chain in it if it holds none. It does not
// touch a folder that is damaged, of another chain, or of a newer format.
func Open(dir string, genesis *ledger.Genesis, options Options) (*DB, error) {
	ctx, stop := context.WithCancel(context.Background())
	db := &DB{genesis: genesis, options: options.withDefaults(), stop: stop}
	db.folder = folder{db.options.fs, dir}
	db.upkeep = newUpkeep(db.folder, genesis.ChainID(), db.options)
	db.options.corrupt = db.watermark.rememberingBadTables(db.options.corrupt)
	unchecked, err := db.open(ctx)
	if err != nil {
		_ = db.Close()
		return nil, fmt.Errorf("data folder %s: %w", dir, err)
	}
	db.upkeep.leftover.leave(db.folder.staging(db.format), db.ledger.Head().Header.Height)
	db.upkeep.start(&db.engineSlot, db.ledger)
	in := db.engine.folder
	db.chores.Go(func() { scrub(ctx, db, in, unchecked, db.options) })
	checkpoints := &db.checkpointer
	checkpoints.db = db
	db.chores.Go(func() { checkpoints.run(ctx) })
	return db, nil
}

// open gives the tables that it had no time to check.
func (db *DB) open(ctx context.Context) (unchecked []table, err error) {
	chainID := db.genesis.ChainID()
	if _, err = db.folder.readFormat(chainID); err != nil {
		return nil, err
	}
	if db.lock, err = db.folder.lock(); err != nil {
		return nil, err
	}
	// Only now can nobody else change it.
	if db.format, err = db.folder.readFormat(chainID); err != nil {
		return nil, err
	}
	founding, found := db.format.Generation == 0, inspection{level: level{generation: 1}}
	if !founding {
		if found, err = db.folder.admit(ctx, db.format.Generation, db.options); err != nil {
			return nil, err
		}
	}
	// This comes first, so that no format file is ever beside the watermark of another database.
	if err = db.watermark.open(db.folder, db.options.Home, found.level); err != nil {
		return nil, writeFailed(err)
	}
	if founding {
		db.format.Generation = 1
		if err = db.folder.writeFormat(db.format); err != nil {
			return nil, err
		}
	}
	if err = db.folder.sweep(db.format.Generation); err != nil {
		return nil, err
	}
	if db.engine, err = openEngine(db.folder.generation(db.format.Generation), db.options, false); err != nil {
		return nil, err
	}
	db.watermark.follow(db.engine, db.format.Generation)
	raiseFormat := func(v protocol.Version) error { return db.folder.raiseFormat(&db.format, v) }
	db.ledger, err = db.engine.resume(db.genesis, ledgerStore{&db.engineSlot, &db.bodies, raiseFormat})
	return found.tables, err
}

// resume gives the ledger that the database holds, or founds one.
func (e *engine) resume(genesis *ledger.Genesis, store ledgerStore) (*ledger.Ledger, error) {
	r := e.live()
	at, err := r.position()
	if errors.Is(err, ErrNotFound) {
		store.bodies.resume(0, nil, nil)
		founded, err := ledger.Found(genesis, store)
		e.tree.Tree = founded.Tree()
		return founded, err
	}
	if err != nil {
		return nil, err
	}
	// The folder may be of format 1, which the first release must refuse before its tree is changed.
	if err := store.raiseFormat(at.Validators.Protocol); err != nil {
		return nil, err
	}
	floor, errFloor := r.storedFloor()
	blocks, errBlocks := r.blocksAbove(at.Header.Height)
	certified, errCertified := r.optionalCertificate(certifiedKey)
	if err := errors.Join(errFloor, errBlocks, errCertified); err != nil {
		return nil, err
	}
	e.floor.Store(floor)
	store.bodies.resume(at.Header.Height, blocks, certified)
	err = e.tree.load(e, at.Summary)
	return ledger.Resume(genesis, store, at, e.tree.Tree), err
}

// Ledger is the ledger above the storage. It stays the same through snapshots.
func (db *DB) Ledger() *ledger.Ledger { return db.ledger }

// Close waits for the reads in progress. Later calls of any method give an error.
func (db *DB) Close() error {
	db.stop()
	db.chores.Wait()
	db.upkeep.close()
	db.mu.Lock()
	e, lock := db.engine, db.lock
	db.engine, db.lock = nil, nil
	db.mu.Unlock()
	var err error
	if e != nil {
		// After this sync the watermark covers every write, so any later loss shows.
		e.users.Wait()
		err = errors.Join(e.sync(), e.close())
	}
	err = errors.Join(err, db.watermark.close())
	if lock != nil {
		err = errors.Join(err, lock.Close())
	}
	return err
}

// DiskUsage is the size of the database's files.
func (db *DB) DiskUsage() uint64 {
	e, err := db.use()
	if err != nil {
		return 0
	}
	defer e.users.Done()
	return e.Metrics().DiskSpaceUsage() + e.tree.diskUsage()
}
