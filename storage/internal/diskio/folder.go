// Package diskio writes files so that they survive a crash, and names the ways in which a disk fails.
package diskio

import (
	"errors"
	"hash/crc32"
	"io"
	"math"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// A Folder is a directory on a file system, which in tests is in memory.
type Folder struct {
	FS  vfs.FS
	Dir string
}

func (f Folder) Path(name string) string { return f.FS.PathJoin(f.Dir, name) }

// Sub is the folder of a name in this one, and Parent is the folder that holds this one.
func (f Folder) Sub(name string) Folder { return Folder{f.FS, f.Path(name)} }
func (f Folder) Parent() Folder         { return Folder{f.FS, f.FS.PathDir(f.Dir)} }

// ReadFile reads a file, up to limit bytes of it.
func (f Folder) ReadFile(name string, limit int64) ([]byte, error) {
	file, err := f.FS.Open(f.Path(name))
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.LimitReader(file, limit))
}

// WriteFile is Replace for content that is already in memory.
func (f Folder) WriteFile(name string, content []byte) error {
	return f.Replace(name, func(w io.Writer) error {
		_, err := w.Write(content)
		return err
	})
}

// Replace writes a file so that a crash leaves the old one or the new one.
func (f Folder) Replace(name string, write func(io.Writer) error) error {
	temporary := f.Path(name + ".new")
	created, err := f.FS.Create(temporary, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	// Syncing as it goes keeps a large file from stalling the log's syncs at the end.
	file := vfs.NewSyncingFile(created, vfs.SyncingFileOptions{BytesPerSync: 1 << 20})
	if err = write(file); err == nil {
		err = file.Sync()
	}
	if err = errors.Join(err, file.Close()); err != nil {
		_ = f.FS.Remove(temporary)
		return err
	}
	if err := f.FS.Rename(temporary, f.Path(name)); err != nil {
		return err
	}
	return f.Sync()
}

func (f Folder) Sync() error {
	dir, err := f.FS.OpenDir(f.Dir)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

// FreeBytes is the room on the disk. A disk that cannot be measured is taken to have ample room.
func (f Folder) FreeBytes() int64 {
	usage, err := f.FS.GetDiskUsage(f.Dir)
	if err != nil {
		return math.MaxInt64
	}
	return int64(min(usage.AvailBytes, math.MaxInt64))
}

// Castagnoli is the table of the CRC-32C that ends each record in the files beside the database.
var Castagnoli = crc32.MakeTable(crc32.Castagnoli)

// ChecksumBytes is the size of that checksum.
const ChecksumBytes = 4

// A WriterFunc is an io.Writer that takes all that it is given, or fails.
type WriterFunc func([]byte) error

func (write WriterFunc) Write(b []byte) (int, error) { return len(b), write(b) }
