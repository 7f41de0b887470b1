package records

import (
	"errors"
	"math"
	"strings"

	"github.com/cockroachdb/pebble/v2"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
)

// Newest is a version, and whole a limit on a value, that leave nothing out.
const Newest, Whole = math.MaxUint64, math.MaxInt

// The flags of an item's record.
const (
	itemDeleted = 1 << iota
	itemJSON
	// itemInBlock says that the record points into its block.
	itemInBlock
	// itemSealed says that a seal follows the height.
	itemSealed
)

// MaxInlineBytes is the size up to which a value is not worth a second read.
const MaxInlineBytes = 48

// An Extent is a run of bytes in a block.
type Extent struct{ offset, Size int }

// AppendItem encodes the record of a key's version. A value that is large and in a block is only pointed at.
func AppendItem(b []byte, item *txn.Item, inBlock Extent) []byte {
	var flags byte
	if item.Deleted {
		flags |= itemDeleted
	}
	if item.Value.JSON {
		flags |= itemJSON
	}
	if item.Seal != nil {
		flags |= itemSealed
	}
	if inBlock.Size > MaxInlineBytes {
		flags |= itemInBlock
	}
	if b = wire.Uvarint(append(b, flags), item.Height); item.Seal != nil {
		b = item.Seal.Append(b)
	}
	if flags&itemInBlock == 0 {
		return append(b, item.Value.Data...)
	}
	return wire.Uvarint(wire.Uvarint(b, uint64(inBlock.offset)), uint64(inBlock.Size))
}

// A StoredItem has no value yet if that is in its block. Otherwise it only
// borrows the value from its record, until WithValue copies it.
type StoredItem struct {
	txn.Item
	InBlock Extent
}

func (s *StoredItem) ValueSize() int { return s.InBlock.Size + len(s.Value.Data) }

func decodeItem(key, value []byte) (item StoredItem, err error) {
	var ok bool
	item.Key, item.Version, ok = SplitItemKey(key)
	r := wire.NewReader(value)
	flags := r.Byte()
	item.Deleted, item.Value.JSON, item.Height = flags&itemDeleted != 0, flags&itemJSON != 0, r.Uvarint()
	if flags&itemSealed != 0 {
		item.Seal = txn.ReadSeal(r)
	}
	if flags&itemInBlock != 0 {
		item.InBlock = Extent{r.Int(2 * chain.MaxBlockBytes), r.Int(txn.MaxValueBytes)}
	} else {
		item.Value.Data = r.Take(r.Len())
	}
	if !ok || r.Finish() != nil {
		return item, diskio.Damaged("record %x cannot be read", key)
	}
	return item, nil
}

// Versions visits a key's records from a version down, until visit says to stop.
func (r Reader) Versions(key string, from uint64, visit func(StoredItem) (more bool, err error)) error {
	first := ItemKey(nil, key, from)
	return r.Scan(first, afterItem(nil, key), func(it *pebble.Iterator) error { return VersionsFrom(it, first, visit) })
}

// VersionsFrom is Versions from an ItemKey on. One iterator over many keys costs far less than one for each, above all if they come in order.
func VersionsFrom(it *pebble.Iterator, first []byte, visit func(StoredItem) (more bool, err error)) error {
	for it.SeekPrefixGE(first); it.Valid(); it.Next() {
		item, err := decodeItem(it.Key(), it.Value())
		if err != nil {
			return err
		}
		if more, err := visit(item); !more || err != nil {
			return err
		}
	}
	return it.Error()
}

// VersionsUp visits a key's records that are above one version and at or below another, oldest first.
func VersionsUp(r Reader, key string, above, through uint64, visit func(StoredItem) error) error {
	if above >= through {
		return nil
	}
	return r.Scan(ItemKey(nil, key, through), ItemKey(nil, key, above), func(it *pebble.Iterator) error {
		for it.Last(); it.Valid(); it.Prev() {
			item, err := decodeItem(it.Key(), it.Value())
			if err == nil {
				err = visit(item)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// Item finds a key's value as of a version, or gives ErrNotFound.
func (r Reader) Item(key string, version uint64, limit int) (txn.Item, error) {
	item, _, err := r.SizedItem(key, version, limit)
	return item, err
}

// SizedItem also gives the size of the value, which it leaves unread if that is over limit.
func (r Reader) SizedItem(key string, version uint64, limit int) (item txn.Item, size int, err error) {
	item.Deleted = true
	err = r.Versions(key, version, func(first StoredItem) (_ bool, err error) {
		if size = first.ValueSize(); size > limit {
			item, item.Value = first.Item, effects.Unread
		} else {
			item, err = r.WithValue(first)
		}
		return false, err
	})
	if err == nil && item.Deleted {
		return txn.Item{}, 0, ErrNotFound
	}
	return item, size, err
}

// ErrStop ends a visit early.
var ErrStop = errors.New("stop")

// Items visits, in order, the values that keys had as of a version. from and to
// bound the records.
func (r Reader) Items(from, to []byte, version uint64, visit func(txn.Item) error) error {
	r, release := Holding(r)
	defer release()
	return r.Forwards(from, to, version, func(stored StoredItem) error {
		item, err := r.WithValue(stored)
		if err != nil {
			return err
		}
		return visit(item)
	})
}

// VersionAt is the last version of a height whose state is held.
func (r Reader) VersionAt(head effects.Summary, height uint64) (uint64, error) {
	if height < r.Floor {
		return 0, r.ErrPruned()
	}
	if height == head.Header.Height && r.Floor == 0 {
		return head.LastVersion(), nil
	}
	s, err := r.Summary(height)
	return s.LastVersion(), err
}

// KeysUnder is effects.Reader.Keys, as of a version.
func (r Reader) KeysUnder(prefix string, limit int, version uint64) (keys []string, err error) {
	from, to := Bounds(prefix, "")
	err = r.Forwards(from, to, version, func(stored StoredItem) error {
		// The ledger's own keys sort last.
		if len(keys) >= limit || OutsideKeys(stored.Key) && !OutsideKeys(prefix) {
			return ErrStop
		}
		keys = append(keys, strings.Clone(stored.Key))
		return nil
	})
	if errors.Is(err, ErrStop) {
		err = nil
	}
	return keys, err
}

// Written finds what a transaction left in a key.
func (r Reader) Written(key string, by *txn.Receipt) (item txn.Item, err error) {
	if by.Height <= r.Floor {
		return item, r.ErrPruned()
	}
	at := ItemKey(nil, key, by.Version)
	err = r.Peek(at, func(value []byte) error {
		stored, err := decodeItem(at, value)
		if err == nil {
			item, err = r.WithValue(stored)
		}
		return err
	})
	return item, err
}
