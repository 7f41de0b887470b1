package pages

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"sort"
	"strconv"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/kauri-ledger/kauri/storage/internal/diskio"
)

const (
	// pageWriteBytes is written at once, and the disk is told to take it every pageSyncBytes,
	// so that a later sync does not hold up those of votes.
	pageWriteBytes, pageSyncBytes = 256 << 10, 2 << 20
	// pageFiles is about how many files a large log is cut into.
	pageFiles = 16
)

// A pageLog is the statetree.Disk in a folder. Each of its files is named for the address at which it starts.
type pageLog struct {
	folder diskio.Folder
	// leastFile is the size below which a file is not ended.
	leastFile uint64

	mu    sync.RWMutex
	files []*pageFile
	// tail is what has been appended from the address written on.
	tail    []byte
	written uint64
	recent  recent
	// writing is set if the last file takes more.
	writing bool
	// failed is the first failure of a write, after which what the files hold is unknown, or ErrClosed.
	failed error
	// corrupt, if set, is called for a record that cannot be read.
	corrupt func(error)
}

type pageFile struct {
	vfs.File
	start    uint64
	unsynced bool
}

func pageFileName(start uint64) string { return fmt.Sprintf("%016x", start) }

// openPageLog takes the log to end at an address. It changes nothing, and gives the names of the files beyond that.
func openPageLog(f diskio.Folder, end uint64, leastFile int64) (_ *pageLog, beyond []string, err error) {
	names, err := f.FS.List(f.Dir)
	if err != nil {
		return nil, nil, err
	}
	l := &pageLog{folder: f, leastFile: uint64(leastFile), written: end}
	for _, name := range slices.Sorted(slices.Values(names)) {
		start, err := strconv.ParseUint(name, 16, 64)
		switch {
		case err != nil || name != pageFileName(start):
		case start >= end:
			beyond = append(beyond, name)
		default:
			file, err := f.FS.Open(f.Path(name), vfs.RandomReadsOption)
			if err != nil {
				return nil, nil, errors.Join(err, l.close())
			}
			l.files = append(l.files, &pageFile{File: file, start: start})
		}
	}
	return l, beyond, nil
}

// checksum follows each record. It covers the address, so that a sound record in the wrong place fails it too.
func checksum(address uint64, record []byte) uint32 {
	return crc32.Update(uint32(address)^uint32(address>>32), diskio.Castagnoli, record) + 1 // Or zeros at address 0 might pass.
}

func (l *pageLog) Append(record []byte) (uint64, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.failed != nil {
		return 0, l.failed
	}
	address := l.written + uint64(len(l.tail))
	l.tail = binary.BigEndian.AppendUint32(append(l.tail, record...), checksum(address, record))
	if len(l.tail) >= pageWriteBytes {
		l.fail(l.writeTail())
	}
	return address, l.failed
}

func (l *pageLog) fail(err error) {
	if err != nil && l.failed == nil {
		l.failed = diskio.WriteFailed(err)
	}
}

func (l *pageLog) failure() error {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.failed
}

func (l *pageLog) writeTail() error {
	if len(l.tail) == 0 {
		return nil
	}
	if !l.writing || l.written-l.files[len(l.files)-1].start >= max(l.leastFile, (l.written-l.files[0].start)/pageFiles) {
		file, err := l.folder.FS.Create(l.folder.Path(pageFileName(l.written)), vfs.WriteCategoryUnspecified)
		if err != nil {
			return err
		}
		vfs.RandomReadsOption.Apply(file)
		l.files, l.writing = append(l.files, &pageFile{File: file, start: l.written}), true
	}
	file := l.files[len(l.files)-1]
	l.recent.append(l.tail) // First, since a vfs.File may change what it is given.
	if _, err := file.Write(l.tail); err != nil {
		return err
	}
	before := l.written - file.start
	size := before + uint64(len(l.tail))
	file.unsynced, l.written, l.tail = true, file.start+size, l.tail[:0]
	if size/pageSyncBytes == before/pageSyncBytes {
		return nil
	}
	_, err := file.SyncTo(int64(size - size%pageSyncBytes))
	return err
}

// fileAt gives nil for an address that has been dropped.
func (l *pageLog) fileAt(address uint64) *pageFile {
	if i := sort.Search(len(l.files), func(i int) bool { return l.files[i].start > address }); i > 0 {
		return l.files[i-1]
	}
	return nil
}

func (l *pageLog) Read(room []byte, address uint64, size int) ([]byte, error) {
	stored := slices.Grow(room[:0], size+diskio.ChecksumBytes)[:size+diskio.ChecksumBytes]
	corrupt, err := l.fill(stored, address)
	if err == nil && binary.BigEndian.Uint32(stored[size:]) != checksum(address, stored[:size]) {
		err = errors.New("its checksum is wrong")
	}
	switch {
	case err == nil:
		return stored[:size], nil
	case errors.Is(err, diskio.ErrClosed):
		return nil, err
	}
	if err = fmt.Errorf("%w, at %x in %s: %v", ErrBadPage, address, l.folder.Dir, err); corrupt != nil {
		corrupt(err)
	}
	return nil, err
}

func (l *pageLog) fill(stored []byte, address uint64) (corrupt func(error), err error) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	switch file := l.fileAt(address); {
	case errors.Is(l.failed, diskio.ErrClosed):
		err = diskio.ErrClosed
	case address >= l.written && address-l.written+uint64(len(stored)) <= uint64(len(l.tail)):
		copy(stored, l.tail[address-l.written:])
	case l.recent.read(stored, address):
	case file == nil:
		err = errors.New("its file is missing")
	default:
		_, err = file.ReadAt(stored, int64(address-file.start))
	}
	return l.corrupt, err
}

func (l *pageLog) Prefetch(address uint64, size int) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	if file := l.fileAt(address); file != nil && address < l.written {
		_ = file.Prefetch(int64(address-file.start), int64(size+diskio.ChecksumBytes)) // The read reports what is wrong.
	}
}

// keepRecent sets how much of the end of the log is also kept in memory.
func (l *pageLog) keepRecent(size int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if size/recentChunk != int64(len(l.recent.chunks)) {
		l.recent = newRecent(size, l.written)
	}
}

func (l *pageLog) onCorruption(corrupt func(error)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.corrupt = corrupt
}

// extent gives the address of the first byte that is kept, and that after the last.
func (l *pageLog) extent() (start, end uint64) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	if start = l.written; len(l.files) > 0 {
		start = l.files[0].start
	}
	return start, l.written + uint64(len(l.tail))
}

// sync makes durable all that has been appended, and gives its end. It does not hold up
// reads and appends. One goroutine calls it, dropBelow and close.
func (l *pageLog) sync() (end uint64, err error) {
	var unsynced []*pageFile
	l.mu.Lock()
	if l.failed == nil {
		l.fail(l.writeTail())
	}
	for _, file := range l.files {
		if file.unsynced {
			unsynced, file.unsynced = append(unsynced, file), false
		}
	}
	end = l.written
	l.mu.Unlock()

	for _, file := range unsynced {
		err = errors.Join(err, file.SyncData())
	}
	err = errors.Join(err, l.folder.Sync())
	l.mu.Lock()
	defer l.mu.Unlock()
	l.fail(err)
	return end, l.failed
}

// dropBelow removes the files that hold nothing from an address on.
func (l *pageLog) dropBelow(address uint64) (err error) {
	l.mu.Lock()
	count := max(slices.Index(l.files, l.fileAt(address)), 0)
	dropped := slices.Clone(l.files[:count])
	l.files = slices.Delete(l.files, 0, count)
	l.mu.Unlock()
	for _, file := range dropped {
		err = errors.Join(err, file.Close(), l.folder.FS.Remove(l.folder.Path(pageFileName(file.start))))
	}
	return err
}

// close does not sync, because a restart drops whatever came after the last top.
func (l *pageLog) close() (err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, file := range l.files {
		err = errors.Join(err, file.Close())
	}
	l.files, l.tail, l.recent, l.failed = nil, nil, recent{}, diskio.ErrClosed
	return err
}

// ErrBadPage means damage that a rebuild of the tree repairs.
var ErrBadPage = errors.New("a page of the state tree is damaged")
