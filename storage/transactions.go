package storage

import (
	"iter"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// Transaction finds what a receipt is for.
func (db *DB) Transaction(receipt txn.Receipt) (*envelope.Submission, error) {
	return read(db, func(r reader) (*envelope.Submission, error) { return r.submission(db.ledger.Chain(), receipt) })
}

func (r reader) submission(chainID chain.Hash, receipt txn.Receipt) (submission *envelope.Submission, err error) {
	s, only, err := r.rowAt(receipt.Height, receipt.Index)
	if err != nil {
		return nil, err
	}
	err = r.submissions(chainID, &s, []row{only}, func(o Ordered) error {
		submission = o.Submission
		return nil
	})
	return submission, err
}

// Ordered is a transaction with its receipt.
type Ordered struct {
	Receipt    txn.Receipt
	Submission *envelope.Submission
}

// submissions decodes the transactions of consecutive rows, with one read of the body.
func (r reader) submissions(chainID chain.Hash, s *summary, rows []row, emit func(Ordered) error) error {
	if s.Header.Height <= r.floor {
		return r.pruned()
	}
	start, last := rows[0].inBody.offset, rows[len(rows)-1].inBody
	body, err := r.blob(bodyKey(s.Ref()), start, min(max(last.offset+last.size-start, 0), s.bodySize))
	if err != nil {
		return required(err, "the block", s.Header.Height)
	}
	for _, row := range rows {
		in := wire.NewReader(body)
		in.Take(row.inBody.offset - start)
		submission, err := envelope.DecodeSubmission(chainID, in.Take(row.inBody.size))
		if err != nil || submission.ID != row.ID || submission.Content != row.Content {
			return damaged("transaction %d does not match its receipt", row.Version)
		}
		if err := emit(Ordered{*row.Receipt, submission}); err != nil {
			return err
		}
	}
	return nil
}

// blockOf finds the block that holds a version, looking near the head first.
func (r reader) blockOf(version uint64, head uint64) (uint64, error) {
	low, high := uint64(0), head // The answer is in (low, high].
	for step := uint64(1); high-low > 1; step *= 2 {
		probe := high - min(step, (high-low)/2)
		s, err := r.summary(probe)
		switch {
		case err != nil:
			return 0, required(err, "the summary", probe)
		case s.LastVersion() < version:
			low = probe
		case s.FirstVersion <= version:
			return probe, nil
		default:
			high, step = probe, min(step, high)
		}
	}
	return high, nil
}

// rowsAtOnce bounds what a reader of transactions holds, beside one block's body.
const rowsAtOnce = 256

// Transactions gives the committed transactions from one version to another, both included.
func (db *DB) Transactions(from, to uint64) iter.Seq2[Ordered, error] {
	head := db.ledger.Head()
	to = min(to, head.LastVersion())
	return stream(db, func(r reader, emit func(Ordered) error) error {
		next := max(from, 1)
		if next > to {
			return nil
		}
		height, err := r.blockOf(next, head.Header.Height)
		for ; err == nil && next <= to; height++ {
			var s summary
			if s, err = r.summary(height); err != nil {
				return required(err, "the summary", height)
			}
			for end := min(to, s.LastVersion()); err == nil && next <= end; {
				var rows []row
				if rows, err = r.rows(&s, int(next-s.FirstVersion), int(min(end-next+1, rowsAtOnce))); err == nil {
					next, err = next+uint64(len(rows)), r.submissions(db.ledger.Chain(), &s, rows, emit)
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
		case op.Kind == txn.Put:
			changes = append(changes, txn.Item{Key: op.Key, Value: op.Value, Version: o.Receipt.Version, Height: o.Receipt.Height})
		default: // Only the record says what a sum came to, or whether there was anything to delete.
			item, changed, err := found(read(db, func(r reader) (txn.Item, error) { return r.written(op.Key, &o.Receipt) }))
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

func (r reader) written(key string, by *txn.Receipt) (item txn.Item, err error) {
	if by.Height <= r.floor {
		return item, r.pruned()
	}
	at := itemKey(nil, key, by.Version)
	err = r.peek(at, func(value []byte) error {
		stored, err := decodeItem(at, value)
		if err == nil {
			item, err = r.withValue(stored)
		}
		return err
	})
	return item, err
}
