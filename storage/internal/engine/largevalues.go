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
	// LargeValueBytes is the size above which a value costs more to load than a chunk of a block.
	LargeValueBytes = records.ChunkBytes
	// keptValueBytes covers every value that the op add takes for a number.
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
	// scanned belongs to the replica's upkeep, which runs one task at a time.
	scanned bool
}

type cachedItem struct {
	txn.Item
	valueSize int
}

// Latest gives a key's newest version, if the key exists and the answer needs no value that was left out.
func (c *largeValues) Latest(key string, limit int) (_ txn.Item, known bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	cached, known := c.newest[key]
	return cached.Item, known && !cached.Deleted && (cached.valueSize <= keptValueBytes || cached.valueSize > limit)
}

// Add starts keeping a key. It holds the lock while it reads, so a commit that the read missed has yet to call Follow.
func (c *largeValues) Add(e *Engine, key string) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if _, known := c.newest[key]; known {
		return nil
	}
	cached, err := View(e, func(r records.Reader) (cached cachedItem, err error) {
		cached.Item, cached.valueSize, err = r.SizedItem(key, records.Newest, keptValueBytes)
		return cached, err
	})
	if cached.Deleted = errors.Is(err, records.ErrNotFound); err != nil && !cached.Deleted {
		return err
	}
	if c.newest == nil {
		c.newest = map[string]cachedItem{}
	}
	for other := range c.newest {
		if c.memory < maxCacheBytes {
			break
		}
		delete(c.newest, other)
		c.memory -= len(other) + entryOverhead
	}
	cached.Key = strings.Clone(key)
	c.newest[cached.Key], c.memory = cached, c.memory+len(key)+entryOverhead
	return nil
}

// Follow takes in the changes of committed blocks. It must come after the blocks are written, and before the next is executed.
func (c *largeValues) Follow(blocks []*effects.Executed) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.newest) == 0 {
		return
	}
	for _, x := range blocks {
		for i := range x.Changes {
			old, known := c.newest[x.Changes[i].Key]
			if !known {
				continue
			}
			// Nothing that is kept may point into the block.
			cached := cachedItem{x.Changes[i].Item, len(x.Changes[i].Value.Data)}
			if cached.Key = old.Key; cached.valueSize > keptValueBytes {
				cached.Value = effects.Unread
			} else {
				cached.Value.Data = bytes.Clone(cached.Value.Data)
			}
			c.newest[cached.Key] = cached
		}
	}
}

// Scan finds the large records that an engine began with. Pruning reports its own.
func (c *largeValues) Scan(ctx context.Context, e *Engine) (err error) {
	if r := e.Live(); !c.scanned && r.Floor > 0 {
		err = r.Scan([]byte{records.ItemTable}, []byte{records.ItemTable + 1}, func(it *pebble.Iterator) error {
			for it.First(); it.Valid() && ctx.Err() == nil; it.Next() {
				if len(it.Value()) <= LargeValueBytes {
					continue
				}
				key, _, _ := records.SplitItemKey(it.Key())
				if err := c.Add(e, key); err != nil {
					return err
				}
			}
			return ctx.Err()
		})
	}
	c.scanned = err == nil
	return err
}
