// Package engine runs one Pebble database. It numbers its batches, guards its files, and checks its tables.
package engine

import (
	"errors"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	pebblerecord "github.com/cockroachdb/pebble/v2/record"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/storage/internal/config"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
	"github.com/kauri-ledger/kauri/storage/internal/packs"
	"github.com/kauri-ledger/kauri/storage/internal/pages"
	"github.com/kauri-ledger/kauri/storage/internal/records"
)

const memTableBytes = 16 << 20

// An Engine is one generation's Pebble database.
type Engine struct {
	*pebble.DB
	Folder  diskio.Folder
	Options *config.Options
	// Floor is the highest height whose block is gone. It rises before anything goes.
	Floor       atomic.Uint64
	IDs         idFilters
	LargeValues largeValues
	FirstWrites firstWrites
	Gaps        records.Gaps
	refs        records.Refs
	Tree        *pages.Tree
	Bodies      *packs.Store
	// ordering keeps batches in the order of their numbers, of which serial is the last.
	ordering sync.Mutex
	serial   uint64
	// flushes counts those that have ended, and sunkAt, which belongs to the upkeep, is that count when blocks were last sunk.
	flushes *atomic.Uint64
	sunkAt  uint64
	// Synced is called with the number of each batch that has reached the disk, with all those before it.
	Synced func(serial uint64)
	// Users counts those who may still touch it, since Pebble panics once closed.
	Users sync.WaitGroup
}

// Open opens the database in a folder, or makes an empty one. It fails if a batch is missing.
func Open(f diskio.Folder, options *config.Options, readOnly bool) (*Engine, error) {
	guarded := guardedFS{FS: f.FS, dir: f.Dir, fatal: options.Fatal, newest: new(atomic.Pointer[logFile])}
	log, tables := newPebbleLogger(options), &tableFS{FS: guarded, options: options}
	defer tables.opened.Store(true)
	o := &pebble.Options{
		FS: tables, Comparer: records.KeyOrder, Logger: log, ReadOnly: readOnly, FormatMajorVersion: pebble.FormatTableFormatV6,
		// Pebble takes its memtables' room out of the cache.
		CacheSize: options.CacheBytes + 2*memTableBytes, MemTableSize: memTableBytes, MemTableStopWritesThreshold: 3,
		// Ids and keys come in no order, so each compaction of level 0 rewrites all of the
		// level below. It is kept small, and takes sixteen flushes at a time.
		L0CompactionThreshold: 32, L0StopWritesThreshold: 64, LBaseMaxBytes: 64 << 20, FlushDelayDeleteRange: 10 * time.Second,
		EventListener: &pebble.EventListener{
			BackgroundError: func(err error) { log.Errorf("%v", err) },
			DataCorruption:  func(info pebble.DataCorruptionInfo) { options.Corrupt(damagedTable(f.FS, info.Path, info.Details)) },
		},
	}
	o.TargetFileSizes = [7]int64{16 << 20, 16 << 20, 16 << 20, 32 << 20, 64 << 20, 64 << 20, 64 << 20}
	// The low threshold gives a large record a block of its own, so that its neighbours are read without it.
	o.Levels[0] = pebble.LevelOptions{BlockSize: 8 << 10, BlockSizeThreshold: 1, IndexBlockSize: 64 << 10, FilterPolicy: bloom.FilterPolicy(10)}
	// A file's filter is read whole. Those of the last two levels outgrow the cache, and each is a hundred times the block that it spares.
	o.Levels[5].FilterPolicy = pebble.NoFilterPolicy
	o.ApplyCompressionSettings(func() pebble.DBCompressionSettings { return pebble.DBCompressionNone })
	flushes := new(atomic.Uint64)
	o.EventListener.FlushBegin, o.EventListener.FlushEnd = tables.flushBegan, func(pebble.FlushInfo) { flushes.Add(1) }
	o.Experimental.SpanPolicyFunc = separateTables
	// Pebble's own work keeps to one compaction at a time until writes are about to stop. The second lets dropped blocks go at once, with no wait for a long merge.
	o.CompactionConcurrencyRange = func() (lower, upper int) { return 1, 2 }
	o.Experimental.L0CompactionConcurrency, o.Experimental.CompactionDebtConcurrency = 48, math.MaxInt64
	o.Experimental.ReadSamplingMultiplier = -1 // Reading an idle ledger must not start compactions.
	o.FileCache = openTables.acquire()
	db, err := pebble.Open(f.Dir, o)
	if pebble.IsCorruptionError(err) {
		err = diskio.Damaged("%v", err)
	}
	if err != nil {
		openTables.release()
		return nil, err
	}
	e := &Engine{DB: db, Folder: f, Options: options, flushes: flushes, Tree: pages.New(f.Sub(pages.FolderName), options), Synced: func(uint64) {}}
	e.Gaps.View = func(read func(records.Reader) error) error {
		_, err := View(e, func(r records.Reader) (struct{}, error) { return struct{}{}, read(r) })
		return err
	}
	if e.serial, err = lastSerial(e.Live()); err == nil {
		e.Bodies, err = packs.Open(f.Sub(packs.FolderName))
	}
	if err != nil {
		return nil, errors.Join(err, e.Close())
	}
	return e, nil
}

// separateTables keeps each large table in files of its own. Those that only grow
// at the end then move down the levels without being rewritten.
func separateTables(start []byte) (_ pebble.SpanPolicy, end []byte, _ error) {
	for _, table := range []byte{records.BlockTable, records.LeavesTable, records.IDTable, records.ItemTable, records.OutcomeTable, records.BodyTable, records.MissingTable} {
		if len(start) == 0 || start[0] < table {
			return pebble.SpanPolicy{}, []byte{table}, nil
		}
	}
	return pebble.SpanPolicy{}, nil, nil
}

// SizedBatch makes room for size bytes. Pebble panics on a batch that was given less
// room than its header takes.
func (e *Engine) SizedBatch(size int) *pebble.Batch { return e.NewBatchWithSize(size + 1024) }

// Start numbers a batch, puts it in the log and makes it visible. The caller must then call
// finish, which closes the batch and, if it is durable, waits until it and all before it are on the disk.
func (e *Engine) Start(batch *pebble.Batch, durable bool) (finish func() error, err error) {
	e.ordering.Lock()
	defer e.ordering.Unlock()
	serial := e.serial + 1
	if numberBatch(batch, serial); durable {
		err = e.ApplyNoSyncWait(batch, pebble.Sync)
	} else {
		err = e.Apply(batch, pebble.NoSync)
	}
	if err != nil {
		return nil, err
	}
	e.serial = serial
	return func() error {
		defer batch.Close()
		if !durable {
			return nil
		}
		err := batch.SyncWait()
		if err == nil {
			e.Synced(serial)
		}
		return err
	}, nil
}

// Write is Start, followed at once by its finish.
func (e *Engine) Write(batch *pebble.Batch, durable bool) error {
	finish, err := e.Start(batch, durable)
	if err != nil {
		return err
	}
	return finish()
}

// Sync makes all that was written durable.
func (e *Engine) Sync() error { return e.Write(e.NewBatch(), true) }

// DropLeaves deletes the leaves that were logged up to a height.
func (e *Engine) DropLeaves(height uint64) error {
	batch := e.NewBatch()
	_ = batch.DeleteRange([]byte{records.LeavesTable}, records.NumberKey(records.LeavesTable, height+1), nil)
	return e.Write(batch, false)
}

// Close waits for the engine's users.
func (e *Engine) Close() error {
	e.Users.Wait()
	defer openTables.release()
	return errors.Join(e.Tree.Close(), e.DB.Close())
}

// Live reads whatever is newest. It suits records that pruning leaves alone.
func (e *Engine) Live() records.Reader {
	return records.Reader{Source: e.DB, Floor: e.Floor.Load(), Refs: &e.refs}
}

// With opens a database for the length of one call.
func With(f diskio.Folder, options *config.Options, readOnly bool, use func(*Engine) error) error {
	e, err := Open(f, options, readOnly)
	if err != nil {
		return err
	}
	return errors.Join(use(e), e.Close())
}

// LinkCheckpoint links the database's files into a new folder, which appears whole once ready has returned.
func (e *Engine) LinkCheckpoint(in diskio.Folder, name string, ready func() error) error {
	unfinished := in.Sub(name + ".new")
	err := e.link(unfinished)
	if err == nil {
		err = ready()
	}
	if err != nil {
		return errors.Join(err, in.FS.RemoveAll(unfinished.Dir))
	}
	return in.FS.Rename(unfinished.Dir, in.Path(name))
}

// link takes the bodies last, and lets none go meanwhile, so the copy has all that its records list.
func (e *Engine) link(to diskio.Folder) error {
	e.Bodies.Editing.Lock()
	defer e.Bodies.Editing.Unlock()
	if err := e.Checkpoint(to.Dir, pebble.WithFlushedWAL()); pebblerecord.IsInvalidRecord(err) {
		return diskio.Damaged("%s has a bad record", e.Folder.Path("MANIFEST-*"))
	} else if err != nil {
		return err
	}
	return e.Bodies.LinkInto(to.Sub(packs.FolderName))
}

// StoreBlocks adds blocks to a batch. Their bodies are on the disk when it returns, so no crash leaves a block without them.
func (e *Engine) StoreBlocks(batch *pebble.Batch, blocks []*chain.Block) error {
	if err := e.Bodies.Stage(blocks); err != nil {
		return diskio.WriteFailed(err)
	}
	for _, block := range blocks {
		records.StoreBlock(batch, block)
	}
	return nil
}
