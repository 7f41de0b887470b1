package records

import (
	"encoding/binary"
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
)

// A Row is an outcome, and where its transaction is in the block.
type Row struct {
	*txn.Receipt
	inBlock Extent
}

const rowBytes = txn.OutcomeBytes + 4 + 4

// StoreRows writes a block's outcomes, and the index from each transaction's id to its row.
func StoreRows(to sink, height uint64, rows []Row) {
	buffer := buffers.Get().(*[]byte)
	defer buffers.Put(buffer)
	blob := slices.Grow((*buffer)[:0], len(rows)*rowBytes)
	for _, row := range rows {
		blob = binary.BigEndian.AppendUint32(row.AppendOutcome(blob), uint32(row.inBlock.offset))
		blob = binary.BigEndian.AppendUint32(blob, uint32(row.inBlock.Size))
	}
	var key, value []byte
	for _, i := range ascending(len(rows), func(i int) uint64 { return binary.BigEndian.Uint64(rows[i].ID[:]) }) {
		key, value = HashKey(key[:0], IDTable, rows[i].ID), wire.Uvarint(wire.Uvarint(value[:0], height), uint64(i))
		Set(to, key, value)
	}
	*buffer = blob
	setBlob(to, NumberKey(OutcomeTable, height), blob)
}

// Rows reads count of a block's outcomes, from an index.
func (r Reader) Rows(s *Summary, from, count int) ([]Row, error) {
	blob, err := r.blob(NumberKey(OutcomeTable, s.Header.Height), from*rowBytes, count*rowBytes)
	if err != nil {
		return nil, Required(err, "an outcome", s.Header.Height)
	}
	in := wire.NewReader(blob)
	rows, receipts := make([]Row, count), make([]txn.Receipt, count)
	for i := range rows {
		receipt := &receipts[i]
		*receipt = txn.ReadOutcome(in)
		receipt.Height, receipt.Time, receipt.Index = s.Header.Height, s.Header.Time, from+i
		place := in.Uint64()
		rows[i] = Row{receipt, Extent{int(place >> 32), int(min(uint32(place), chain.MaxEntryBytes))}}
	}
	return rows, nil
}

func (r Reader) rowAt(height uint64, index int) (Summary, Row, error) {
	s, err := r.Summary(height)
	if err != nil {
		return s, Row{}, Required(err, "the summary", height)
	}
	rows, err := r.Rows(&s, index, 1)
	if err != nil {
		return s, Row{}, err
	}
	return s, rows[0], nil
}

func (r Reader) Receipt(id chain.Hash) (txn.Receipt, error) {
	place, err := Decode(r, HashKey(make([]byte, 0, 1+len(id)), IDTable, id), func(in *wire.Reader) txn.Receipt {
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
		return txn.Receipt{}, diskio.Damaged("the index of transaction %s is wrong", id)
	}
	return *row.Receipt, nil
}

func OutcomeLeaves(rows []Row) []chain.Hash {
	leaves := make([]chain.Hash, len(rows))
	for i, row := range rows {
		leaves[i] = effects.OutcomeLeaf(row.Receipt)
	}
	return leaves
}

// Ordered is a transaction with its receipt.
type Ordered struct {
	Receipt    txn.Receipt
	Submission *envelope.Submission
}

func (r Reader) Submission(chainID chain.Hash, receipt txn.Receipt) (submission *envelope.Submission, err error) {
	s, only, err := r.rowAt(receipt.Height, receipt.Index)
	if err != nil {
		return nil, err
	}
	err = r.Submissions(chainID, &s, []Row{only}, func(o Ordered) error {
		submission = o.Submission
		return nil
	})
	return submission, err
}

// Sender finds who sent a committed transaction whose block is held, in a time that does not depend on its size.
func (row Row) Sender(r Reader, s *Summary) (string, error) {
	start, err := r.blob(BlockKey(s.Ref()), row.inBlock.offset, min(row.inBlock.Size, envelope.SenderBytes))
	return envelope.SenderOf(start), Required(err, "the block", s.Header.Height)
}

// Submissions decodes the transactions of consecutive rows, with one read of the block.
func (r Reader) Submissions(chainID chain.Hash, s *Summary, rows []Row, emit func(Ordered) error) error {
	if s.Header.Height <= r.Floor {
		return r.ErrPruned()
	}
	start, last := rows[0].inBlock.offset, rows[len(rows)-1].inBlock
	body, err := r.blob(BlockKey(s.Ref()), start, min(max(last.offset+last.Size-start, 0), s.BlockSize))
	if err != nil {
		return Required(err, "the block", s.Header.Height)
	}
	for _, row := range rows {
		in := wire.NewReader(body)
		in.Take(row.inBlock.offset - start)
		submission, err := envelope.DecodeSubmission(chainID, in.Take(row.inBlock.Size))
		if err != nil || submission.ID != row.ID || submission.Content != row.Content {
			return diskio.Damaged("transaction %d does not match its receipt", row.Version)
		}
		if err := emit(Ordered{*row.Receipt, submission}); err != nil {
			return err
		}
	}
	return nil
}
