package ledger

import (
	"bytes"

	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// A numberCache holds the committed values that were lately read as numbers, and follows each commit. Balances and counters are
// read again and again, by add and then by rules, and the store takes longer to find one than all else in a payment.
// It belongs to the goroutine that executes. Nothing that replicas agree on depends on what it holds.
type numberCache struct {
	// When newer is full, it takes the place of older.
	newer, older map[string]*txn.Item
	newerBytes   int
}

const (
	// numberCacheBytes is for each of the two maps, and holds some 20,000 balances.
	numberCacheBytes = 4 << 20
	numberOverhead   = 160
)

func (c *numberCache) find(key string) (txn.Item, bool) {
	if item := c.newer[key]; item != nil {
		return *item, true
	}
	item := c.older[key]
	if item == nil {
		return txn.Item{}, false
	}
	delete(c.older, key)
	c.keep(*item)
	return *item, true
}

// keep takes an item that shares nothing with a block.
func (c *numberCache) keep(item txn.Item) {
	if item.Seal != nil {
		return
	}
	if c.newer == nil || c.newerBytes >= numberCacheBytes {
		c.newer, c.older, c.newerBytes = map[string]*txn.Item{}, c.newer, 0
	}
	c.newer[item.Key] = &item
	c.newerBytes += numberOverhead + len(item.Key) + len(item.Value.Data)
}

// longestFollowed bounds how far a value may grow beyond what keep has counted.
const longestFollowed = 32

func (c *numberCache) follow(changes []effects.Change) {
	for _, kept := range []map[string]*txn.Item{c.newer, c.older} {
		for i := 0; i < len(changes) && len(kept) > 0; i++ {
			change := &changes[i]
			if change.Superseded {
				continue
			}
			switch item := kept[change.Key]; {
			case item == nil:
			case change.Deleted || change.Seal != nil || len(change.Value.Data) > longestFollowed:
				delete(kept, change.Key)
			default:
				item.Value, item.Version, item.Height = txn.Value{JSON: change.Value.JSON, Data: bytes.Clone(change.Value.Data)}, change.Version, change.Height
			}
		}
	}
}
