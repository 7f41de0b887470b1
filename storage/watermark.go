package storage

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"io/fs"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/kauri-ledger/kauri/internal/chain/wire"
)

// watermarkFile says how far the database is known to have been synced. Pebble takes damage near
// the end of its log for the torn tail of a power cut, so only another file can tell them apart.
//
// It is written after each sync, and is itself synced only at a start and a stop. So it costs a
// vote no second sync, outlives a killed process, and after a power cut is at worst too low.
// A second copy lies outside the data folder, in Options.Home, and so shows when that is put back.
const watermarkFile = "WATERMARK"

// A doubt is why a replica may have signed more than its vote state says.
type doubt uint64

const (
	noDoubt doubt = iota
	// mayBeOld means that nothing is known to be lost, and nothing shows that it is not.
	mayBeOld
	// lostWrites means that the database was found below its watermark.
	lostWrites
)

// A level is what watermarkFile holds.
type level struct {
	// serial is that of the last batch that was synced in a generation.
	generation, serial uint64
	// doubt stays until the replica next saves its votes, which it does only once it has recovered.
	doubt doubt
	// badTable is the number of the last table that failed a checksum, which a start checks first.
	badTable uint64
}

func (l level) below(other level) bool {
	return l.generation < other.generation || l.generation == other.generation && l.serial < other.serial
}

const levelBytes = 4 * 8

func (l level) encode() []byte {
	b := wire.Uint64(wire.Uint64(wire.Uint64(wire.Uint64(make([]byte, 0, levelBytes+checksumBytes), l.generation), l.serial), uint64(l.doubt)), l.badTable)
	return binary.BigEndian.AppendUint32(b, crc32.Checksum(b, castagnoli))
}

// readLevel gives the zero level if the file is missing or damaged.
func (f folder) readLevel() (level, error) {
	file, err := f.fs.Open(f.path(watermarkFile))
	if errors.Is(err, fs.ErrNotExist) {
		return level{}, nil
	} else if err != nil {
		return level{}, err
	}
	defer file.Close()
	b, err := io.ReadAll(io.LimitReader(file, 4096))
	if err != nil || len(b) != levelBytes+checksumBytes || binary.BigEndian.Uint32(b[levelBytes:]) != crc32.Checksum(b[:levelBytes], castagnoli) {
		return level{}, err
	}
	in := wire.NewReader(b)
	return level{in.Uint64(), in.Uint64(), doubt(in.Uint64()), in.Uint64()}, nil
}

// A watermark is the open watermarkFile. It is small enough for a disk to overwrite whole or not at all.
type watermark struct {
	mu sync.Mutex
	level
	files []vfs.File
}

// open writes both copies anew. The home may be on a disk that cannot be written, and the first must then do.
func (w *watermark) open(data folder, home string, at level) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.level = at
	if home != "" {
		_ = w.add(folder{data.fs, home})
	}
	return w.add(data)
}

func (w *watermark) add(in folder) error {
	err := in.replace(watermarkFile, func(to io.Writer) error {
		_, err := to.Write(w.encode())
		return err
	})
	if err != nil {
		return err
	}
	file, err := in.fs.OpenReadWrite(in.path(watermarkFile), vfs.WriteCategoryUnspecified)
	if err == nil {
		w.files = append(w.files, file)
	}
	return err
}

func (w *watermark) read() level {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.level
}

// change writes the file if the level has changed, and syncs it unless only the serial has.
func (w *watermark) change(edit func(*level)) (err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	before := w.level
	if edit(&w.level); w.level == before {
		return nil
	}
	before.serial = w.serial
	for _, file := range w.files {
		_, failed := file.WriteAt(w.encode(), 0)
		if failed == nil && w.level != before {
			failed = file.SyncData()
		}
		err = errors.Join(err, failed)
	}
	return err
}

// raise follows a sync. If it fails the watermark stays too low, which is safe.
func (w *watermark) raise(generation, serial uint64) {
	_ = w.change(func(l *level) {
		if l.below(level{generation: generation, serial: serial}) {
			l.generation, l.serial = generation, serial
		}
	})
}

// follow has an engine raise the watermark from now on.
func (w *watermark) follow(e *engine, generation int) {
	w.raise(uint64(generation), 0)
	e.synced = func(serial uint64) { w.raise(uint64(generation), serial) }
}

// rememberingBadTables wraps what hears of damage, so that a replica does not start again on a table that has stopped it.
func (w *watermark) rememberingBadTables(corrupt func(error)) func(error) {
	return func(err error) {
		if bad, inTable := errors.AsType[*tableError](err); inTable {
			_ = w.change(func(l *level) { l.badTable = bad.number }) // If it fails, the scrub finds the table again.
		}
		corrupt(err)
	}
}

func (w *watermark) close() (err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, file := range w.files {
		err = errors.Join(err, file.SyncData(), file.Close())
	}
	w.files = nil
	return err
}

// Doubt records that the folder may be older than the replica's last vote, as a copy may be.
// Stored says so, across restarts, until the next SaveVotes.
func (db *DB) Doubt() error {
	return db.watermark.change(func(l *level) { l.doubt = max(l.doubt, mayBeOld) })
}
