package records

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/cockroachdb/pebble/v2"

	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
)

var (
	// ErrNotFound means that the ledger has no such thing.
	ErrNotFound = errors.New("not found")
	// ErrNewerProtocol means that the ledger has reached a protocol that this build does not run.
	ErrNewerProtocol = errors.New("the chain has been upgraded")
)

// A PrunedError means that retention or a snapshot left out what was asked for.
type PrunedError struct {
	// Lowest is the lowest height whose block is held.
	Lowest uint64
}

func (e *PrunedError) Error() string {
	return fmt.Sprintf("that has been pruned; the lowest height held is %d", e.Lowest)
}

// A Reader decodes the records of one view of the database.
type Reader struct {
	Source pebble.Reader
	// Floor is the highest height whose block is gone. State can be read from it up.
	Floor uint64
	// Gaps, if set, lets a scan of keys jump over those that are deleted.
	Gaps *Gaps
	// Pause, if set, is called after each millisecond or so of a scan of keys, which ends with its error.
	Pause func() error
	// Refs, if set, spares the reads of values their blocks' summaries.
	Refs *Refs
	held map[byte]*heldChunk
}

// ErrPruned is the error for a read of what lies below the floor.
func (r Reader) ErrPruned() error { return &PrunedError{Lowest: r.Floor + 1} }

// Peek calls use with a record, whose bytes are valid only during that call, or gives ErrNotFound.
func (r Reader) Peek(key []byte, use func(value []byte) error) error {
	value, closer, err := get(r, key)
	if err != nil {
		return err
	}
	defer closer.Close()
	return use(value)
}

func get(r Reader, key []byte) ([]byte, io.Closer, error) {
	value, closer, err := r.Source.Get(key)
	switch {
	case errors.Is(err, pebble.ErrNotFound):
		return nil, nil, ErrNotFound
	case err == nil && len(value) == 0:
		// If Pebble finds the key and then cannot read its value, it gives an empty one, and only Close tells.
		return nil, io.NopCloser(nil), closer.Close()
	}
	return value, closer, err
}

// Decode reads a record, and decodes a copy of it, so the result may keep the bytes.
func Decode[T any](r Reader, key []byte, decode func(*wire.Reader) T) (result T, err error) {
	err = r.Peek(key, func(value []byte) error {
		in := wire.NewReader(bytes.Clone(value))
		if result = decode(in); in.Finish() != nil {
			return diskio.Damaged("record %x: %v", key, in.Err())
		}
		return nil
	})
	return result, err
}

// Required turns the absence of something that must be there into damage.
func Required(err error, what string, height uint64) error {
	if errors.Is(err, ErrNotFound) {
		return diskio.Damaged("%s at height %d is missing", what, height)
	}
	return err
}

// Scan runs use with an iterator over [from, to).
func (r Reader) Scan(from, to []byte, use func(*pebble.Iterator) error) error {
	it, err := r.Source.NewIter(&pebble.IterOptions{LowerBound: from, UpperBound: to})
	if err != nil {
		return err
	}
	err = use(it)
	if failure := it.Close(); failure != nil {
		return failure // It is why the iterator ended early.
	}
	return err
}

// A sink takes records: a pebble.Batch, or an audit that compares them.
type sink interface {
	Set(key, value []byte, _ *pebble.WriteOptions) error
}

// Set cannot fail, since a batch that is not indexed only appends to memory.
func Set(to sink, key, value []byte) { _ = to.Set(key, value, nil) }

// A blob is stored in chunks, so that a part can be read without the rest.
const ChunkBytes = 16 << 10

func setBlob(to sink, prefix, blob []byte) {
	for n := uint16(0); len(blob) > 0; n++ {
		size := min(len(blob), ChunkBytes)
		Set(to, binary.BigEndian.AppendUint16(prefix, n), blob[:size])
		blob = blob[size:]
	}
}

func (r Reader) blob(prefix []byte, offset, size int) ([]byte, error) {
	part := make([]byte, 0, size)
	for len(part) < size {
		at := offset + len(part)
		key := binary.BigEndian.AppendUint16(prefix, uint16(at/ChunkBytes))
		err := peekChunk(r, key, func(chunk []byte) error {
			if at%ChunkBytes >= len(chunk) {
				return diskio.Damaged("record %x is too short", key)
			}
			chunk = chunk[at%ChunkBytes:]
			part = append(part, chunk[:min(len(chunk), size-len(part))]...)
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	return part, nil
}

// Found turns ErrNotFound into a result of false.
func Found[T any](result T, err error) (T, bool, error) {
	if errors.Is(err, ErrNotFound) {
		return result, false, nil
	}
	return result, err == nil, err
}
