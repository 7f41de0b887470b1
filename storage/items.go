package storage

import (
	"iter"

	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage/internal/engine"
	"github.com/kauri-ledger/kauri/storage/internal/records"
)

// Get finds a key's value as of a committed height.
func (db *DB) Get(key string, height uint64) (txn.Item, error) {
	if txn.CheckKey(key) != nil {
		return txn.Item{}, ErrNotFound
	}
	return engine.Read(db.engines, func(r records.Reader) (txn.Item, error) {
		version, err := r.VersionAt(db.ledger.Head(), height)
		if err != nil {
			return txn.Item{}, err
		}
		item, err := r.Item(key, version, records.Whole)
		if err != nil {
			return item, err
		}
		return r.WithErasure(item)
	})
}

// Select gives a selection of keys as of a committed height. Unless pause is nil, it calls that after each
// millisecond or so of work, whether or not it has found a key, and ends with its error.
func (db *DB) Select(s txn.Selection, height uint64, pause func() error) iter.Seq2[txn.Item, error] {
	return engine.Stream(db.engines, func(r records.Reader, emit func(txn.Item) error) error {
		version, err := r.VersionAt(db.ledger.Head(), height)
		if err != nil || records.OutsideKeys(s.Prefix) {
			return err
		}
		r, release := records.Holding(r)
		defer release()
		r.Pause = pause
		from, to := records.SelectionBounds(s)
		walk := r.Forwards
		if s.Reverse {
			walk = r.Backwards
		}
		return walk(from, to, version, func(stored records.StoredItem) error {
			if s.KeysOnly {
				stored.Value, stored.Seal = txn.Value{}, nil
				return emit(stored.Item)
			}
			item, err := wholeItem(r, stored)
			if err != nil {
				return err
			}
			return emit(item)
		})
	})
}

// wholeItem gives the item with its value and, if its body has been erased, the erasure.
func wholeItem(r records.Reader, stored records.StoredItem) (txn.Item, error) {
	item, err := r.WithValue(stored)
	if err != nil {
		return item, err
	}
	return r.WithErasure(item)
}
