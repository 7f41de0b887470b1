package storage

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage/internal/config"
	"github.com/kauri-ledger/kauri/storage/internal/datafolder"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
	"github.com/kauri-ledger/kauri/storage/internal/engine"
	"github.com/kauri-ledger/kauri/storage/internal/prune"
	"github.com/kauri-ledger/kauri/storage/internal/records"
	"github.com/kauri-ledger/kauri/storage/internal/storagetest"
)

const mib, spareMiB = 1 << 20, 128

// A sizedDisk has a capacity that its files count against, and remembers the least that was ever free.
type sizedDisk struct {
	vfs.FS
	files    *vfs.MemFS
	capacity atomic.Int64

	mu    sync.Mutex
	least int64
}

func newSizedDisk() *sizedDisk {
	d := &sizedDisk{files: vfs.NewMem()}
	d.capacity.Store(1 << 40)
	d.FS = errorfs.Wrap(d.files, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind == errorfs.OpFileWrite && d.free() <= 0 {
			return syscall.ENOSPC
		}
		return nil
	}))
	return d
}

func (d *sizedDisk) used(path string) (size int64) {
	info, err := d.files.Stat(path)
	if err != nil {
		return 0 // It has just been removed.
	}
	if !info.IsDir() {
		return info.Size()
	}
	names, _ := d.files.List(path)
	for _, name := range names {
		size += d.used(d.PathJoin(path, name))
	}
	return size
}

func (d *sizedDisk) free() int64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	free := max(d.capacity.Load()-d.used("/data"), 0)
	d.least = min(d.least, free)
	return free
}

func (d *sizedDisk) GetDiskUsage(string) (vfs.DiskUsage, error) {
	return vfs.DiskUsage{AvailBytes: uint64(d.free())}, nil
}

// leave resizes the disk so that so much is free.
func (d *sizedDisk) leave(free int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.capacity.Store(d.used("/data") + free)
	d.least = free
}

func (d *sizedDisk) leastFree() int64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.least
}

func (d *sizedDisk) tables(data diskio.Folder) int {
	names, _ := d.List(datafolder.Generation(data, 1).Dir)
	return strings.Count(strings.Join(names, " "), ".sst")
}

// filled commits blocks that each put a value of 1 MiB at one of so many keys, in turn. It then restarts with a retention of one block.
func filled(t *testing.T, blocks, keys int) (fixture, *sizedDisk, *storagetest.LogBuffer) {
	if testing.Short() && blocks > 50 {
		t.Skip("the race detector makes so many bytes slow")
	}
	disk, random := newSizedDisk(), rand.NewChaCha8([32]byte{})
	f := openAt(t, "/data", Options{FS: disk, SpareDiskBytes: spareMiB * mib})
	for i := range blocks {
		value := make([]byte, mib)
		_, _ = random.Read(value)
		// The keys come in no order, so that Pebble must merge their tables.
		put := txn.Op{Kind: txn.Put, Key: fmt.Sprint(i % keys * 7919 % 1000), Value: txn.Value{Data: value}}
		s, err := envelope.NewSubmission(f.ledger.Chain(), txn.Request{Transaction: txn.Transaction{Ops: []txn.Op{put}}}, envelope.Bearer{})
		f.Must(err)
		f.Commit(s)
	}
	f.Must(f.engine().Flush())
	f, log := f.restart()
	f.upkeep.pruner = prune.New(genesis.ChainID(), 1)
	f.engine().TestOnlyWaitForCleaning()
	return f, disk, log
}

func (f fixture) awaitPruned() {
	f.T.Helper()
	eventually(f.T.(*testing.T), "all is pruned", func() bool {
		f.tidy()
		return f.Lowest() == f.head().Header.Height
	})
}

func TestPruningThatWouldFreeNothingLeavesTheSpareRoomAlone(t *testing.T) {
	f, disk, log := filled(t, 40, 40)
	for _, free := range []int64{spareMiB - 4, spareMiB + 20} {
		disk.leave(free * mib)
		for range 3 {
			f.tidy()
		}
		if least := disk.leastFree(); least < (free-1)*mib {
			t.Errorf("of %d MiB that were free, pruning left %d", free, least/mib)
		}
	}
	if strings.Count(log.String(), "pruning waits for more free disk space") != 1 {
		t.Errorf("it did not say once why it waits: %s", log)
	}
	disk.leave(1 << 30)
	f.awaitPruned()
}

func TestPruningOfLiveValuesGoesAsFarAsItCanShortOfTheSpareRoom(t *testing.T) {
	f, disk, _ := filled(t, 100, 100)
	disk.leave((spareMiB + 100) * mib)
	f.tidy()
	if least := disk.leastFree() / mib; least < spareMiB || f.Lowest() < 10 {
		t.Errorf("it pruned below height %d, and free space fell to %d MiB", f.Lowest(), least)
	}
	f.audited()
}

func TestPruningGetsAFullDiskOutOfItsSpareRoom(t *testing.T) {
	// With twelve keys, each step copies values that a later one deletes.
	for _, keys := range []int{1, 12} {
		f, disk, log := filled(t, 100, keys)
		disk.leave((spareMiB - 10) * mib)
		f.awaitPruned()
		eventually(t, "the disk has room", func() bool {
			f.tidy()
			return disk.free() > spareMiB*mib*5/4
		})
		if least := disk.leastFree(); least < engine.LastRoom(f.options) {
			t.Errorf("with %d keys, free space fell to %d MiB: %s", keys, least/mib, log)
		}
	}
}

func TestPruningWaitsForAReadThatHoldsItsBodies(t *testing.T) {
	f, _, _ := filled(t, 90, 1)
	view := f.engine().NewSnapshot()
	f.tidy()
	lowest := f.Lowest()
	f.Must(view.Close())
	if lowest < 60 || lowest > 80 {
		t.Errorf("while no room could come back, it pruned up to height %d", lowest)
	}
	f.awaitPruned()
}

func TestACompactionLeavesRoomForTheLogAndFailsInOneLine(t *testing.T) {
	f, disk, log := filled(t, 12, 12)
	for height := uint64(4); height <= 12; height += 4 {
		f.Must(f.upkeep.pruner.Prune(t.Context(), f.engine(), height))
		f.Must(f.engine().Flush())
	}
	// Pebble might otherwise drop the pruned blocks at any moment, and so make the room that must be lacking.
	f.Must(f.engine().Compact(t.Context(), []byte{records.BlockTable}, []byte{records.BlockTable + 1}, false))
	eventually(t, "only tables in use are on the disk", func() bool {
		inUse, err := f.engine().Tables()
		return err == nil && len(inUse) == disk.tables(f.folder)
	})
	disk.leave(engine.LastRoom(f.options) + 2*mib)
	for range 2 {
		if err := f.engine().Compact(t.Context(), []byte{records.ItemTable}, []byte{records.ItemTable + 1}, false); !errors.Is(err, engine.ErrNoRoom) {
			t.Fatalf("a compaction with no room gave %v", err)
		}
	}
	f.Commit(f.Put("after", "1"))
	f.Must(f.Close())
	if least := disk.leastFree(); least < engine.LastRoom(f.options)-mib || strings.Count(log.String(), "failed in the background") != 1 {
		t.Errorf("free space fell to %d MiB, and the log is: %s", least/mib, log)
	}
}

func TestAStartWithNoRoomForItsLogFailsAtOnceAndTakesNone(t *testing.T) {
	disk := newSizedDisk()
	f := openAt(t, "/data", Options{FS: disk})
	for i := range 4 {
		f.Commit(f.Put(fmt.Sprint(i), strings.Repeat("v", mib/2)))
	}
	f.Must(f.Close())
	disk.leave(mib)
	before, ended, log := disk.tables(f.folder), make(chan error, 1), new(storagetest.LogBuffer)
	options := config.Options{FS: disk, Logger: log.Logger()}
	options.Fatal = func(err error) {
		ended <- err
		select {} // The process would have ended.
	}
	go func() {
		_, err := Open("/data", genesis, options)
		ended <- err
	}()
	eventually(t, "the start ends", func() bool { return len(ended) > 0 || log.String() != "" })
	if log.String() != "" {
		t.Fatalf("it logged %.500s", log)
	}
	if err := <-ended; !errors.Is(err, diskio.ErrWriteFailed) || !strings.Contains(err.Error(), "no space left") || disk.tables(f.folder) != before {
		t.Errorf("it gave %v, and left %d tables where there were %d", err, disk.tables(f.folder), before)
	}
}
