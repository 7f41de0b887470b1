package storagetest

import (
	"errors"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
)

func TestADiskInUseCanBeCloned(t *testing.T) {
	disk, done := NewCrashableDisk(), make(chan struct{})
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
