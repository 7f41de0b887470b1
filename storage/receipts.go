package storage

import (
	"encoding/binary"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// A row is an outcome, and where its transaction is in the block's body.
type row struct {
	*txn.Receipt
	inBody extent
}

const rowBytes = txn.OutcomeBytes + 4 + 4

func storeRows(to sink, height uint64, rows []row) {
	blob := make([]byte, 0, len(rows)*rowBytes)
	for _, row := range rows {
		blob = binary.BigEndian.AppendUint32(row.AppendOutcome(blob), uint32(row.inBody.offset))
		blob = binary.BigEndian.AppendUint32(blob, uint32(row.inBody.size))
	}
	var key, value []byte
	for _, i := range ascending(len(rows), func(i int) uint64 { return binary.BigEndian.Uint64(rows[i].ID[:]) }) {
		key, value = hashKey(key[:0], idTable, rows[i].ID), wire.Uvarint(wire.Uvarint(value[:0], height), uint64(i))
		set(to, key, value)
	}
	setBlob(to, numberKey(outcomeTable, height), blob)
}

// rows reads count of a block's outcomes, from an index.
func (r reader) rows(s *summary, from, count int) ([]row, error) {
	blob, err := r.blob(numberKey(outcomeTable, s.Header.Height), from*rowBytes, count*rowBytes)
	if err != nil {
		return nil, required(err, "an outcome", s.Header.Height)
	}
	in := wire.NewReader(blob)
	rows, receipts := make([]row, count), make([]txn.Receipt, count)
	for i := range rows {
		receipt := &receipts[i]
		*receipt = txn.ReadOutcome(in)
		receipt.Height, receipt.Time, receipt.Index = s.Header.Height, s.Header.Time, from+i
		place := in.Uint64()
		rows[i] = row{receipt, extent{int(place >> 32), int(min(uint32(place), chain.MaxEntryBytes))}}
	}
	return rows, nil
}

func (r reader) rowAt(height uint64, index int) (summary, row, error) {
	s, err := r.summary(height)
	if err != nil {
		return s, row{}, required(err, "the summary", height)
	}
	rows, err := r.rows(&s, index, 1)
	if err != nil {
		return s, row{}, err
	}
	return s, rows[0], nil
}

func (r reader) receipt(id chain.Hash) (txn.Receipt, error) {
	place, err := record(r, hashKey(make([]byte, 0, 1+len(id)), idTable, id), func(in *wire.Reader) txn.Receipt {
		return txn.Receipt{Height: in.Uvarint(), Index: in.Int(chain.MaxBlockBytes)}
	})
	if err != nil {
		return txn.Receipt{}, err
	}
	_, row, err := r.rowAt(place.Height, place.Index)
	if err != nil {
		return txn.Receipt{}, err
	}
	if row.ID != id {
		return txn.Receipt{}, damaged("the index of transaction %s is wrong", id)
	}
	return *row.Receipt, nil
}

// Receipt finds the outcome of an ordered transaction. Pruning keeps it.
func (db *DB) Receipt(id chain.Hash) (txn.Receipt, error) {
	receipt, err := read(db, func(r reader) (txn.Receipt, error) { return r.receipt(id) })
	if err == nil && receipt.Height > db.ledger.Head().Header.Height {
		return txn.Receipt{}, ErrNotFound
	}
	return receipt, err
}
