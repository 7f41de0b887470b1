package storage

import (
	"errors"
	"math"
	"strings"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	// logFileBytes is what Pebble sets aside for each new file of its log.
	logFileBytes = memTableBytes * 11 / 10
	// tableRetryPause spaces out the attempts at a table that failed. Pebble itself never waits between them.
	tableRetryPause = time.Second
)

// These are Pebble's names for the two kinds of work that write tables.
const flushWrites, compactionWrites vfs.DiskWriteCategory = "pebble-memtable-flush", "pebble-compaction"

var errNoRoom = errors.New("the disk lacks the room for a compaction, which will be tried again")

// freeBytes takes a disk that cannot be measured for an empty one.
func (f folder) freeBytes() int64 {
	usage, err := f.fs.GetDiskUsage(f.dir)
	if err != nil {
		return math.MaxInt64
	}
	return int64(min(usage.AvailBytes, math.MaxInt64))
}

// lastRoom is the part of the spare room that background work must leave. The log needs it, since a failed write to that is fatal.
func (o *Options) lastRoom() int64 { return min(o.SpareDiskBytes/2, logFileBytes+memTableBytes) }

// A tableRoomFS keeps Pebble's tables from filling the disk. A compaction fails before it takes the last room,
// and a table that fails gives its room back at once.
type tableRoomFS struct {
	vfs.FS
	options *Options
	// opened is set once Pebble's Open has returned. Open would try to flush the log for ever, so until then a failed flush is fatal.
	opened atomic.Bool
	failed atomic.Bool
	// flushed lists the tables of the flush under way. Only one runs at a time.
	flushed []string
}

func (r *tableRoomFS) flushBegan(pebble.FlushInfo) { r.flushed = nil }

// failStart removes what the flush has written, or each attempt to start would leave less room for the next.
func (r *tableRoomFS) failStart(err error) {
	for _, name := range r.flushed {
		_ = r.Remove(name) // The first error is the cause.
	}
	die(r.options.fatal, writeFailed(err))
}

func (r *tableRoomFS) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	if !strings.HasSuffix(name, ".sst") {
		return r.FS.Create(name, category)
	}
	if r.failed.Swap(false) {
		time.Sleep(tableRetryPause)
	}
	file, err := r.FS.Create(name, category)
	table := roomyTable{file, r, name, category}
	if category == flushWrites {
		r.flushed = append(r.flushed, name)
	}
	if err != nil {
		return nil, table.check(err)
	}
	return table, nil
}

func (r *tableRoomFS) Unwrap() vfs.FS { return r.FS }

type roomyTable struct {
	vfs.File
	fs       *tableRoomFS
	name     string
	category vfs.DiskWriteCategory
}

func (t roomyTable) check(err error) error {
	if err == nil {
		return nil
	}
	t.fs.failed.Store(true)
	_ = t.fs.Remove(t.name) // No manifest names it yet. Pebble would remove it too, but only later.
	if t.category == flushWrites && !t.fs.opened.Load() {
		t.fs.failStart(err)
	}
	return err
}

func (t roomyTable) Write(b []byte) (int, error) {
	if t.category == compactionWrites && (folder{t.fs, t.fs.PathDir(t.name)}).freeBytes()-int64(len(b)) < t.fs.options.lastRoom() {
		return 0, t.check(errNoRoom)
	}
	n, err := t.File.Write(b)
	return n, t.check(err)
}

func (t roomyTable) SyncTo(length int64) (bool, error) {
	full, err := t.File.SyncTo(length)
	return full, t.check(err)
}

func (t roomyTable) Sync() error     { return t.check(t.File.Sync()) }
func (t roomyTable) SyncData() error { return t.check(t.File.SyncData()) }
