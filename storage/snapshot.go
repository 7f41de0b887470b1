package storage

import (
	"errors"

	"github.com/kauri-ledger/kauri/internal/chain/merkle"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// A snapshot is the ledger at one height, less its blocks' bodies. No file holds
// it: any replica that has the height reads the same chunks out of its database.
// They come in these stages.
const (
	// stageHeight asks which height to take.
	stageHeight byte = iota
	// stageFinality is the checkpoint, its certificate, and the epochs that lead to it.
	stageFinality
	// stageLog is every block's header and outcomes.
	stageLog
	// stageItems is every key's value.
	stageItems
	stageDone
)

// MaxChunkBytes bounds a chunk. Most are near 1 MiB, but none splits the outcomes of a block.
const MaxChunkBytes = 64 << 20

// A chunkRequest names a chunk, whose bytes it fixes, except at stageHeight.
type chunkRequest struct {
	stage  byte
	height uint64
	// from is the first block wanted at stageLog.
	from uint64
	// afterKey is the last key held at stageItems.
	afterKey string
}

func (q chunkRequest) append(b []byte) []byte {
	return wire.Bytes(wire.Uvarint(wire.Uvarint(append(b, q.stage), q.height), q.from), q.afterKey)
}

func readChunkRequest(r *wire.Reader) chunkRequest {
	return chunkRequest{r.Byte(), r.Uvarint(), r.Uvarint(), string(r.Bytes(txn.MaxKeyBytes))}
}

// Chunk answers a Loader's Request. Pruning then spares the snapshot for a while.
func (db *DB) Chunk(request []byte) ([]byte, error) {
	in := wire.NewReader(request)
	q, head := readChunkRequest(in), db.ledger.Head().Header.Height
	if err := in.Finish(); err != nil {
		return nil, err
	}
	if q.stage == stageHeight {
		q.height = head
	}
	if q.height > head || q.stage == stageLog && q.from > q.height || q.stage >= stageDone {
		return nil, ErrNotFound
	}
	return read(db, func(r reader) ([]byte, error) {
		if q.height < r.floor {
			return nil, r.pruned()
		}
		db.upkeep.pruner.pin(q.height)
		at, err := r.summary(q.height)
		switch {
		case err != nil:
			return nil, err
		case q.stage == stageFinality:
			return r.finalityChunk(at.Summary)
		case q.stage == stageLog:
			return r.logChunk(q, db.options.snapshotChunk)
		case q.stage == stageItems:
			return r.itemsChunk(q.afterKey, at.LastVersion(), db.options.snapshotChunk)
		}
		return wire.Uvarint(nil, head), nil
	})
}

func (r reader) finalityChunk(at effects.Summary) ([]byte, error) {
	f, err := r.finality(at.Checkpoint)
	if err != nil {
		return nil, err
	}
	last, err := r.epochAfter(at.Header.Height)
	if err != nil || f.Certificate == nil {
		return nil, errors.Join(err, ErrNotFound)
	}
	b := wire.Uvarint(nil, uint64(len(f.Epochs)))
	for _, handover := range f.Epochs {
		b = handover.Append(b)
	}
	last.Checkpoint, last.Certificate = f.Checkpoint, f.Certificate
	return last.Append(b), nil
}

// logChunk ends with the proof that its blocks lead to the snapshot's history root.
func (r reader) logChunk(q chunkRequest, size int) (b []byte, err error) {
	height := q.from
	for ; height <= q.height && len(b) < size; height++ {
		s, err := r.summary(height)
		if err != nil {
			return nil, err
		}
		rows, err := r.rows(&s, 0, s.Count)
		if err != nil {
			return nil, err
		}
		b = wire.Uvarint(s.Header.Append(wire.Bool(b, true)), uint64(len(rows)))
		for _, row := range rows {
			b = row.AppendOutcome(b)
		}
	}
	path, err := merkle.Consistency(height, q.height+1, r.historyNode)
	return appendHashes(wire.Bool(b, false), path), err
}

// itemsChunk is the last if it is shorter than size.
func (r reader) itemsChunk(afterKey string, version uint64, size int) (b []byte, err error) {
	from, to := bounds("", afterKey)
	err = r.items(from, to, version, func(item txn.Item) error {
		b = wire.Uvarint(wire.Uvarint(wire.Bytes(b, item.Key), item.Version), item.Height)
		if b = item.Value.Append(b); len(b) >= size {
			return errStop
		}
		return nil
	})
	if errors.Is(err, errStop) {
		err = nil
	}
	return b, err
}
