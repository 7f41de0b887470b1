package engine

import (
	"bytes"
	"context"
	"encoding/binary"
	"math/bits"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
	"github.com/kauri-ledger/kauri/storage/internal/records"
)

// An IDFilter is a Bloom filter over every transaction id. Nearly every id that
// execution looks up is new, and this says so with one line of memory, where Pebble would
// ask each of its levels. Ids are hashes already, so their bits serve as they are.
type IDFilter struct{ words []atomic.Uint64 }

const (
	// idsPerWord at most gives about one false hit in three hundred.
	idsPerWord = 5
	// Past its share of memory the filter grows less sure, and at uselessIDsPerWord it is given up.
	uselessIDsPerWord = 32
	minFilterWords    = 1 << 18
)

// filterWords grows fourfold, since each new filter takes a pass over all the ids.
func filterWords(ids uint64, memory int64) int {
	return min(max(minFilterWords, 1<<((bits.Len64(ids/idsPerWord)+1)&^1)), int(memory/8))
}

// An id sets two bits in each of wordsPerID words, which share a line of the processor's cache. In one word they would crowd, and give twice the false hits.
const wordsPerID, wordsPerLine = 3, 8

func (f *IDFilter) place(id []byte, n int) (word *atomic.Uint64, mask uint64) {
	index, _ := bits.Mul64(binary.BigEndian.Uint64(id), uint64(len(f.words)))
	choice := id[8+3*n:]
	index = min(index^uint64(choice[0]%wordsPerLine), uint64(len(f.words)-1))
	return &f.words[index], 1<<(choice[1]%64) | 1<<(choice[2]%64)
}

// Add is safe for concurrent use.
func (f *IDFilter) Add(id []byte) {
	for n := range wordsPerID {
		word, mask := f.place(id, n)
		word.Or(mask)
	}
}

// Excludes reports whether an id has surely not been added.
func (f *IDFilter) Excludes(id chain.Hash) bool {
	for n := range wordsPerID {
		if word, mask := f.place(id[:], n); word.Load()&mask != mask {
			return true
		}
	}
	return false
}

// NewIDFilter gives an empty filter for a number of ids, which takes no more than some memory.
func NewIDFilter(ids uint64, memory int64) *IDFilter {
	return &IDFilter{make([]atomic.Uint64, max(filterWords(ids, memory), 1))}
}

// idFilters is the filter in use, which is nil until one is built, and the newest,
// which may still be filling.
type idFilters struct {
	ready, newest atomic.Pointer[IDFilter]
	// unread is the record from which newest is still to be filled. It belongs to the replica's upkeep, which runs one task at a time.
	unread []byte
}

// Excludes reports whether an id is surely not in the database.
func (f *idFilters) Excludes(id chain.Hash) bool {
	filter := f.ready.Load()
	return filter != nil && filter.Excludes(id)
}

// Note adds the ids of committed blocks. It must come after the blocks are written. Then a filter that is being built
// either gets their ids here, or was begun late enough to read them.
func (f *idFilters) Note(blocks []*effects.Executed) {
	newest, ready := f.newest.Load(), f.ready.Load()
	for _, x := range blocks {
		for _, ordered := range x.Ordered {
			if ready != nil {
				ready.Add(ordered.Receipt.ID[:])
			}
			if newest != nil && newest != ready {
				newest.Add(ordered.Receipt.ID[:])
			}
		}
	}
}

// GrowFilter works on a filter for a number of ids, unless the present one will do.
func (e *Engine) GrowFilter(ctx context.Context, ids uint64) error {
	f, words := &e.IDs, filterWords(ids, e.Options.Shares.IDs)
	if ids/uselessIDsPerWord > uint64(words) {
		f.ready.Store(nil)
		f.newest.Store(nil)
		return nil
	}
	if newest := f.newest.Load(); newest == nil || len(newest.words) < words {
		f.newest.Store(NewIDFilter(ids, e.Options.Shares.IDs))
		f.unread = []byte{records.IDTable}
	}
	filter := f.newest.Load()
	if filter == f.ready.Load() {
		return nil
	}
	var unread []byte
	err := e.Live().Scan(f.unread, []byte{records.IDTable + 1}, func(it *pebble.Iterator) error {
		read := 0
		for it.First(); it.Valid() && ctx.Err() == nil; it.Next() {
			if len(it.Key()) != 1+len(chain.Hash{}) {
				return diskio.Damaged("record %x is not an id", it.Key())
			}
			if read++; read > e.Options.IDsAtOnce {
				unread = bytes.Clone(it.Key())
				break
			}
			filter.Add(it.Key()[1:])
		}
		return ctx.Err()
	})
	if err != nil {
		return err
	}
	if f.unread = unread; unread == nil {
		f.ready.Store(filter)
	}
	return nil
}
