package chain

import (
	"crypto/sha256"
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain/wire"
)

const (
	// MaxEntryBytes leaves room for the largest transaction and its signatures.
	MaxEntryBytes = 2<<20 + 256<<10
	// MinBodyBytes is less than any age file has. It keeps a frame of tiny bodies from taking many times its size in memory.
	MinBodyBytes = 128
	// BodyOverhead is what a body counts for beyond its bytes: its size, a flag and its digest.
	BodyOverhead = 36
	// hasBodies is added to the length of an entry that bodies follow. No earlier release reads so great a length.
	hasBodies = 1 << 22
)

// An Entry is what consensus orders: opaque bytes, which the ledger reads as a
// batch of transactions from one gateway, and the bodies of their sealed values.
type Entry struct {
	Bytes  []byte
	Hash   Hash
	Bodies []Body
	// bodyBytes is what the bodies count for.
	bodyBytes int
}

// A Body is the ciphertext of a sealed value. An entry's hash covers only its digest
// and its size, so the ciphertext can be erased while every hash and proof still holds.
type Body struct {
	SHA256 Hash
	Size   int
	// Data is nil in a body that is not held.
	Data []byte
}

// NewBody hashes data, which must not change afterwards.
func NewBody(data []byte) Body { return Body{sha256.Sum256(data), len(data), data} }

// NewEntry hashes b, which must not change afterwards.
func NewEntry(b []byte, bodies ...Body) Entry {
	if len(bodies) == 0 {
		return Entry{Bytes: b, Hash: Sum("kauri/entry/v1", b)}
	}
	e, inner := Entry{Bytes: b, Bodies: bodies}, Sum("kauri/entry/v1", b)
	named := AppendHash(make([]byte, 0, len(inner)+BodyOverhead*len(bodies)), inner)
	for _, body := range bodies {
		named, e.bodyBytes = wire.Uvarint(AppendHash(named, body.SHA256), uint64(body.Size)), e.bodyBytes+body.Size+BodyOverhead
	}
	e.Hash = Sum("kauri/sealed-entry/v1", named)
	return e
}

// Size counts the bodies too, whether or not they are held.
func (e Entry) Size() int { return len(e.Bytes) + e.bodyBytes }

// Whole reports whether it holds each of its bodies.
func (e Entry) Whole() bool {
	return !slices.ContainsFunc(e.Bodies, func(b Body) bool { return b.Data == nil })
}

// Clone shares no bytes with the entry.
func (e Entry) Clone() Entry {
	e.Bytes, e.Bodies = slices.Clone(e.Bytes), slices.Clone(e.Bodies)
	for i := range e.Bodies {
		e.Bodies[i].Data = slices.Clone(e.Bodies[i].Data)
	}
	return e
}

// AppendEntry encodes an entry, with the digest in place of each body that it does not hold.
func AppendEntry(b []byte, e Entry) []byte {
	return e.AppendBodies(append(e.AppendLength(b), e.Bytes...))
}

// AppendLength encodes what comes before the entry's bytes.
func (e Entry) AppendLength(b []byte) []byte {
	return wire.Uvarint(b, uint64(len(e.Bytes)+min(len(e.Bodies), 1)*hasBodies))
}

// AppendBodies encodes what comes after the entry's bytes.
func (e Entry) AppendBodies(b []byte) []byte {
	if len(e.Bodies) == 0 {
		return b
	}
	return wire.List(b, e.Bodies, func(b []byte, body Body) []byte {
		if b = wire.Bool(wire.Uvarint(b, uint64(body.Size)), body.Data != nil); body.Data == nil {
			return AppendHash(b, body.SHA256)
		}
		return append(b, body.Data...)
	})
}

// ReadEntry decodes and hashes an entry that is whole.
func ReadEntry(r *wire.Reader) Entry {
	e := readEntry(r)
	if len(e.Bytes) == 0 || !e.Whole() {
		r.Fail("an entry is empty, or lacks a body")
	}
	return e
}

// readEntry gives the zero Entry for a length of 0.
func readEntry(r *wire.Reader) Entry {
	length := r.Int(hasBodies + MaxEntryBytes)
	data, size := r.Take(length%hasBodies), length%hasBodies
	var bodies []Body
	if length >= hasBodies {
		bodies = wire.ReadList(r, MaxEntryBytes/(MinBodyBytes+BodyOverhead), readBody)
	}
	for _, body := range bodies {
		size += body.Size + BodyOverhead
	}
	if size > MaxEntryBytes || length >= hasBodies && (len(bodies) == 0 || len(data) == 0) {
		r.Fail("an entry of %d bytes has %d bodies", size, len(bodies))
	}
	if len(data) == 0 {
		return Entry{}
	}
	return NewEntry(data, bodies...)
}

func readBody(r *wire.Reader) Body {
	size := r.Int(MaxEntryBytes)
	if size < MinBodyBytes {
		r.Fail("a body has only %d bytes", size)
	}
	if r.Bool() {
		return NewBody(r.Take(size))
	}
	return Body{SHA256: ReadHash(r), Size: size}
}
