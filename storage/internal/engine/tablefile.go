package engine

import (
	"bufio"
	"errors"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const tableWriteBytes = 128 << 10

// A bufferedFS writes Pebble's tables in large pieces. Pebble writes them a block
// at a time, which costs the kernel about four times as much.
type bufferedFS struct{ vfs.FS }

func (b bufferedFS) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := b.FS.Create(name, category)
	if err != nil || !strings.HasSuffix(name, ".sst") {
		return file, err
	}
	return tableFile{file, bufio.NewWriterSize(file, tableWriteBytes)}, nil
}

func (b bufferedFS) Unwrap() vfs.FS { return b.FS }

// A tableFile is written once, from start to end, and read only after it is closed.
type tableFile struct {
	vfs.File
	buffer *bufio.Writer
}

func (f tableFile) Write(b []byte) (int, error) { return f.buffer.Write(b) }

func (f tableFile) SyncTo(length int64) (full bool, err error) {
	if err := f.buffer.Flush(); err != nil {
		return false, err
	}
	return f.File.SyncTo(length)
}

func (f tableFile) Sync() error     { return f.afterFlush(f.File.Sync) }
func (f tableFile) SyncData() error { return f.afterFlush(f.File.SyncData) }
func (f tableFile) Close() error    { return errors.Join(f.buffer.Flush(), f.File.Close()) }

func (f tableFile) afterFlush(sync func() error) error {
	if err := f.buffer.Flush(); err != nil {
		return err
	}
	return sync()
}
