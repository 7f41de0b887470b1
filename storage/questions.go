package storage

import (
	"bytes"
	"iter"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// Select gives a selection of keys as of a committed height.
func (db *DB) Select(s txn.Selection, height uint64) iter.Seq2[txn.Item, error] {
	return stream(db, func(r reader, emit func(txn.Item) error) error {
		version, err := r.versionAt(db.ledger.Head(), height)
		if err != nil || outsideKeys(s.Prefix) {
			return err
		}
		from, to := selectionBounds(s)
		walk := r.forwards
		if s.Reverse {
			walk = r.backwards
		}
		return walk(from, to, version, func(stored storedItem) error {
			if s.KeysOnly {
				stored.Value = txn.Value{}
				return emit(stored.Item)
			}
			item, err := r.withValue(stored)
			if err != nil {
				return err
			}
			return emit(item)
		})
	})
}

func selectionBounds(s txn.Selection) (from, to []byte) {
	from, to = itemPrefix(nil, s.Prefix), itemPrefix(nil, effects.ReservedPrefix)
	if s.Prefix != "" {
		to = after(from)
	}
	if start := boundAt(s.Start); bytes.Compare(start, from) > 0 {
		from = start
	}
	if end := boundAt(s.End); s.End != "" && bytes.Compare(end, to) < 0 {
		to = end
	}
	return from, to
}

// boundAt sorts after the records of every key below text, and before all others. Text may be any bytes.
func boundAt(text string) []byte {
	if i := slices.IndexFunc([]byte(text), func(b byte) bool { return b >= effects.ReservedPrefix[0] }); i >= 0 {
		text = text[:i] + effects.ReservedPrefix // No key has such a byte, so what follows decides nothing.
	}
	return itemPrefix(nil, text)
}

// backwards is forwards in reverse. It seeks past each key's versions, however many there are.
func (r reader) backwards(from, to []byte, version uint64, visit func(storedItem) error) error {
	if bytes.Compare(from, to) >= 0 {
		return nil
	}
	return r.scan(from, to, func(it *pebble.Iterator) error {
		var seek []byte
		for it.Last(); it.Valid(); it.SeekLT(seek) {
			oldest, err := decodeItem(it.Key(), it.Value())
			if err != nil {
				return err
			}
			if seek = itemKey(seek[:0], oldest.Key, version); oldest.Version <= version && it.SeekGE(seek) {
				stored, err := decodeItem(it.Key(), it.Value())
				if err == nil && !stored.Deleted {
					err = visit(stored)
				}
				if err != nil {
					return err
				}
			} else if err := it.Error(); err != nil {
				return err // The next seek would clear it.
			}
			seek = seek[:len(seek)-itemKeySuffix]
		}
		return nil
	})
}

// HeightAt finds the last committed block whose time, in microseconds, is at most
// the one given. It gives ErrNotFound for a time before the genesis.
func (db *DB) HeightAt(time int64) (uint64, error) {
	head := db.ledger.Head().Header
	if head.Time <= time {
		return head.Height, nil
	}
	return read(db, func(r reader) (uint64, error) {
		low, later := uint64(0), head.Height // The first later block is in [low, later].
		for low < later {
			probe := low + (later-low)/2
			s, err := r.summary(probe)
			if err != nil {
				return 0, required(err, "the summary", probe)
			}
			if s.Header.Time > time {
				later = probe
			} else {
				low = probe + 1
			}
		}
		if later == 0 {
			return 0, ErrNotFound
		}
		return later - 1, nil
	})
}

// AccountSince gives each form that an account has had from a version on, newest first.
// Pruning keeps them all, and a snapshot has the one that was in force at its height.
func (db *DB) AccountSince(name string, version uint64) iter.Seq2[Account, error] {
	return stream(db, func(r reader, emit func(Account) error) error {
		return r.versions(effects.AccountPrefix+name, newest, func(stored storedItem) (more bool, err error) {
			if more = stored.Version > version; stored.Deleted {
				return more, nil
			}
			item, err := r.withValue(stored)
			if err != nil {
				return false, err
			}
			account, err := accountOf(item)
			if err != nil {
				return false, err
			}
			return more, emit(account)
		})
	})
}

// Writer finds the receipt of the transaction that wrote an item. Pruning keeps it.
func (db *DB) Writer(item *txn.Item) (txn.Receipt, error) {
	return read(db, func(r reader) (txn.Receipt, error) {
		s, err := r.summary(item.Height)
		if err != nil {
			return txn.Receipt{}, required(err, "the summary", item.Height)
		}
		if item.Version < s.FirstVersion || item.Version > s.LastVersion() {
			return txn.Receipt{}, damaged("version %d is not of block %d", item.Version, item.Height)
		}
		rows, err := r.rows(&s, int(item.Version-s.FirstVersion), 1)
		if err != nil {
			return txn.Receipt{}, err
		}
		return *rows[0].Receipt, nil
	})
}
