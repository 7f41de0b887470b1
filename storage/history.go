package storage

import (
	"errors"
	"iter"

	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
	"github.com/kauri-ledger/kauri/storage/internal/engine"
	"github.com/kauri-ledger/kauri/storage/internal/records"
)

// A Span is the versions between Above and Below, with neither included. A Below of 0 is no limit.
type Span struct {
	Above, Below uint64
	OldestFirst  bool
}

// A Revision is a version of a key.
type Revision struct {
	txn.Item
	// Change is what it added to the number that the key held, if it is a number too. An absent key
	// counts as 0. It is empty if either is something else, or the earlier one has been pruned.
	Change txn.Decimal
	// Receipt, Account and Memo are those of the transaction that wrote it. Pruning keeps only the receipt.
	Receipt       txn.Receipt
	Account, Memo string
}

// History gives the versions of a key that are held, deletions included. With the
// oldest first, it gives a *PrunedError unless the replica has all of the span.
func (db *DB) History(key string, s Span) iter.Seq2[Revision, error] {
	through := min(s.Below-1, db.ledger.Head().LastVersion())
	return engine.Stream(db.engines, func(r records.Reader, emit func(Revision) error) error {
		if txn.CheckKey(key) != nil || s.Above >= through {
			return nil
		}
		r, release := records.Holding(r)
		defer release()
		walk := newestFirst
		if s.OldestFirst {
			walk = oldestFirst
		}
		return records.ScanMemos(r, s.Above+1, through, !s.OldestFirst, func(memos *records.Memos) error {
			var block records.Summary
			return walk(r, key, s.Above, through, func(item, before txn.Item) (err error) {
				if block.Header.Height != item.Height {
					if block, err = r.Summary(item.Height); err != nil {
						return records.Required(err, "the summary", item.Height)
					}
				}
				revision, err := revisionOf(r, memos, &block, &item, &before)
				if err != nil {
					return err
				}
				return emit(revision)
			})
		})
	})
}

var absent = txn.Item{Deleted: true}

func oldestFirst(r records.Reader, key string, above, through uint64, emit func(item, before txn.Item) error) error {
	floor, err := r.Summary(r.Floor)
	if err != nil {
		return records.Required(err, "the summary", r.Floor)
	} else if above < floor.LastVersion() {
		return r.ErrPruned()
	}
	before, err := r.Item(key, above, txn.MaxNumberBytes)
	if errors.Is(err, ErrNotFound) {
		before = absent
	} else if err != nil {
		return err
	}
	return records.VersionsUp(r, key, above, through, func(stored records.StoredItem) error {
		item, err := wholeItem(r, stored)
		if err == nil {
			err = emit(item, before)
		}
		before = item
		return err
	})
}

// newestFirst holds each version back until it has read the one before.
func newestFirst(r records.Reader, key string, above, through uint64, emit func(item, before txn.Item) error) error {
	var held *txn.Item
	err := r.Versions(key, through, func(stored records.StoredItem) (more bool, err error) {
		item := txn.Item{Value: effects.Unread}
		if more = stored.Version > above; more || stored.ValueSize() <= txn.MaxNumberBytes {
			item, err = wholeItem(r, stored)
		}
		if err == nil && held != nil {
			err = emit(*held, item)
		}
		if held = nil; more {
			held = &item
		}
		return more, err
	})
	if err != nil || held == nil {
		return err
	}
	return emit(*held, absent)
}

func revisionOf(r records.Reader, memos *records.Memos, block *records.Summary, item, before *txn.Item) (Revision, error) {
	if item.Version < block.FirstVersion || item.Version > block.LastVersion() {
		return Revision{}, diskio.Damaged("version %d is not of block %d", item.Version, item.Height)
	}
	rows, err := r.Rows(block, int(item.Version-block.FirstVersion), 1)
	if err != nil {
		return Revision{}, err
	}
	revision := Revision{Item: *item, Receipt: *rows[0].Receipt}
	if item.Height > r.Floor {
		revision.Change = txn.ChangeBetween(before, item)
		if revision.Account, err = rows[0].Sender(r, block); err == nil {
			revision.Memo, err = memos.Of(item.Version)
		}
	}
	return revision, err
}

// ProtocolAt is the protocol under which a committed block ran.
func (db *DB) ProtocolAt(height uint64) (protocol.Version, error) {
	v := db.ledger.Validators().Protocol
	for ; v > protocol.First; v-- {
		first := db.firstHeights[v].Load()
		if first == 0 {
			upgrade, err := engine.Read(db.engines, func(r records.Reader) (txn.Item, error) {
				return r.Item(effects.ProtocolKey(v), records.Newest, 0)
			})
			if err != nil {
				return 0, records.Required(err, "the record of an upgrade", height)
			}
			first = upgrade.Height + 1
			db.firstHeights[v].Store(first)
		}
		if height >= first {
			break
		}
	}
	return v, nil
}
