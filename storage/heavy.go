package storage

import (
	"bytes"
	"context"
	"errors"
	"strings"
	"sync"

	"github.com/cockroachdb/pebble/v2"

	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

const (
	// heavyBytes is the size above which a value costs more to load than a chunk of a body.
	heavyBytes = chunkBytes
	// keptValueBytes covers every value that add takes for a number.
	keptValueBytes = 256
	// maxHeavyMemory is enough for some 50,000 keys.
	maxHeavyMemory = 24 << 20
	heavyOverhead  = 128 + keptValueBytes
)

// heavyKeys spares execution the records that hold a large value.
//
// Pruning and snapshots put a value in its key's record, and Pebble cannot find a
// record without loading all of it. A condition of a few bytes would then read a
// megabyte, on those replicas alone. So the newest version of each such key is
// kept here, without its value unless that is small. A key stays after it is
// written again, since a search for it still meets the old record.
type heavyKeys struct {
	mu     sync.Mutex
	newest map[string]lightItem
	memory int
	// surveyed belongs to whoever holds upkeep.running.
	surveyed bool
}

type lightItem struct {
	txn.Item
	valueSize int
}

// latest answers as Store.Latest does for a key that exists, if it can.
func (h *heavyKeys) latest(key string, limit int) (_ txn.Item, known bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	light, known := h.newest[key]
	return light.Item, known && !light.Deleted && (light.valueSize <= keptValueBytes || light.valueSize > limit)
}

// add holds the lock while it reads. So a commit that the read missed has yet to call follow.
func (h *heavyKeys) add(e *engine, key string) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if _, known := h.newest[key]; known {
		return nil
	}
	light, err := view(e, func(r reader) (light lightItem, err error) {
		light.Item, light.valueSize, err = r.sizedItem(key, newest, keptValueBytes)
		return light, err
	})
	if light.Deleted = errors.Is(err, ErrNotFound); err != nil && !light.Deleted {
		return err
	}
	if h.newest == nil {
		h.newest = map[string]lightItem{}
	}
	for other := range h.newest {
		if h.memory < maxHeavyMemory {
			break
		}
		delete(h.newest, other)
		h.memory -= len(other) + heavyOverhead
	}
	light.Key = strings.Clone(key)
	h.newest[light.Key], h.memory = light, h.memory+len(key)+heavyOverhead
	return nil
}

// follow must come after the blocks are written, and before the next is executed.
func (h *heavyKeys) follow(blocks []*effects.Executed) {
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
			light := lightItem{x.Changes[i].Item, len(x.Changes[i].Value.Data)}
			if light.Key = old.Key; light.valueSize > keptValueBytes {
				light.Value = effects.Unread
			} else {
				light.Value.Data = bytes.Clone(light.Value.Data)
			}
			h.newest[light.Key] = light
		}
	}
}

// survey finds the large records that an engine began with. Pruning reports its own.
func (h *heavyKeys) survey(ctx context.Context, e *engine) (err error) {
	if r := e.live(); !h.surveyed && r.floor > 0 {
		err = r.scan([]byte{itemTable}, []byte{itemTable + 1}, func(it *pebble.Iterator) error {
			for it.First(); it.Valid() && ctx.Err() == nil; it.Next() {
				if len(it.Value()) <= heavyBytes {
					continue
				}
				key, _, _ := splitItemKey(it.Key())
				if err := h.add(e, key); err != nil {
					return err
				}
			}
			return ctx.Err()
		})
	}
	h.surveyed = err == nil
	return err
}
