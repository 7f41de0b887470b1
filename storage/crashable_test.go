package storage

import (
	"errors"
	"io"
	"sync"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// A crashableDisk may be cloned while it is in use. Pebble's may not: these three
// calls take its read lock twice, so a clone that comes between deadlocks both.
type crashableDisk struct {
	*vfs.MemFS
	cloning sync.Mutex
}

func newCrashableDisk() *crashableDisk { return &crashableDisk{MemFS: vfs.NewCrashableMem()} }

func (d *crashableDisk) CrashClone(config vfs.CrashCloneCfg) *vfs.MemFS {
	d.cloning.Lock()
	defer d.cloning.Unlock()
	return d.MemFS.CrashClone(config)
}

func (d *crashableDisk) Lock(name string) (io.Closer, error) {
	d.cloning.Lock()
	defer d.cloning.Unlock()
	return d.MemFS.Lock(name)
}

func (d *crashableDisk) Link(from, to string) error {
	d.cloning.Lock()
	defer d.cloning.Unlock()
	return d.MemFS.Link(from, to)
}

func (d *crashableDisk) ReuseForWrite(from, to string, category vfs.DiskWriteCategory) (vfs.File, error) {
	d.cloning.Lock()
	defer d.cloning.Unlock()
	return d.MemFS.ReuseForWrite(from, to, category)
}

func TestADiskInUseCanBeCloned(t *testing.T) {
	disk, done := newCrashableDisk(), make(chan struct{})
	defer close(done)
	go func() {
		for {
			select {
			case <-done:
				return
			default:
				disk.CrashClone(vfs.CrashCloneCfg{})
			}
		}
	}()
	for range 20_000 {
		lock, err := disk.Lock("a")
		if err == nil {
			err = errors.Join(lock.Close(), disk.Link("a", "b"))
		}
		if err != nil {
			t.Fatal(err)
		}
		if file, err := disk.ReuseForWrite("b", "a", vfs.WriteCategoryUnspecified); err != nil || file.Close() != nil {
			t.Fatal(err)
		}
	}
}
