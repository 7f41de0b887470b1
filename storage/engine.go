package storage

import (
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
)

const memTableBytes = 16 << 20

// An engine is one generation's Pebble database.
type engine struct {
	*pebble.DB
	folder  folder
	options *Options
	// floor is the highest height whose body is gone. It rises before anything goes.
	floor atomic.Uint64
	ids   idFilters
	heavy heavyKeys
	tree  *storedTree
	// ordering keeps batches in the order of their numbers, of which serial is the last.
	ordering sync.Mutex
	serial   uint64
	// synced hears the number of each batch that is on the disk with all before it.
	synced func(serial uint64)
	// users counts those who may still touch it, since Pebble panics once closed.
	users sync.WaitGroup
}

func openEngine(f folder, options *Options, readOnly bool) (*engine, error) {
	log, room := newPebbleLogger(options), &tableRoomFS{FS: guardedFS{f.fs, f.dir, options.fatal}, options: options}
	defer room.opened.Store(true)
	o := &pebble.Options{
		FS: bufferedFS{room}, Comparer: keyOrder, Logger: log, ReadOnly: readOnly, FormatMajorVersion: pebble.FormatTableFormatV6,
		// Pebble takes its memtables' room out of the cache.
		CacheSize: options.CacheBytes + 2*memTableBytes, MemTableSize: memTableBytes, MemTableStopWritesThreshold: 3,
		// Ids and keys come in no order, so each compaction of level 0 rewrites all of the
		// level below. It is kept small, and takes sixteen flushes at a time.
		L0CompactionThreshold: 32, L0StopWritesThreshold: 64, LBaseMaxBytes: 64 << 20, FlushDelayDeleteRange: 10 * time.Second,
		EventListener: &pebble.EventListener{
			BackgroundError: func(err error) { log.Errorf("%v", err) },
			DataCorruption:  func(info pebble.DataCorruptionInfo) { options.corrupt(damagedTable(f.fs, info.Path, info.Details)) },
		},
	}
	o.TargetFileSizes = [7]int64{16 << 20, 16 << 20, 16 << 20, 32 << 20, 64 << 20, 64 << 20, 64 << 20}
	// The low threshold gives a large record a block of its own, so that its neighbours are read without it.
	o.Levels[0] = pebble.LevelOptions{BlockSize: 8 << 10, BlockSizeThreshold: 1, IndexBlockSize: 64 << 10, FilterPolicy: bloom.FilterPolicy(10)}
	// A file's filter is read whole. Those of the last two levels outgrow the cache, and each is a hundred times the block that it spares.
	o.Levels[5].FilterPolicy = pebble.NoFilterPolicy
	o.ApplyCompressionSettings(func() pebble.DBCompressionSettings { return pebble.DBCompressionNone })
	o.EventListener.FlushBegin = room.flushBegan
	o.Experimental.SpanPolicyFunc = separateTables
	o.Experimental.ReadSamplingMultiplier = -1 // Reading an idle ledger must not start compactions.
	o.FileCache = openTables.acquire()
	db, err := pebble.Open(f.dir, o)
	if pebble.IsCorruptionError(err) {
		err = damaged("%v", err)
	}
	if err != nil {
		openTables.release()
		return nil, err
	}
	e := &engine{DB: db, folder: f, options: options, tree: newStoredTree(folder{f.fs, f.path(pagesFolder)}, options), synced: func(uint64) {}}
	if e.serial, err = e.live().lastSerial(); err != nil {
		return nil, errors.Join(err, e.close())
	}
	return e, nil
}

// separateTables keeps each large table in files of its own. Those that only grow
// at the end then move down the levels without being rewritten.
func separateTables(start []byte) (_ pebble.SpanPolicy, end []byte, _ error) {
	for _, table := range []byte{bodyTable, leavesTable, idTable, itemTable, outcomeTable} {
		if len(start) == 0 || start[0] < table {
			return pebble.SpanPolicy{}, []byte{table}, nil
		}
	}
	return pebble.SpanPolicy{}, nil, nil
}

// newBatch makes room for size bytes. Pebble panics on a batch that was given less
// room than its header takes.
func (e *engine) newBatch(size int) *pebble.Batch { return e.NewBatchWithSize(size + 1024) }

// start numbers a batch, puts it in the log and makes it visible. The caller must then call
// finish, which closes the batch and, if it is durable, waits until it and all before it are on the disk.
func (e *engine) start(batch *pebble.Batch, durable bool) (finish func() error, err error) {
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
			e.synced(serial)
		}
		return err
	}, nil
}

func (e *engine) write(batch *pebble.Batch, durable bool) error {
	finish, err := e.start(batch, durable)
	if err != nil {
		return err
	}
	return finish()
}

// sync makes all that was written durable.
func (e *engine) sync() error { return e.write(e.NewBatch(), true) }

func (e *engine) close() error {
	e.users.Wait()
	defer openTables.release()
	return errors.Join(e.tree.close(), e.Close())
}
