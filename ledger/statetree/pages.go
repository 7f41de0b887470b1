package statetree

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
)

// A Disk is a log of records, each at a higher address than the last. It is safe for concurrent use.
type Disk interface {
	// Append takes a copy of a record, which Read finds at once.
	Append(record []byte) (address uint64, err error)
	// Read gives a record as it was appended, or an error. It may use room.
	Read(room []byte, address uint64, size int) ([]byte, error)
	// Prefetch says that a record will be read soon, and does not wait for it.
	Prefetch(address uint64, size int)
}

// A page names sorted leaves, which never change. It is made of bytes so as to need no padding.
type page struct {
	leaves uint8
	held   bool
	// at is an address on the disk, or an index in memory if the page is held there.
	at [8]byte
}

func pageAt(address uint64, leaves int, held bool) page {
	p := page{leaves: uint8(leaves), held: held}
	binary.LittleEndian.PutUint64(p.at[:], address)
	return p
}

func (p page) address() uint64 { return binary.LittleEndian.Uint64(p.at[:]) }
func (p page) size() int       { return int(p.leaves) * LeafBytes }
func (p page) onDisk() bool    { return p.leaves > 0 && !p.held }

// pages go to the disk if there is one, and are otherwise held in memory.
type pages struct {
	disk Disk
	held [][]byte
	free []uint64
	// heldBytes and diskBytes count the records in use.
	heldBytes, diskBytes int64
	encoded              []byte
}

func (s *pages) write(leaves []Node) (page, error) {
	if len(leaves) == 0 {
		return page{}, nil
	}
	b := s.encoded[:0]
	if s.disk == nil {
		b = make([]byte, 0, len(leaves)*LeafBytes)
	}
	if b = appendEncoded(b, leaves); s.disk == nil {
		return pageAt(s.hold(b), len(leaves), true), nil
	}
	address, err := s.disk.Append(b)
	s.encoded, s.diskBytes = b, s.diskBytes+int64(len(b))
	return pageAt(address, len(leaves), false), err
}

func (s *pages) hold(b []byte) uint64 {
	s.heldBytes += int64(len(b))
	if n := len(s.free); n > 0 {
		i := s.free[n-1]
		s.held[i], s.free = b, s.free[:n-1]
		return i
	}
	s.held = append(s.held, b)
	return uint64(len(s.held) - 1)
}

func (s *pages) release(p page) {
	if !p.held {
		s.diskBytes -= int64(p.size())
		return
	}
	s.held[p.address()], s.free = nil, append(s.free, p.address())
	if s.heldBytes -= int64(p.size()); s.heldBytes == 0 {
		s.held, s.free = nil, nil
	}
}

func (s *pages) prefetch(p page) {
	if p.onDisk() {
		s.disk.Prefetch(p.address(), p.size())
	}
}

// slowRead is longer than the system takes to copy a page from its cache, and shorter than a disk takes.
const slowRead = 40 * time.Microsecond

// A pageRoom is enough for a page, and for what a Disk stores with it.
type pageRoom [pageLeaves*LeafBytes + 64]byte

func (s *pages) read(room *pageRoom, p page) ([]byte, error) {
	switch {
	case p.leaves == 0:
		return nil, nil
	case p.held:
		return s.held[p.address()], nil
	}
	return s.disk.Read(room[:], p.address(), p.size())
}

func holds(page []byte, path *Path) bool {
	for start := binary.LittleEndian.Uint64(path[:]); len(page) > 0; page = page[LeafBytes:] {
		if binary.LittleEndian.Uint64(page) == start && Path(page) == *path {
			return true
		}
	}
	return false
}

// appendLeaves appends the leaves that a page has after some sorted changes.
func appendLeaves(leaves []Node, page []byte, changes []Leaf) []Node {
	for i := range changes {
		change, before := &changes[i], 0
		for start := binary.BigEndian.Uint64(change.Path[:]); before < len(page) && binary.BigEndian.Uint64(page[before:]) < start; {
			before += LeafBytes
		}
		for before < len(page) && less((*Path)(page[before:]), &change.Path) {
			before += LeafBytes
		}
		leaves, page = appendStored(leaves, page[:before]), page[before:]
		if len(page) > 0 && Path(page) == change.Path {
			page = page[LeafBytes:]
		}
		if !change.removes() {
			leaves = append(leaves, Node{pathBits, change.Path, change.Digest})
		}
	}
	return appendStored(leaves, page)
}

func appendStored(leaves []Node, page []byte) []Node {
	first, count := len(leaves), len(page)/LeafBytes
	leaves = slices.Grow(leaves, count)[:first+count]
	for i := range count {
		leaf, stored := &leaves[first+i], (*[LeafBytes]byte)(page[i*LeafBytes:])
		leaf.Bits, leaf.Prefix, leaf.Hash = pathBits, Path(stored[:]), chain.Hash(stored[PathBytes:])
	}
	return leaves
}

func appendEncoded(page []byte, leaves []Node) []byte {
	for i := range leaves {
		page = append(append(page, leaves[i].Prefix[:]...), leaves[i].Hash[:]...)
	}
	return page
}
