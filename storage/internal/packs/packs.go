// Package packs keeps the bodies of sealed values in small files that never change, so that erasing one
// rewrites one file and gives its room back.
//
// A block's bodies are first staged in a file of their own, before the replica votes for it. Once it has committed,
// they move into a pack. A pack is named by a height, and covers the blocks from there up to the next pack's.
package packs

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
	"github.com/kauri-ledger/kauri/storage/internal/records"
)

// FolderName is that of the store's folder, inside the database's.
const FolderName = "sealed"

// Bytes is the size at which a pack takes no further block. Rewriting that much takes a few milliseconds.
const Bytes = 256 << 10

// A Store is safe for concurrent use.
type Store struct {
	folder diskio.Folder
	// Editing is held by whoever changes or removes a pack, and by whoever needs the packs to stay as they are.
	Editing sync.Mutex
	// strays are the files that were there at the start and are of neither kind, as a crash may leave them.
	strays []string
	// packBytes is the size of the packs, once Tidy has measured it.
	packBytes atomic.Int64

	mu     sync.Mutex
	exists bool
	// firsts holds the packs' names, in order, and staged the hashes of the blocks that are staged at each height.
	firsts []uint64
	staged map[uint64][]chain.Hash
}

func packName(first uint64) string { return fmt.Sprintf("%016x", first) }

func stagedName(ref chain.Ref) string { return packName(ref.Height) + "-" + ref.Hash.String() }

// Open changes nothing. The folder is made when the first body comes.
func Open(f diskio.Folder) (*Store, error) {
	names, err := f.FS.List(f.Dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	s := &Store{folder: f, exists: err == nil, staged: map[uint64][]chain.Hash{}}
	for _, name := range names {
		var ref chain.Ref
		height, hash, _ := strings.Cut(name, "-")
		ref.Height, _ = strconv.ParseUint(height, 16, 64)
		switch _ = ref.Hash.UnmarshalText([]byte(hash)); name {
		case packName(ref.Height):
			s.firsts = append(s.firsts, ref.Height)
		case stagedName(ref):
			s.staged[ref.Height] = append(s.staged[ref.Height], ref.Hash)
		default:
			s.strays = append(s.strays, name)
		}
	}
	slices.Sort(s.firsts)
	return s, nil
}

// Tidy removes what a crash has left half written, and measures the packs. The caller holds Editing.
func (s *Store) Tidy() error {
	for _, name := range s.strays {
		if err := s.folder.FS.RemoveAll(s.folder.Path(name)); err != nil {
			return err
		}
	}
	var size int64
	for _, first := range s.packs() {
		size += s.sizeOf(packName(first))
	}
	s.strays = nil
	s.packBytes.Store(size)
	return nil
}

func (s *Store) sizeOf(name string) int64 {
	info, err := s.folder.FS.Stat(s.folder.Path(name))
	if err != nil {
		return 0
	}
	return info.Size()
}

// DiskUsage is the size of the packs. What is staged joins them within seconds.
func (s *Store) DiskUsage() uint64 { return uint64(max(s.packBytes.Load(), 0)) }

func (s *Store) packs() []uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.firsts)
}

func (s *Store) makeFolder() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.exists {
		return nil
	}
	err := errors.Join(s.folder.FS.MkdirAll(s.folder.Dir, 0o700), s.folder.Parent().Sync())
	s.exists = err == nil
	return err
}

// BodiesOf gives a block's bodies with their places.
func BodiesOf(block *chain.Block) (bodies []records.Body) {
	for i, body := range block.Bodies() {
		bodies = append(bodies, records.Body{Place: txn.Place{Height: block.Height, Index: i}, Body: body})
	}
	return bodies
}

// Stage puts the bodies of some blocks on the disk.
func (s *Store) Stage(blocks []*chain.Block) error {
	wrote := false
	for _, block := range blocks {
		if bodies := BodiesOf(block); len(bodies) > 0 {
			if err := s.stage(block.Ref(), encode(bodies)); err != nil {
				return err
			}
			wrote = true
		}
	}
	if !wrote {
		return nil
	}
	return s.folder.Sync()
}

// stage needs no temporary file, since no record names the block until its file is whole.
func (s *Store) stage(ref chain.Ref, content []byte) error {
	if err := s.makeFolder(); err != nil {
		return err
	}
	s.mu.Lock()
	if !slices.Contains(s.staged[ref.Height], ref.Hash) {
		s.staged[ref.Height] = append(s.staged[ref.Height], ref.Hash)
	}
	s.mu.Unlock()
	file, err := s.folder.FS.Create(s.folder.Path(stagedName(ref)), vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	if _, err = file.Write(content); err == nil {
		err = file.Sync()
	}
	return errors.Join(err, file.Close())
}

// Staged lists the blocks that have a file of their own, in order of height.
func (s *Store) Staged() (refs []chain.Ref) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, height := range slices.Sorted(maps.Keys(s.staged)) {
		for _, hash := range s.staged[height] {
			refs = append(refs, chain.Ref{Height: height, Hash: hash})
		}
	}
	return refs
}

// Unstage removes a block's own file. If a crash brings that back, it is found and removed again.
func (s *Store) Unstage(ref chain.Ref) error {
	if err := s.folder.FS.Remove(s.folder.Path(stagedName(ref))); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.staged[ref.Height] = slices.DeleteFunc(s.staged[ref.Height], func(h chain.Hash) bool { return h == ref.Hash }); len(s.staged[ref.Height]) == 0 {
		delete(s.staged, ref.Height)
	}
	return nil
}

// Covering gives the heights [first, end) of the pack that covers a height. If none does, first is that height.
func (s *Store) Covering(height uint64) (first, end uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	first, end = height, records.NoHeight
	next, _ := slices.BinarySearch(s.firsts, height+1)
	if next > 0 {
		first = s.firsts[next-1]
	}
	if next < len(s.firsts) {
		end = s.firsts[next]
	}
	return first, end
}

// Write makes a pack hold just those of the bodies that have data, durably. The caller holds Editing.
func (s *Store) Write(first uint64, bodies []records.Body) error {
	name, content := packName(first), encode(bodies)
	old, err := s.folder.ReadFile(name, math.MaxInt32)
	existed, needed := err == nil, len(content) > countBytes
	switch {
	case err != nil && !errors.Is(err, fs.ErrNotExist):
		return err
	case needed && !bytes.Equal(old, content):
		if err = s.makeFolder(); err == nil {
			err = s.folder.WriteFile(name, content)
		}
	case !needed && existed:
		content, err = nil, errors.Join(s.folder.FS.Remove(s.folder.Path(name)), s.folder.Sync())
	default:
		content, err = old, nil
	}
	if err != nil {
		return err
	}
	s.packBytes.Add(int64(len(content) - len(old)))
	s.mu.Lock()
	defer s.mu.Unlock()
	switch i, listed := slices.BinarySearch(s.firsts, first); {
	case needed && !listed:
		s.firsts = slices.Insert(s.firsts, i, first)
	case !needed && listed:
		s.firsts = slices.Delete(s.firsts, i, i+1)
	}
	return nil
}

// Fill gives data to each of the bodies that has none, if it is held and matches its digest.
func (s *Store) Fill(bodies []records.Body) error {
	for len(bodies) > 0 {
		height := bodies[0].Height
		count := slices.IndexFunc(bodies, func(b records.Body) bool { return b.Height != height })
		if count < 0 {
			count = len(bodies)
		}
		s.mu.Lock()
		hashes := slices.Clone(s.staged[height])
		s.mu.Unlock()
		for _, hash := range hashes {
			if err := s.fillFrom(stagedName(chain.Ref{Height: height, Hash: hash}), bodies[:count]); err != nil {
				return err
			}
		}
		// The pack comes last, so a body that moves meanwhile is found in one place or the other.
		first, _ := s.Covering(height)
		if err := s.fillFrom(packName(first), bodies[:count]); err != nil {
			return err
		}
		bodies = bodies[count:]
	}
	return nil
}

func (s *Store) fillFrom(name string, bodies []records.Body) error {
	if !slices.ContainsFunc(bodies, func(b records.Body) bool { return b.Data == nil }) {
		return nil
	}
	file, err := s.folder.FS.Open(s.folder.Path(name))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer file.Close()
	r, err := newReader(file)
	for i := 0; i < len(bodies) && err == nil; i++ {
		if bodies[i].Data == nil {
			bodies[i].Data, err = r.find(bodies[i])
		}
	}
	return err
}

// Attach gives the block with those of its bodies that are held.
func (s *Store) Attach(block *chain.Block) (*chain.Block, error) {
	bodies := BodiesOf(block)
	err := s.Fill(bodies)
	return block.WithBodies(func(i int, _ chain.Body) []byte { return bodies[i].Data }), err
}

// LinkInto gives another folder the same files. The caller holds Editing.
func (s *Store) LinkInto(to diskio.Folder) error {
	var names []string
	for _, ref := range s.Staged() {
		names = append(names, stagedName(ref))
	}
	for _, first := range s.packs() {
		names = append(names, packName(first))
	}
	if len(names) == 0 {
		return nil
	}
	if err := to.FS.MkdirAll(to.Dir, 0o700); err != nil {
		return err
	}
	for _, name := range names {
		// A file may be named a moment before it is made, and whoever checks the copy finds any that matters.
		if err := vfs.LinkOrCopy(to.FS, s.folder.Path(name), to.Path(name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}
