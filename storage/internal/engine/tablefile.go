package engine

import (
	"bufio"
	"errors"
	"strings"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/kauri-ledger/kauri/storage/internal/config"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
)

const (
	// LogFileBytes is what Pebble sets aside for each new file of its log.
	LogFileBytes = memTableBytes * 11 / 10
	// Pebble writes a table a block at a time, which costs the kernel about four times as much as pieces of tableWriteBytes.
	tableWriteBytes = 128 << 10
	// tableRetryPause spaces out the attempts at a table that failed. Pebble itself never waits between them.
	tableRetryPause = time.Second
)

// These are Pebble's names for the two kinds of work that write tables.
const flushWrites, compactionWrites vfs.DiskWriteCategory = "pebble-memtable-flush", "pebble-compaction"

var ErrNoRoom = errors.New("the disk lacks the room for a compaction, which will be tried again")

// LastRoom is the part of the spare room that background work must leave. The log needs it, since a failed write to that is fatal.
func LastRoom(o *config.Options) int64 { return min(o.SpareDiskBytes/2, LogFileBytes+memTableBytes) }

// A tableFS writes Pebble's tables in large pieces, and keeps them from filling the disk. A compaction
// fails before it takes the last room, and a table that fails gives its room back at once.
type tableFS struct {
	vfs.FS
	options *config.Options
	// opened is set once Pebble's Open has returned. Open would try to flush the log for ever, so until then a failed flush is fatal.
	opened atomic.Bool
	failed atomic.Bool
	// flushed lists the tables of the flush under way. Only one runs at a time.
	flushed []string
}

func (r *tableFS) flushBegan(pebble.FlushInfo) { r.flushed = nil }

// failStart removes what the flush has written, or each attempt to start would leave less room for the next.
func (r *tableFS) failStart(err error) {
	for _, name := range r.flushed {
		_ = r.Remove(name) // The first error is the cause.
	}
	die(r.options.Fatal, diskio.WriteFailed(err))
}

func (r *tableFS) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	if !strings.HasSuffix(name, ".sst") {
		return r.FS.Create(name, category)
	}
	if r.failed.Swap(false) {
		time.Sleep(tableRetryPause)
	}
	file, err := r.FS.Create(name, category)
	table := &tableFile{File: file, fs: r, name: name, category: category}
	if category == flushWrites {
		r.flushed = append(r.flushed, name)
	}
	if err != nil {
		return nil, table.check(err)
	}
	table.buffer = bufio.NewWriterSize(diskio.WriterFunc(table.writePiece), tableWriteBytes)
	return table, nil
}

func (r *tableFS) Unwrap() vfs.FS { return r.FS }

// A tableFile is written once, from start to end, and read only after it is closed.
type tableFile struct {
	vfs.File
	buffer   *bufio.Writer
	fs       *tableFS
	name     string
	category vfs.DiskWriteCategory
}

func (t *tableFile) check(err error) error {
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

func (t *tableFile) writePiece(b []byte) error {
	if t.category == compactionWrites && (diskio.Folder{FS: t.fs, Dir: t.name}).Parent().FreeBytes()-int64(len(b)) < LastRoom(t.fs.options) {
		return t.check(ErrNoRoom)
	}
	_, err := t.File.Write(b)
	return t.check(err)
}

func (t *tableFile) afterFlush(sync func() error) error {
	if err := t.buffer.Flush(); err != nil {
		return err
	}
	return t.check(sync())
}

func (t *tableFile) SyncTo(length int64) (full bool, err error) {
	if err := t.buffer.Flush(); err != nil {
		return false, err
	}
	full, err = t.File.SyncTo(length)
	return full, t.check(err)
}

func (t *tableFile) Write(b []byte) (int, error) { return t.buffer.Write(b) }
func (t *tableFile) Sync() error                 { return t.afterFlush(t.File.Sync) }
func (t *tableFile) SyncData() error             { return t.afterFlush(t.File.SyncData) }
func (t *tableFile) Close() error                { return errors.Join(t.buffer.Flush(), t.File.Close()) }
