package datafolder

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io/fs"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
	"github.com/kauri-ledger/kauri/storage/internal/engine"
)

// watermarkFile says how far the database is known to have been synced. Pebble takes damage near
// the end of its log for the torn tail of a power cut, so only another file can tell them apart.
//
// It is written after each sync, and is itself synced only at a start and a stop. So it costs a
// vote no second sync, outlives a killed process, and after a power cut is at worst too low.
// A second copy lies outside the data folder, in Options.Home, and so shows when that is put back.
const watermarkFile = "WATERMARK"

// A Doubt is why a replica may have signed more than its vote state says.
type Doubt uint64

const (
	NoDoubt Doubt = iota
	// MayBeOld means that nothing is known to be lost, and nothing shows that it is not.
	MayBeOld
	// lostWrites means that the database was found below its watermark.
	lostWrites
)

// A Level is the content of the watermark: each field as a big-endian u64, and then their CRC-32C.
type Level struct {
	// serial is that of the last batch that was synced in a generation.
	Generation, serial uint64
	// Doubt stays until the replica next saves its votes, which it does only once it has recovered.
	Doubt Doubt
	// BadTable is the number of the last table that failed a checksum, which a start checks first.
	BadTable uint64
}

func (l Level) below(other Level) bool {
	return l.Generation < other.Generation || l.Generation == other.Generation && l.serial < other.serial
}

const levelBytes = 4 * 8

func (l Level) encode() []byte {
	b := wire.Uint64(wire.Uint64(wire.Uint64(wire.Uint64(make([]byte, 0, levelBytes+diskio.ChecksumBytes), l.Generation), l.serial), uint64(l.Doubt)), l.BadTable)
	return binary.BigEndian.AppendUint32(b, crc32.Checksum(b, diskio.Castagnoli))
}

// ReadLevel reads the watermark in a folder. It gives the zero Level if the file is missing or damaged.
func ReadLevel(f diskio.Folder) (Level, error) {
	b, err := f.ReadFile(watermarkFile, 4096)
	if errors.Is(err, fs.ErrNotExist) {
		return Level{}, nil
	}
	if err != nil || len(b) != levelBytes+diskio.ChecksumBytes || binary.BigEndian.Uint32(b[levelBytes:]) != crc32.Checksum(b[:levelBytes], diskio.Castagnoli) {
		return Level{}, err
	}
	in := wire.NewReader(b)
	return Level{in.Uint64(), in.Uint64(), Doubt(in.Uint64()), in.Uint64()}, nil
}

// A Watermark is the open watermarkFile. It is small enough for a disk to overwrite whole or not at all.
type Watermark struct {
	mu sync.Mutex
	Level
	files []vfs.File
}

// Open writes both copies anew. The home may be on a disk that cannot be written, and the first must then do.
func (w *Watermark) Open(data diskio.Folder, home string, at Level) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.Level = at
	if home != "" {
		_ = w.add(diskio.Folder{FS: data.FS, Dir: home})
	}
	return w.add(data)
}

func (w *Watermark) add(in diskio.Folder) error {
	if err := in.WriteFile(watermarkFile, w.encode()); err != nil {
		return err
	}
	file, err := in.FS.OpenReadWrite(in.Path(watermarkFile), vfs.WriteCategoryUnspecified)
	if err == nil {
		w.files = append(w.files, file)
	}
	return err
}

func (w *Watermark) Read() Level {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.Level
}

// Change writes the file if the level has changed, and syncs it unless only the serial has.
func (w *Watermark) Change(edit func(*Level)) (err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	before := w.Level
	if edit(&w.Level); w.Level == before {
		return nil
	}
	before.serial = w.serial
	for _, file := range w.files {
		_, failed := file.WriteAt(w.encode(), 0)
		if failed == nil && w.Level != before {
			failed = file.SyncData()
		}
		err = errors.Join(err, failed)
	}
	return err
}

// raise follows a sync. If it fails the watermark stays too low, which is safe.
func (w *Watermark) raise(generation, serial uint64) {
	_ = w.Change(func(l *Level) {
		if l.below(Level{Generation: generation, serial: serial}) {
			l.Generation, l.serial = generation, serial
		}
	})
}

// Follow has an engine raise the watermark from now on.
func (w *Watermark) Follow(e *engine.Engine, generation int) {
	w.raise(uint64(generation), 0)
	e.Synced = func(serial uint64) { w.raise(uint64(generation), serial) }
}

// RememberingBadTables wraps the handler of damage, so that a replica does not start again on a table that has stopped it.
func (w *Watermark) RememberingBadTables(corrupt func(error)) func(error) {
	return func(err error) {
		if bad, inTable := errors.AsType[*engine.TableError](err); inTable {
			_ = w.Change(func(l *Level) { l.BadTable = bad.Number }) // If it fails, the scrub finds the table again.
		}
		corrupt(err)
	}
}

func (w *Watermark) Close() (err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, file := range w.files {
		err = errors.Join(err, file.SyncData(), file.Close())
	}
	w.files = nil
	return err
}
