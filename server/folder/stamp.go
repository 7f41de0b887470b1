package folder

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/kauri-ledger/kauri/internal/files/durable"
)

// A copy of a data folder has votes that look current and may not be, so a replica must be able to tell one.
//
// At each start and stop it puts a new empty file, the stamp, among its data. It records the stamp's name,
// inode and time of last change, which no program can give to another file. One record lies among the data.
// Another lies beside the keys, and so also shows when the data folder is swapped for another.
const (
	stampPrefix = "STAMP-"
	recordFile  = "ORIGIN"
	// firstStamp is that of a new folder, and says that the keys have never voted. It lies
	// among the data, so that a wiped replica is never taken for a new one.
	firstStamp = "UNUSED"
)

// outerRecord is the path of the record that lies beside the keys.
func outerRecord(dir string) string { return filepath.Join(dir, recordFile) }

// FirstStamp is the path of the file that says that the keys have never voted.
func FirstStamp(dir string) string { return filepath.Join(Data(dir), firstStamp) }

// describeStamp gives the record of a stamp, or "" if it is not there.
func describeStamp(dir, name string) string {
	var stat unix.Stat_t
	if name == "" || unix.Stat(filepath.Join(Data(dir), name), &stat) != nil {
		return ""
	}
	return fmt.Sprintf("%s %d %d", name, stat.Ino, stat.Ctim.Nano())
}

// readRecord gives a record, and what it would be if it were made now. Both are "" if there is none.
func readRecord(dir, path string) (recorded, now string) {
	content, _ := os.ReadFile(path) // One that cannot be read vouches for nothing.
	recorded = strings.TrimSpace(string(content))
	name, _, _ := strings.Cut(recorded, " ")
	return recorded, describeStamp(dir, name)
}

// IsCopy reports whether the data folder may not be the one that the replica last used. It may still be
// the latest, as after a move to another disk. One from a release that made no stamps is taken for the original.
func IsCopy(dir string) bool {
	inner, innerNow := readRecord(dir, filepath.Join(Data(dir), recordFile))
	outer, outerNow := readRecord(dir, outerRecord(dir))
	return inner != innerNow || outer != outerNow || inner == "" && outer == "" && len(stamps(dir)) > 0
}

func stamps(dir string) (names []string) {
	entries, _ := os.ReadDir(Data(dir)) // Opening the database reports what is wrong.
	for _, entry := range entries {
		if name := entry.Name(); name == firstStamp || strings.HasPrefix(name, stampPrefix) {
			names = append(names, name)
		}
	}
	return names
}

// IsUnused reports whether the folder says that its keys have never voted. A copy of it may be wrong.
func IsUnused(dir string) bool {
	return describeStamp(dir, firstStamp) != "" && !HasRun(dir)
}

// HasRun reports whether the keys are known to have been used, whatever the data folder says.
func HasRun(dir string) bool {
	_, err := os.Stat(outerRecord(dir))
	return err == nil
}

// Stamp makes the data folder the original. It must come before the keys sign anything.
// The old stamp goes last, so that after a crash each record still names one that is there.
func Stamp(dir string) error {
	old := stamps(dir)
	record, err := addStamp(dir, stampPrefix+rand.Text())
	if err != nil {
		return err
	}
	// The keys may be on a disk that cannot be written, and the record among the data must then do.
	if err := replaceFile(outerRecord(dir), record); err != nil && HasRun(dir) {
		return err
	}
	for _, name := range old {
		if err := os.Remove(filepath.Join(Data(dir), name)); err != nil {
			return err
		}
	}
	return durable.SyncFolder(Data(dir))
}

// StampAsNew gives a data folder the stamp of keys that have never voted.
func StampAsNew(dir string) error {
	if err := errors.Join(durable.MakeFolder(Data(dir), 0o700), HandOverData(dir), os.RemoveAll(FirstStamp(dir))); err != nil {
		return err
	}
	_, err := addStamp(dir, firstStamp)
	return err
}

// addStamp makes a stamp and the record among the data, and gives the record's content.
func addStamp(dir, name string) ([]byte, error) {
	if err := WriteNew(filepath.Join(Data(dir), name), nil); err != nil {
		return nil, err
	}
	record := []byte(describeStamp(dir, name) + "\n")
	return record, replaceFile(filepath.Join(Data(dir), recordFile), record)
}

// replaceFile leaves the old content or the new after a crash.
func replaceFile(path string, content []byte) error {
	temporary := path + ".new"
	if err := os.Remove(temporary); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := WriteNew(temporary, content); err != nil {
		return err
	}
	if err := os.Rename(temporary, path); err != nil {
		return err
	}
	return durable.SyncFolder(filepath.Dir(path))
}
