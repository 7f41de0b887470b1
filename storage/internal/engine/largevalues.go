package engine

import (
	"bytes"
	"context"
	"errors"
	"strings"
	"sync"

	"github.com/cockroachdb/pebble/v2"

	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage/internal/records"
)

const (
	// LargeValueBytes is the size above which a value costs more to load than a chunk of a body.
	LargeValueBytes = records.ChunkBytes
	// keptValueBytes covers every value that add takes for a number.
	keptValueBytes = 256
	// maxCacheBytes is enough for some 50,000 keys.
	maxCacheBytes = 24 << 20
	entryOverhead = 128 + keptValueBytes
)

// largeValues spares execution the records that hold a large value.
//
// Pruning and snapshots put a value in its key's record, and Pebble cannot find a
// record without loading all of it. A condition of a few bytes would then read a
// megabyte, on those replicas alone. So the newest version of each such key is
// kept here, without its value unless that is small. A key stays after it is
// written again, since a search for it still meets the old record.
type largeValues struct {
	mu     sync.Mutex
	newest map[string]cachedItem
	memory int
	// scanned belongs to whoever holds upkeep.running.
	scanned bool
}

type cachedItem struct {
	txn.Item
	valueSize int
}

// Latest answers as Store.Latest does for a key that exists, if it can.
func (h *largeValues) Latest(key string, limit int) (_ txn.Item, known bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	light, known := h.newest[key]
	return light.Item, known && !light.Deleted && (light.valueSize <= keptValueBytes || light.valueSize > limit)
}

// Add holds the lock while it reads. So a commit that the read missed has yet to call follow.
func (h *largeValues) Add(e *Engine, key string) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if _, known := h.newest[key]; known {
		return nil
	}
	light, err := View(e, func(r records.Reader) (light cachedItem, err error) {
		light.Item, light.valueSize, err = r.SizedItem(key, records.Newest, keptValueBytes)
		return light, err
	})
	if light.Deleted = errors.Is(err, records.ErrNotFound); err != nil && !light.Deleted {
		return err
	}
	if h.newest == nil {
		h.newest = map[string]cachedItem{}
	}
	for other := range h.newest {
		if h.memory < maxCacheBytes {
			break
		}
		delete(h.newest, other)
		h.memory -= len(other) + entryOverhead
	}
	light.Key = strings.Clone(key)
	h.newest[light.Key], h.memory = light, h.memory+len(key)+entryOverhead
	return nil
}

// Follow must come after the blocks are written, and before the next is executed.
func (h *largeValues) Follow(blocks []*effects.Executed) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.newest) == 0 {
		return
	}
	for _, x := range blocks {
		for i := range x.Changes {
			old, known := h.newest[x.Changes[i].Key]
			if !known {
				continue
			}
			// Nothing that is kept may point into the block.
			light := cachedItem{x.Changes[i].Item, len(x.Changes[i].Value.Data)}
			if light.Key = old.Key; light.valueSize > keptValueBytes {
				light.Value = effects.Unread
			} else {
				light.Value.Data = bytes.Clone(light.Value.Data)
			}
			h.newest[light.Key] = light
		}
	}
}

// Scan finds the large records that an engine began with. Pruning reports its own.
func (h *largeValues) Scan(ctx context.Context, e *Engine) (err error) {
	if r := e.Live(); !h.scanned && r.Floor > 0 {
		err = r.Scan([]byte{records.ItemTable}, []byte{records.ItemTable + 1}, func(it *pebble.Iterator) error {
			for it.First(); it.Valid() && ctx.Err() == nil; it.Next() {
				if len(it.Value()) <= LargeValueBytes {
					continue
				}
				key, _, _ := records.SplitItemKey(it.Key())
				if err := h.Add(e, key); err != nil {
					return err
				}
			}
			return ctx.Err()
		})
	}
	h.scanned = err == nil
	return err
}
