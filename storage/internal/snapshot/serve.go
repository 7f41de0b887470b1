// Package snapshot cuts the ledger at one height into chunks, and checks and stores those that peers send.
package snapshot

import (
	"errors"

	"github.com/kauri-ledger/kauri/internal/chain/merkle"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage/internal/records"
)

// A snapshot is the ledger at one height, less its blocks and the bodies of its sealed values. No file holds
// it: any replica that has the height reads the same chunks out of its database.
// They come in these stages.
const (
	// StageHeight asks which height to take.
	StageHeight byte = iota
	// StageFinality is the checkpoint, its certificate, and the epochs that lead to it.
	StageFinality
	// StageLog is every block's header and outcomes.
	StageLog
	// StageItems is every key's value.
	StageItems
	StageDone
)

// A chunkRequest names a chunk, whose bytes it fixes, except at StageHeight.
type chunkRequest struct {
	stage  byte
	height uint64
	// from is the first block wanted at StageLog.
	from uint64
	// afterKey is the last key held at StageItems.
	afterKey string
}

func (q chunkRequest) append(b []byte) []byte {
	return wire.Bytes(wire.Uvarint(wire.Uvarint(append(b, q.stage), q.height), q.from), q.afterKey)
}

func readChunkRequest(r *wire.Reader) chunkRequest {
	return chunkRequest{r.Byte(), r.Uvarint(), r.Uvarint(), string(r.Bytes(txn.MaxKeyBytes))}
}

// Serve answers a request with a chunk of about a size, from a ledger that has reached head.
// It calls pin with the snapshot's height.
func Serve(r records.Reader, request []byte, head uint64, size int, pin func(height uint64)) ([]byte, error) {
	in := wire.NewReader(request)
	q := readChunkRequest(in)
	if err := in.Finish(); err != nil {
		return nil, err
	}
	if q.stage == StageHeight {
		q.height = head
	}
	if q.height > head || q.stage == StageLog && q.from > q.height || q.stage >= StageDone {
		return nil, records.ErrNotFound
	}
	if q.height < r.Floor {
		return nil, r.ErrPruned()
	}
	pin(q.height)
	at, err := r.Summary(q.height)
	switch {
	case err != nil:
		return nil, err
	case q.stage == StageFinality:
		return finalityChunk(r, at.Summary)
	case q.stage == StageLog:
		return logChunk(r, q, size)
	case q.stage == StageItems:
		return itemsChunk(r, q.afterKey, at.LastVersion(), size)
	}
	return wire.Uvarint(nil, head), nil
}

func finalityChunk(r records.Reader, at effects.Summary) ([]byte, error) {
	f, err := r.Finality(at.Checkpoint)
	if err != nil {
		return nil, err
	}
	last, err := r.EpochAfter(at.Header.Height)
	if err != nil || f.Certificate == nil {
		return nil, errors.Join(err, records.ErrNotFound)
	}
	b := wire.Uvarint(nil, uint64(len(f.Epochs)))
	for _, handover := range f.Epochs {
		b = handover.Append(b)
	}
	last.Checkpoint, last.Certificate = f.Checkpoint, f.Certificate
	return last.Append(b), nil
}

// logChunk ends with the proof that its blocks lead to the snapshot's history root.
func logChunk(r records.Reader, q chunkRequest, size int) (b []byte, err error) {
	height := q.from
	for ; height <= q.height && len(b) < size; height++ {
		s, err := r.Summary(height)
		if err != nil {
			return nil, err
		}
		rows, err := r.Rows(&s, 0, s.Count)
		if err != nil {
			return nil, err
		}
		b = wire.Uvarint(s.Header.Append(wire.Bool(b, true)), uint64(len(rows)))
		for _, row := range rows {
			b = row.AppendOutcome(b)
		}
	}
	path, err := merkle.Consistency(height, q.height+1, r.HistoryNode)
	return records.AppendHashes(wire.Bool(b, false), path), err
}

// itemsChunk is the last if it is shorter than size.
func itemsChunk(r records.Reader, afterKey string, version uint64, size int) (b []byte, err error) {
	from, to := records.Bounds("", afterKey)
	err = r.Items(from, to, version, func(item txn.Item) error {
		b = wire.Uvarint(wire.Uvarint(wire.Bytes(b, item.Key), item.Version), item.Height)
		if b = item.AppendValue(b); len(b) >= size {
			return records.ErrStop
		}
		return nil
	})
	if errors.Is(err, records.ErrStop) {
		err = nil
	}
	return b, err
}
