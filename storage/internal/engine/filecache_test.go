package engine

import (
	"errors"
	"fmt"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
)

func TestTablesTakeOnlyTheirShareOfTheLimitOnOpenFiles(t *testing.T) {
	var given syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &given); err != nil {
		t.Fatal(err)
	}
	if err := syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: 128, Max: given.Max}); err != nil {
		t.Fatal(err)
	}
	shared := openTables // Other tests' crashed engines still hold it, at its first size.
	openTables = new(sharedFileCache)
	t.Cleanup(func() { openTables, _ = shared, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &given) })
	const tables = 50
	e := bareEngine(t, vfs.NewMem())
	for i := range tables {
		key := fmt.Sprint("record ", i)
		if err := errors.Join(e.Set([]byte(key), nil, pebble.NoSync), e.Flush()); err != nil || !holdsRecord(e.Live(), key) {
			t.Fatalf("%s was lost: %v", key, err)
		}
	}
	if m := e.Metrics(); m.Total().TablesCount != tables || m.FileCache.TableCount > 128/4 {
		t.Errorf("%d of %d tables are open", m.FileCache.TableCount, m.Total().TablesCount)
	}
}
