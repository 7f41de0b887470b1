// Package diskio writes files so that they survive a crash, and names the ways in which a disk fails.
package diskio

import (
	"errors"
	"hash/crc32"
	"io"
	"math"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// A Folder is a replica's data folder.
type Folder struct {
	FS  vfs.FS
	Dir string
}

func (f Folder) Path(name string) string { return f.FS.PathJoin(f.Dir, name) }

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

// FreeBytes takes a disk that cannot be measured for an empty one.
func (f Folder) FreeBytes() int64 {
	usage, err := f.FS.GetDiskUsage(f.Dir)
	if err != nil {
		return math.MaxInt64
	}
	return int64(min(usage.AvailBytes, math.MaxInt64))
}

// The files beside the database end their records with a CRC-32C.
var Castagnoli = crc32.MakeTable(crc32.Castagnoli)

// ChecksumBytes is the size of that checksum.
const ChecksumBytes = 4
