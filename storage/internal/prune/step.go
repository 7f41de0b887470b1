package prune

import (
	"cmp"
	"errors"
	"slices"
	"strings"

	"github.com/cockroachdb/pebble/v2"

	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage/internal/engine"
	"github.com/kauri-ledger/kauri/storage/internal/records"
)

// stepBytes bounds the blocks that one batch drops, and so the values that it copies.
const stepBytes = 4 << 20

// A step is a batch that drops some blocks, and raises the floor above them.
type step struct {
	batch *pebble.Batch
	floor uint64
	// dropped counts the bytes of the blocks, copied those of the values that move out of
	// them, and deleted those of the values below the old floor that they replaced.
	dropped, copied, deleted int64
	// large lists the keys whose records get a large value.
	large []string

	// The step takes the versions above bottom, and up to top.
	bottom, top uint64
	key, record []byte
}

// A write is an op on a key, of a transaction that committed.
type write struct {
	op              *txn.Op
	version, height uint64
	// index is that of the op in its transaction.
	index int
}

// planStep changes nothing, and its caller must write or close the batch. Summaries,
// outcomes and ids stay, so receipts, their proofs and nonces outlive it.
func (p *Pruner) planStep(e *engine.Engine, floor, target uint64) (*step, error) {
	r := e.Live()
	bottom, err := r.Summary(floor)
	top, memos := bottom, false
	var writes []write
	collect := func(o records.Ordered) error {
		memos = memos || o.Submission.Transaction.Memo != ""
		for i := range o.Submission.Transaction.Ops {
			if op := &o.Submission.Transaction.Ops[i]; o.Receipt.Failure == 0 && !op.Kind.IsAdmin() {
				writes = append(writes, write{op, o.Receipt.Version, o.Receipt.Height, i})
			}
		}
		return nil
	}
	size := 0
	for ; err == nil && top.Header.Height < target && size < stepBytes; size += top.BlockSize {
		var rows []records.Row
		if top, err = r.Summary(top.Header.Height + 1); err == nil {
			rows, err = r.Rows(&top, 0, top.Count)
		}
		if len(rows) > 0 {
			err = r.Submissions(p.chain, &top, rows, collect)
		}
	}
	if err != nil {
		return nil, records.Required(err, "a summary", floor)
	}
	s := &step{batch: e.SizedBatch(size), floor: top.Header.Height, dropped: int64(size), bottom: bottom.LastVersion(), top: top.LastVersion()}
	if err := s.pruneKeys(e, r, writes); err != nil {
		return nil, errors.Join(err, s.batch.Close())
	}
	// Pebble removes a table without rewriting it, and so without room, only if one range covers all of it.
	_ = s.batch.DeleteRange([]byte{records.BlockTable}, records.NumberKey(records.BlockTable, s.floor+1), nil)
	_ = s.batch.DeleteRange(records.NumberKey(records.CertificateTable, floor), records.NumberKey(records.CertificateTable, s.floor), nil)
	if memos {
		_ = s.batch.DeleteRange(records.NumberKey(records.MemoTable, s.bottom+1), records.NumberKey(records.MemoTable, s.top+1), nil)
	}
	records.Set(s.batch, records.FloorKey, wire.Uvarint(nil, s.floor))
	return s, nil
}

// pruneKeys takes the keys in order, in which Pebble both finds and stores them much faster.
func (s *step) pruneKeys(e *engine.Engine, r records.Reader, writes []write) error {
	slices.SortFunc(writes, func(a, b write) int {
		if order := strings.Compare(a.op.Key, b.op.Key); order != 0 {
			return order
		}
		return cmp.Or(cmp.Compare(b.version, a.version), b.index-a.index)
	})
	return r.Scan([]byte{records.ItemTable}, []byte{records.ItemTable + 1}, func(it *pebble.Iterator) error {
		for len(writes) > 0 {
			last, count := &writes[0], 1
			for count < len(writes) && writes[count].op.Key == last.op.Key {
				count++
			}
			// A key that had no value has no other record, unless this step has its deletion too.
			if op := last.op; count == 1 && op.Kind == txn.Put && op.Sealing == nil && e.FirstWrites.Has(last.version) {
				if len(op.Value.Data) > records.MaxInlineBytes {
					s.key = records.ItemKey(s.key[:0], op.Key, last.version)
					s.keep(s.key, &txn.Item{Key: op.Key, Value: op.Value, Height: last.height})
				}
			} else if err := s.pruneKey(r, it, last); err != nil {
				return err
			}
			writes = writes[count:]
		}
		return nil
	})
}

// pruneKey keeps only the value that a key had at version top, and moves it out of its block. It is given the key's
// last write. Of the records at or below bottom, earlier steps leave only one.
func (s *step) pruneKey(r records.Reader, it *pebble.Iterator, last *write) error {
	current := true
	var later *txn.Seal
	s.key = records.ItemKey(s.key[:0], last.op.Key, s.top)
	return records.VersionsFrom(it, s.key, func(stored records.StoredItem) (more bool, err error) {
		// The versions that keep a body follow the one that brought it, with no other between.
		if seal := stored.Seal; !current && seal != nil && (later == nil || later.Place != seal.Place) {
			records.DropBody(s.batch, seal.Place)
			s.dropped += int64(seal.Size)
		}
		later = stored.Seal
		switch {
		case !current || stored.Deleted:
			// The size tells Pebble what a compaction would gain.
			_ = s.batch.DeleteSized(it.Key(), uint32(len(it.Value())), nil)
			if stored.Version <= s.bottom {
				s.deleted += int64(stored.ValueSize())
			}
		case stored.InBlock.Size == 0:
		case stored.Version == last.version && stored.InBlock.Size == len(last.op.Value.Data):
			stored.Value.Data = last.op.Value.Data
			s.keep(it.Key(), &stored.Item)
		default:
			if stored.Item, err = r.WithValue(stored); err == nil {
				s.keep(it.Key(), &stored.Item)
			}
		}
		current = false
		return stored.Version > s.bottom, err
	})
}

// keep puts a value in its key's record.
func (s *step) keep(at []byte, item *txn.Item) {
	s.record = records.AppendItem(s.record[:0], item, records.Extent{})
	records.Set(s.batch, at, s.record)
	s.copied += int64(len(item.Value.Data))
	if len(item.Value.Data) > engine.LargeValueBytes {
		s.large = append(s.large, item.Key)
	}
}
