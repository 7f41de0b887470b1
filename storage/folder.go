package storage

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
)

// firstFormat is that of the first release, which kept the state tree in one file. pagedFormat has pages instead.
const firstFormat, pagedFormat = 1, 2

// formatAt is the format of a folder whose chain has reached a protocol. It never rises sooner
// than it must, so that an operator can go back to the last release until the chain is upgraded.
func formatAt(v protocol.Version) int { return max(v.Format(), pagedFormat) }

const (
	formatFile       = "FORMAT"
	lockFile         = "LOCK"
	generationPrefix = "ledger-"
)

// A format is the file that says what a data folder holds. It is read before
// anything is opened, so a folder that is refused is not touched.
type format struct {
	Format int        `json:"format"`
	Chain  chain.Hash `json:"chain"`
	// Generation numbers the Pebble database in use. A snapshot builds the next one
	// beside it, and replacing this file switches over.
	Generation int `json:"generation"`
}

// A folder is a replica's data folder.
type folder struct {
	fs  vfs.FS
	dir string
}

func (f folder) path(name string) string { return f.fs.PathJoin(f.dir, name) }

func (f folder) generation(n int) folder {
	return folder{f.fs, f.path(generationPrefix + strconv.Itoa(n))}
}

// readFormat gives generation 0 for a folder that holds no ledger yet.
func (f folder) readFormat(chainID chain.Hash) (format, error) {
	file, err := f.fs.Open(f.path(formatFile))
	if errors.Is(err, fs.ErrNotExist) {
		names, _ := f.fs.List(f.dir) // A folder that is not there is empty, and locking reports the rest.
		if slices.ContainsFunc(names, func(name string) bool { return strings.HasPrefix(name, generationPrefix) }) {
			return format{}, damaged("its %s file is missing", formatFile)
		}
		return format{Format: pagedFormat, Chain: chainID}, nil
	}
	if err != nil {
		return format{}, err
	}
	defer file.Close()
	return decodeFormat(file, chainID)
}

func decodeFormat(file io.Reader, chainID chain.Hash) (found format, err error) {
	data, err := io.ReadAll(io.LimitReader(file, 4096))
	if err != nil {
		return found, err
	}
	var version struct{ Format int }
	switch {
	case json.Unmarshal(data, &version) == nil && version.Format > protocol.Newest.Format():
		err = fmt.Errorf("its %s file has format %d, and this version reads only up to %d: upgrade kauri", formatFile, version.Format, protocol.Newest.Format())
	case json.Unmarshal(data, &found) != nil || found.Format < firstFormat || found.Generation < 1:
		err = damaged("its %s file cannot be read", formatFile)
	case found.Chain != chainID:
		err = fmt.Errorf("its %s file names another chain, %s, but the genesis is that of %s", formatFile, found.Chain, chainID)
	}
	return found, err
}

func (f folder) writeFormat(content format) error {
	return f.replace(formatFile, func(w io.Writer) error { return json.NewEncoder(w).Encode(content) })
}

// replace writes a file so that a crash leaves the old one or the new one.
func (f folder) replace(name string, write func(io.Writer) error) error {
	temporary := f.path(name + ".new")
	created, err := f.fs.Create(temporary, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	// Syncing as it goes keeps a large file from stalling the log's syncs at the end.
	file := vfs.NewSyncingFile(created, vfs.SyncingFileOptions{BytesPerSync: 1 << 20})
	if err = write(file); err == nil {
		err = file.Sync()
	}
	if err = errors.Join(err, file.Close()); err != nil {
		_ = f.fs.Remove(temporary)
		return err
	}
	if err := f.fs.Rename(temporary, f.path(name)); err != nil {
		return err
	}
	return f.sync()
}

func (f folder) sync() error {
	dir, err := f.fs.OpenDir(f.dir)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

// lock makes the folder if need be, and keeps other processes out of it.
func (f folder) lock() (io.Closer, error) {
	if _, err := f.fs.Stat(f.dir); err != nil {
		if err := f.fs.MkdirAll(f.dir, 0o700); err != nil {
			return nil, err
		}
		if err := (folder{f.fs, f.fs.PathDir(f.dir)}).sync(); err != nil {
			return nil, err
		}
	}
	lock, err := f.fs.Lock(f.path(lockFile))
	if err != nil && (errors.Is(err, syscall.EAGAIN) || strings.Contains(err.Error(), "lock held")) {
		return nil, ErrInUse
	}
	return lock, err
}

// sweep removes what a crash left behind, and the generations before current. The
// next one may be a snapshot that is half loaded.
func (f folder) sweep(current int) error {
	names, err := f.fs.List(f.dir)
	for _, name := range names {
		number, isGeneration := strings.CutPrefix(name, generationPrefix)
		n, _ := strconv.Atoi(number)
		if isGeneration && n < current || strings.HasPrefix(name, backupPrefix) {
			err = errors.Join(err, f.fs.RemoveAll(f.path(name)))
		}
	}
	return err
}
