package storage

import (
	"iter"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage/internal/engine"
	"github.com/kauri-ledger/kauri/storage/internal/records"
)

// Receipt finds the outcome of an ordered transaction. Pruning keeps it.
func (db *DB) Receipt(id chain.Hash) (txn.Receipt, error) {
	// Nearly every write with a nonce asks this of an id that is new.
	if e := db.engines.Current(); e != nil && e.IDs.Excludes(id) {
		return txn.Receipt{}, ErrNotFound
	}
	receipt, err := engine.Read(db.engines, func(r records.Reader) (txn.Receipt, error) { return r.Receipt(id) })
	if err == nil && receipt.Height > db.ledger.Head().Header.Height {
		return txn.Receipt{}, ErrNotFound
	}
	return receipt, err
}

// Transaction finds what a receipt is for.
func (db *DB) Transaction(receipt txn.Receipt) (*envelope.Submission, error) {
	return engine.Read(db.engines, func(r records.Reader) (*envelope.Submission, error) { return r.Submission(db.ledger.Chain(), receipt) })
}

// rowsAtOnce bounds what a reader of transactions holds, beside one block.
const rowsAtOnce = 256

// Transactions gives the committed transactions from one version to another, both included.
func (db *DB) Transactions(from, to uint64) iter.Seq2[Ordered, error] {
	head := db.ledger.Head()
	to = min(to, head.LastVersion())
	return engine.Stream(db.engines, func(r records.Reader, emit func(Ordered) error) error {
		next := max(from, 1)
		if next > to {
			return nil
		}
		height, err := r.BlockOf(next, head.Header.Height)
		for ; err == nil && next <= to; height++ {
			var s records.Summary
			if s, err = r.Summary(height); err != nil {
				return records.Required(err, "the summary", height)
			}
			for end := min(to, s.LastVersion()); err == nil && next <= end; {
				var rows []records.Row
				if rows, err = r.Rows(&s, int(next-s.FirstVersion), int(min(end-next+1, rowsAtOnce))); err == nil {
					next, err = next+uint64(len(rows)), r.Submissions(db.ledger.Chain(), &s, rows, emit)
				}
			}
		}
		return err
	})
}

// Changes gives what a transaction left in each key that it changed, in the order
// of its first op on each.
func (db *DB) Changes(o Ordered) ([]txn.Item, error) {
	if o.Receipt.Failure != 0 {
		return nil, nil
	}
	ops := o.Submission.Transaction.Ops
	last := make(map[string]*txn.Op, len(ops))
	for i := range ops {
		last[ops[i].Key] = &ops[i]
	}
	var changes []txn.Item
	for i := range ops {
		op := last[ops[i].Key]
		delete(last, ops[i].Key)
		switch {
		case op == nil || op.Kind.IsAdmin():
		case op.Kind == txn.Put && op.Sealing == nil:
			changes = append(changes, txn.Item{Key: op.Key, Value: op.Value, Version: o.Receipt.Version, Height: o.Receipt.Height})
		default: // Only the record says what a sum came to, which body a seal has, or whether there was anything to delete.
			item, changed, err := records.Found(engine.Read(db.engines, func(r records.Reader) (txn.Item, error) {
				item, err := r.Written(op.Key, &o.Receipt)
				if err != nil {
					return item, err
				}
				return r.WithErasure(item)
			}))
			if err != nil {
				return nil, err
			}
			if changed {
				changes = append(changes, item)
			}
		}
	}
	return changes, nil
}
