package storage

// These hold Pebble to what the safety of votes and reads needs of it.

import (
	"bytes"
	"errors"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
)

func bareEngine(t *testing.T, fs vfs.FS) *engine {
	t.Helper()
	options := quiet(Options{fs: fs})
	e, err := openEngine(folder{fs, "/"}, options.withDefaults(), false)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = e.close() })
	return e
}

func writeRecord(t *testing.T, e *engine, key string, size int) {
	t.Helper()
	batch := e.newBatch(size)
	set(batch, []byte(key), bytes.Repeat([]byte{1}, size))
	if err := e.write(batch, false); err != nil {
		t.Fatal(err)
	}
}

func holdsRecord(r reader, key string) bool {
	return r.peek([]byte(key), func([]byte) error { return nil }) == nil
}

// Commits are not synced, and count on the next vote's sync. A batch of over half a
// memtable takes another way through Pebble, and starts a new log.
func TestOneSyncCoversEveryWriteBeforeIt(t *testing.T) {
	for _, size := range []int{10, memTableBytes/2 + 1} {
		fs := newCrashableDisk()
		e := bareEngine(t, fs)
		writeRecord(t, e, "first", 10)
		if holdsRecord(bareEngine(t, fs.CrashClone(vfs.CrashCloneCfg{})).live(), "first") {
			t.Fatal("a power cut loses nothing, so this shows nothing")
		}
		writeRecord(t, e, "second", size)
		writeRecord(t, e, "third", 10)
		if err := e.sync(); err != nil {
			t.Fatal(err)
		}
		after := bareEngine(t, fs.CrashClone(vfs.CrashCloneCfg{})).live()
		if !holdsRecord(after, "first") || !holdsRecord(after, "second") || !holdsRecord(after, "third") {
			t.Errorf("a write was lost around one of %d bytes", size)
		}
	}
}

// A table of any size is whole on the disk before Pebble lets go of the log that it replaces.
func TestAFlushedTableSurvivesAPowerCut(t *testing.T) {
	for _, size := range []int{10, tableWriteBytes - 100, 20 * tableWriteBytes} {
		fs := newCrashableDisk()
		e := bareEngine(t, fs)
		writeRecord(t, e, "flushed", size)
		if err := e.Flush(); err != nil {
			t.Fatal(err)
		}
		if !holdsRecord(bareEngine(t, fs.CrashClone(vfs.CrashCloneCfg{})).live(), "flushed") {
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
	if err != nil || !holdsRecord(reader{source: view}, "body") || holdsRecord(e.live(), "body") {
		t.Errorf("the view lost the record, or the database kept it (%v)", err)
	}
}
