package engine

import (
	"bytes"
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/kauri-ledger/kauri/storage/internal/config"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
	"github.com/kauri-ledger/kauri/storage/internal/records"
	"github.com/kauri-ledger/kauri/storage/internal/storagetest"
)

func bareEngine(t *testing.T, fs vfs.FS) *Engine {
	t.Helper()
	options := storagetest.Quiet(config.Options{FS: fs})
	e, err := Open(diskio.Folder{FS: fs, Dir: "/"}, options.WithDefaults(), false)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = e.Close() })
	return e
}

func writeRecord(t *testing.T, e *Engine, key string, size int) {
	t.Helper()
	batch := e.SizedBatch(size)
	records.Set(batch, []byte(key), bytes.Repeat([]byte{1}, size))
	if err := e.Write(batch, false); err != nil {
		t.Fatal(err)
	}
}

func holdsRecord(r records.Reader, key string) bool {
	return r.Peek([]byte(key), func([]byte) error { return nil }) == nil
}

// Commits are not synced, and count on the next vote's sync. A batch of over half a
// memtable takes another way through Pebble, and starts a new log.
func TestOneSyncCoversEveryWriteBeforeIt(t *testing.T) {
	for _, size := range []int{10, memTableBytes/2 + 1} {
		fs := storagetest.NewCrashableDisk()
		e := bareEngine(t, fs)
		writeRecord(t, e, "first", 10)
		if holdsRecord(bareEngine(t, fs.CrashClone(vfs.CrashCloneCfg{})).Live(), "first") {
			t.Fatal("a power cut loses nothing, so this shows nothing")
		}
		writeRecord(t, e, "second", size)
		writeRecord(t, e, "third", 10)
		if err := e.Sync(); err != nil {
			t.Fatal(err)
		}
		after := bareEngine(t, fs.CrashClone(vfs.CrashCloneCfg{})).Live()
		if !holdsRecord(after, "first") || !holdsRecord(after, "second") || !holdsRecord(after, "third") {
			t.Errorf("a write was lost around one of %d bytes", size)
		}
	}
}

// A table of any size is whole on the disk before Pebble lets go of the log that it replaces.
func TestAFlushedTableSurvivesAPowerCut(t *testing.T) {
	for _, size := range []int{10, tableWriteBytes - 100, 20 * tableWriteBytes} {
		fs := storagetest.NewCrashableDisk()
		e := bareEngine(t, fs)
		writeRecord(t, e, "flushed", size)
		if err := e.Flush(); err != nil {
			t.Fatal(err)
		}
		if !holdsRecord(bareEngine(t, fs.CrashClone(vfs.CrashCloneCfg{})).Live(), "flushed") {
			t.Errorf("a record of %d bytes was lost", size)
		}
	}
}

// With an older format, damage to a synced vote would pass for the torn end of the log.
func TestTheLogRecordsHowFarItWasSynced(t *testing.T) {
	if format := bareEngine(t, vfs.NewMem()).FormatMajorVersion(); format < pebble.FormatWALSyncChunks {
		t.Errorf("the format is %v", format)
	}
}

func TestAViewKeepsWhatIsPrunedAndCompactedUnderIt(t *testing.T) {
	e := bareEngine(t, vfs.NewMem())
	writeRecord(t, e, "body", 10)
	view := e.NewSnapshot()
	defer view.Close()
	err := errors.Join(e.DeleteRange([]byte("b"), []byte("c"), pebble.NoSync), e.Flush(), e.Compact(t.Context(), []byte("b"), []byte("c"), false))
	if err != nil || !holdsRecord(records.Reader{Source: view}, "body") || holdsRecord(e.Live(), "body") {
		t.Errorf("the view lost the record, or the database kept it (%v)", err)
	}
}

// The scrub knows only whole tables, so it would pass over values that Pebble kept in blob files.
func TestEveryValueIsInATable(t *testing.T) {
	if format := bareEngine(t, vfs.NewMem()).FormatMajorVersion(); format >= pebble.FormatValueSeparation {
		t.Errorf("the format is %v", format)
	}
}

// An overtakingFS calls overtake after each read of a log.
type overtakingFS struct {
	vfs.FS
	overtake func()
}

func (o *overtakingFS) Open(name string, options ...vfs.OpenOption) (vfs.File, error) {
	file, err := o.FS.Open(name, options...)
	if err != nil || !strings.HasSuffix(name, ".log") {
		return file, err
	}
	return overtakenFile{file, o.overtake}, nil
}

type overtakenFile struct {
	vfs.File
	overtake func()
}

func (f overtakenFile) Read(b []byte) (int, error) {
	defer f.overtake()
	return f.File.Read(b)
}

func TestACheckpointIsSoundThoughWritesOvertakeItsCopyOfAReusedLog(t *testing.T) {
	fs := &overtakingFS{FS: vfs.NewMem()}
	e := bareEngine(t, fs)
	for range 3 {
		writeRecord(t, e, "stale", 150<<10)
		if err := e.Flush(); err != nil {
			t.Fatal(err)
		}
	}
	writeRecord(t, e, "before", 10)
	fs.overtake = sync.OnceFunc(func() {
		for range 4 {
			writeRecord(t, e, "meanwhile", 30<<10)
			if err := e.Sync(); err != nil {
				t.Error(err)
			}
		}
	})
	if err := e.LinkCheckpoint(e.Folder, "copy", func() error { return nil }); err != nil {
		t.Fatal(err)
	}
	if !holdsRecord(e.Live(), "meanwhile") {
		t.Fatal("nothing was written during the copy, so this shows nothing")
	}
	err := With(e.Folder.Sub("copy"), e.Options, true, func(copied *Engine) error {
		return copied.Live().Peek([]byte("before"), func([]byte) error { return nil })
	})
	if err != nil {
		t.Error(err)
	}
}

// A table keeps a record's older value in a block apart, which Pebble reads only once it has found the key.
func TestAValueThatCannotBeReadIsNotTakenForAnEmptyOne(t *testing.T) {
	var failing atomic.Bool
	e := bareEngine(t, errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		if failing.Load() && op.Kind == errorfs.OpFileReadAt {
			return errorfs.ErrInjected
		}
		return nil
	})))
	writeRecord(t, e, "key", 10)
	view := e.NewSnapshot()
	defer view.Close()
	writeRecord(t, e, "key", 20)
	// This read brings all but that block into the cache.
	if err := e.Flush(); err != nil || !holdsRecord(e.Live(), "key") {
		t.Fatalf("the record is not there (%v)", err)
	}
	failing.Store(true)
	err := records.Reader{Source: view}.Peek([]byte("key"), func(value []byte) error {
		t.Errorf("it read %q", value)
		return nil
	})
	if !errors.Is(err, errorfs.ErrInjected) {
		t.Errorf("got %v", err)
	}
}
