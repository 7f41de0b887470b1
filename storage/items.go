package storage

import (
	"bytes"
	"errors"
	"iter"
	"math"

	"github.com/cockroachdb/pebble/v2"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// newest is a version, and whole a limit on a value, that leave nothing out.
const newest, whole = math.MaxUint64, math.MaxInt

// The flags of an item's record.
const (
	itemDeleted = 1 << iota
	itemJSON
	// itemInBody says that the record points into its block's body.
	itemInBody
)

// maxInlineBytes is the size up to which a value is not worth a second read.
const maxInlineBytes = 48

// An extent is a run of bytes in a block's body.
type extent struct{ offset, size int }

func appendItem(b []byte, item *txn.Item, inBody extent) []byte {
	var flags byte
	if item.Deleted {
		flags |= itemDeleted
	}
	if item.Value.JSON {
		flags |= itemJSON
	}
	if inBody.size <= maxInlineBytes {
		return append(wire.Uvarint(append(b, flags), item.Height), item.Value.Data...)
	}
	b = wire.Uvarint(append(b, flags|itemInBody), item.Height)
	return wire.Uvarint(wire.Uvarint(b, uint64(inBody.offset)), uint64(inBody.size))
}

// A storedItem has no value yet if that is in its block's body. Otherwise it only
// borrows the value from its record, until withValue copies it.
type storedItem struct {
	txn.Item
	inBody extent
}

func (s *storedItem) valueSize() int { return s.inBody.size + len(s.Value.Data) }

func decodeItem(key, value []byte) (item storedItem, err error) {
	var ok bool
	item.Key, item.Version, ok = splitItemKey(key)
	r := wire.NewReader(value)
	flags := r.Byte()
	item.Deleted, item.Value.JSON, item.Height = flags&itemDeleted != 0, flags&itemJSON != 0, r.Uvarint()
	if flags&itemInBody != 0 {
		item.inBody = extent{r.Int(2 * chain.MaxBlockBytes), r.Int(txn.MaxValueBytes)}
	} else {
		item.Value.Data = r.Take(r.Len())
	}
	if !ok || r.Finish() != nil {
		return item, damaged("record %x cannot be read", key)
	}
	return item, nil
}

func (r reader) withValue(item storedItem) (txn.Item, error) {
	if item.inBody.size == 0 {
		item.Value.Data = bytes.Clone(item.Value.Data)
		return item.Item, nil
	}
	s, err := r.summary(item.Height)
	if err == nil {
		item.Value.Data, err = r.blob(bodyKey(s.Ref()), item.inBody.offset, item.inBody.size)
	}
	return item.Item, required(err, "a value", item.Height)
}

// versions visits a key's records from a version down, until visit says to stop.
func (r reader) versions(key string, from uint64, visit func(storedItem) (more bool, err error)) error {
	first := itemKey(nil, key, from)
	return r.scan(first, afterItem(nil, key), func(it *pebble.Iterator) error {
		for it.SeekPrefixGE(first); it.Valid(); it.Next() {
			item, err := decodeItem(it.Key(), it.Value())
			if err != nil {
				return err
			}
			if more, err := visit(item); !more || err != nil {
				return err
			}
		}
		return nil
	})
}

// item finds a key's value as of a version, or gives ErrNotFound.
func (r reader) item(key string, version uint64, limit int) (txn.Item, error) {
	item, _, err := r.sizedItem(key, version, limit)
	return item, err
}

// sizedItem also gives the size of the value, which it leaves unread if that is over limit.
func (r reader) sizedItem(key string, version uint64, limit int) (item txn.Item, size int, err error) {
	item.Deleted = true
	err = r.versions(key, version, func(first storedItem) (_ bool, err error) {
		if size = first.valueSize(); size > limit {
			item, item.Value = first.Item, effects.Unread
		} else {
			item, err = r.withValue(first)
		}
		return false, err
	})
	if err == nil && item.Deleted {
		return txn.Item{}, 0, ErrNotFound
	}
	return item, size, err
}

// errStop ends a visit early.
var errStop = errors.New("stop")

// items visits, in order, the values that keys had as of a version. from and to
// bound the records.
func (r reader) items(from, to []byte, version uint64, visit func(txn.Item) error) error {
	return r.forwards(from, to, version, func(stored storedItem) error {
		item, err := r.withValue(stored)
		if err != nil {
			return err
		}
		return visit(item)
	})
}

func (r reader) forwards(from, to []byte, version uint64, visit func(storedItem) error) error {
	if bytes.Compare(from, to) >= 0 {
		return nil
	}
	return r.scan(from, to, func(it *pebble.Iterator) error {
		var seek []byte
		for it.First(); it.Valid(); {
			stored, err := decodeItem(it.Key(), it.Value())
			if err != nil {
				return err
			}
			if stored.Version > version {
				seek = itemKey(seek[:0], stored.Key, version)
				it.SeekGE(seek)
				continue
			}
			if !stored.Deleted {
				if err := visit(stored); err != nil {
					return err
				}
			}
			if seek = afterItem(seek[:0], stored.Key); it.Next() && bytes.Compare(it.Key(), seek) < 0 {
				it.SeekGE(seek)
			}
		}
		return nil
	})
}

// stream turns a visit of one view into a sequence, which ends after an error.
func stream[T any](from engineLender, visit func(r reader, emit func(T) error) error) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		none, err := read(from, func(r reader) (none T, err error) {
			return none, visit(r, func(item T) error {
				if !yield(item, nil) {
					return errStop
				}
				return nil
			})
		})
		if err != nil && !errors.Is(err, errStop) {
			yield(none, err)
		}
	}
}

// versionAt is the last version of a height whose state is held.
func (r reader) versionAt(head effects.Summary, height uint64) (uint64, error) {
	if height < r.floor {
		return 0, r.pruned()
	}
	if height == head.Header.Height && r.floor == 0 {
		return head.LastVersion(), nil
	}
	s, err := r.summary(height)
	return s.LastVersion(), err
}

// Get finds a key's value as of a committed height.
func (db *DB) Get(key string, height uint64) (txn.Item, error) {
	if txn.CheckKey(key) != nil {
		return txn.Item{}, ErrNotFound
	}
	return read(db, func(r reader) (txn.Item, error) {
		version, err := r.versionAt(db.ledger.Head(), height)
		if err != nil {
			return txn.Item{}, err
		}
		return r.item(key, version, whole)
	})
}

// List gives, in byte order, the keys with a prefix that come after a key, as of
// a committed height.
func (db *DB) List(prefix, afterKey string, height uint64) iter.Seq2[txn.Item, error] {
	s := txn.Selection{Prefix: prefix}
	if afterKey != "" {
		s = s.After(afterKey)
	}
	return db.Select(s, height)
}

// outsideKeys reports whether text has a byte that only the ledger's own keys have.
func outsideKeys(text string) bool {
	for i := range len(text) {
		if text[i] >= effects.ReservedPrefix[0] {
			return true
		}
	}
	return false
}

func bounds(prefix, afterKey string) (from, to []byte) {
	from = itemPrefix(nil, prefix)
	to = after(from)
	if afterKey != "" && afterKey >= prefix {
		from = afterItem(nil, afterKey)
	}
	return from, to
}

// History gives the versions of a key that are held, deletions included, newest
// first. It starts below a version, or at the newest if that is 0.
func (db *DB) History(key string, before uint64) iter.Seq2[txn.Item, error] {
	from := min(before-1, db.ledger.Head().LastVersion())
	return stream(db, func(r reader, emit func(txn.Item) error) error {
		if txn.CheckKey(key) != nil {
			return nil
		}
		return r.versions(key, from, func(stored storedItem) (bool, error) {
			item, err := r.withValue(stored)
			if err == nil {
				err = emit(item)
			}
			return true, err
		})
	})
}
