// Package datafolder looks after the files around the database: the format, the lock, the watermark
// and the requests for backups. It decides whether a folder is sound enough to open.
package datafolder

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

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
)

// ErrInUse means that another process has the data folder open.
var ErrInUse = errors.New("another process has it open")

// firstFormat is that of the first release, which kept the state tree in one file. pagedFormat has pages instead.
const firstFormat, pagedFormat = 1, 2

// FormatAt is the format of a folder whose chain has reached a protocol. It never rises sooner
// than it must, so that an operator can go back to the last release until the chain is upgraded.
func FormatAt(v protocol.Version) int { return max(v.Format(), pagedFormat) }

const (
	FormatFile       = "FORMAT"
	LockFile         = "LOCK"
	generationPrefix = "ledger-"
)

// A Format is the file that says what a data folder holds. It is read before
// anything is opened, so a folder that is refused is not touched.
type Format struct {
	Format int        `json:"format"`
	Chain  chain.Hash `json:"chain"`
	// Generation numbers the Pebble database in use. A snapshot builds the next one
	// beside it, and replacing this file switches over.
	Generation int `json:"generation"`
}

func Generation(f diskio.Folder, n int) diskio.Folder {
	return f.Sub(generationPrefix + strconv.Itoa(n))
}

// ReadFormat refuses a folder of another chain or a newer format. It gives generation 0 for one that holds no ledger yet.
func ReadFormat(f diskio.Folder, chainID chain.Hash) (Format, error) {
	file, err := f.FS.Open(f.Path(FormatFile))
	if errors.Is(err, fs.ErrNotExist) {
		names, _ := f.FS.List(f.Dir) // A folder that is not there is empty, and locking reports the rest.
		if slices.ContainsFunc(names, func(name string) bool { return strings.HasPrefix(name, generationPrefix) }) {
			return Format{}, diskio.Damaged("its %s file is missing", FormatFile)
		}
		return Format{Format: pagedFormat, Chain: chainID}, nil
	}
	if err != nil {
		return Format{}, err
	}
	defer file.Close()
	return DecodeFormat(file, chainID)
}

func DecodeFormat(file io.Reader, chainID chain.Hash) (found Format, err error) {
	data, err := io.ReadAll(io.LimitReader(file, 4096))
	if err != nil {
		return found, err
	}
	var version struct{ Format int }
	switch {
	case json.Unmarshal(data, &version) == nil && version.Format > protocol.Newest.Format():
		err = fmt.Errorf("its %s file has format %d, and this version reads only up to %d: upgrade kauri", FormatFile, version.Format, protocol.Newest.Format())
	case json.Unmarshal(data, &found) != nil || found.Format < firstFormat || found.Generation < 1:
		err = diskio.Damaged("its %s file cannot be read", FormatFile)
	case found.Chain != chainID:
		err = fmt.Errorf("its %s file names another chain, %s, but the genesis is that of %s", FormatFile, found.Chain, chainID)
	}
	return found, err
}

func WriteFormat(f diskio.Folder, content Format) error {
	return f.Replace(FormatFile, func(w io.Writer) error { return json.NewEncoder(w).Encode(content) })
}

// Lock makes the folder if need be, and keeps other processes out of it.
func Lock(f diskio.Folder) (io.Closer, error) {
	if _, err := f.FS.Stat(f.Dir); err != nil {
		if err := f.FS.MkdirAll(f.Dir, 0o700); err != nil {
			return nil, err
		}
		if err := f.Parent().Sync(); err != nil {
			return nil, err
		}
	}
	lock, err := f.FS.Lock(f.Path(LockFile))
	if err != nil && (errors.Is(err, syscall.EAGAIN) || strings.Contains(err.Error(), "lock held")) {
		return nil, ErrInUse
	}
	return lock, err
}

// These are the folders in which a command works, inside the data folder.
const (
	Restoring  = BackupPrefix + "restoring"
	Auditing   = BackupPrefix + "auditing"
	Refounding = BackupPrefix + "refounding"
)

// Sweep removes what a crash left behind, and the generations before current. The next one may be a snapshot
// that is half loaded. It goes by whole names, since operators keep files such as backup-monday.tar here too.
func Sweep(f diskio.Folder, current int) error {
	names, err := f.FS.List(f.Dir)
	for _, name := range names {
		n, _ := strconv.Atoi(strings.TrimPrefix(name, generationPrefix))
		outgrown := n >= 1 && n < current && f.Path(name) == Generation(f, n).Dir
		if outgrown || name == Restoring || name == Auditing || name == Refounding || ofCheckpoint.MatchString(name) {
			err = errors.Join(err, f.FS.RemoveAll(f.Path(name)))
		}
	}
	return err
}

// RaiseFormat raises the format to that of a protocol. It must come before the folder holds anything
// of the new format, so that a release which does not know that one refuses the folder untouched.
func RaiseFormat(f diskio.Folder, current *Format, v protocol.Version) error {
	if FormatAt(v) <= current.Format {
		return nil
	}
	if err := WriteFormat(f, Format{FormatAt(v), current.Chain, current.Generation}); err != nil {
		return diskio.WriteFailed(err)
	}
	current.Format = FormatAt(v)
	return nil
}

// Staging is where the generation after the one in use is built.
func Staging(f diskio.Folder, current Format) diskio.Folder {
	return Generation(f, current.Generation+1)
}

// CheckEmpty refuses a folder that holds a ledger. It allows the format file that Adopt leaves for a chain if it is cut short,
// and no other, since a newer format may keep its ledger under other names.
func CheckEmpty(f diskio.Folder, chainID chain.Hash) error {
	stated, err := ReadFormat(f, chainID)
	unfinished := err == nil && stated.Generation == 1
	names, _ := f.FS.List(f.Dir) // A folder that is not there is empty, and locking reports the rest.
	for _, name := range names {
		if name == FormatFile && !unfinished || strings.HasPrefix(name, generationPrefix) {
			return fmt.Errorf("data folder %s already holds a ledger, and restoring never overwrites one: stop the replica and move the folder aside", f.Dir)
		}
	}
	return nil
}

// Adopt makes a database that was built elsewhere on the same disk the ledger of a locked folder that holds none.
// The rename comes last, so after a crash the folder holds the whole ledger, or still passes CheckEmpty.
func Adopt(f diskio.Folder, home string, built diskio.Folder, format Format, doubt Doubt) error {
	format.Generation = 1
	// Any watermark was that of another database.
	var w Watermark
	if err := errors.Join(w.Open(f, home, Level{Generation: 1, Doubt: doubt}), w.Close()); err != nil {
		return err
	}
	if err := WriteFormat(f, format); err != nil {
		return err
	}
	if err := f.FS.Rename(built.Dir, Generation(f, 1).Dir); err != nil {
		return err
	}
	return f.Sync()
}
