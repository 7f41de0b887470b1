package records

import (
	"bytes"
	"io"
	"sync/atomic"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// WithValue gives an item that owns its value, which it may have to read from its block.
func (r Reader) WithValue(item StoredItem) (txn.Item, error) {
	if item.InBlock.Size == 0 {
		item.Value.Data = bytes.Clone(item.Value.Data)
		return item.Item, nil
	}
	ref, err := r.Refs.at(r, item.Height)
	if err == nil {
		item.Value.Data, err = r.blob(BlockKey(ref), item.InBlock.offset, item.InBlock.Size)
	}
	return item.Item, Required(err, "a value", item.Height)
}

// Refs remembers the hashes of committed blocks, which never change. A value's record names its block only by height,
// so each read of one would otherwise read a summary too. It takes up to 2 MB, and is safe for concurrent use.
type Refs [1 << 15]atomic.Pointer[chain.Ref]

func (refs *Refs) at(r Reader, height uint64) (chain.Ref, error) {
	if refs != nil {
		if ref := refs[height%uint64(len(refs))].Load(); ref != nil && ref.Height == height {
			return *ref, nil
		}
	}
	s, err := r.Summary(height)
	if err == nil && refs != nil {
		refs[height%uint64(len(refs))].Store(new(s.Ref()))
	}
	return s.Ref(), err
}

// A heldChunk is the last chunk that a scan has read of one table's blobs. What was written in order lies side by side.
type heldChunk struct {
	key, value []byte
	closer     io.Closer
}

// Holding gives a reader for one goroutine, which keeps its last chunks of blocks and of outcomes at hand until release is called.
func Holding(r Reader) (_ Reader, release func()) {
	r.held = map[byte]*heldChunk{BlockTable: {}, OutcomeTable: {}}
	return r, func() {
		for _, h := range r.held {
			h.release()
		}
	}
}

func (h *heldChunk) release() {
	if h.closer != nil {
		_ = h.closer.Close() // The read has succeeded, so this cannot fail.
	}
	h.closer = nil
}

// peekChunk is Peek for a chunk of a blob.
func peekChunk(r Reader, key []byte, use func(chunk []byte) error) (err error) {
	h := r.held[key[0]]
	if h == nil {
		return r.Peek(key, use)
	}
	if h.closer == nil || !bytes.Equal(key, h.key) {
		h.release()
		h.key = append(h.key[:0], key...)
		if h.value, h.closer, err = get(r, key); err != nil {
			return err
		}
	}
	return use(h.value)
}
