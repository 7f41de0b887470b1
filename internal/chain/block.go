package chain

import (
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain/wire"
)

// The limits of a block are consensus rules.
const (
	// MaxBlockBytes bounds the sum of a block's entries.
	MaxBlockBytes = 4 << 20
	// MaxBlockEntries bounds their number.
	MaxBlockEntries = 4096
)

// A Ref names a block.
type Ref struct {
	Height uint64 `json:"height"`
	Hash   Hash   `json:"hash"`
}

// Append encodes the reference.
func (ref Ref) Append(b []byte) []byte {
	return append(wire.Uvarint(b, ref.Height), ref.Hash[:]...)
}

// ReadRef decodes a reference.
func ReadRef(r *wire.Reader) Ref { return Ref{Height: r.Counter(), Hash: ReadHash(r)} }

// A Header is all of a block that its hash needs.
type Header struct {
	Height uint64
	Parent Hash
	// Time is in microseconds since 1970, UTC.
	Time int64
	// Body is the hash of the entries' hashes. At height 0 it is the chain id.
	Body Hash
}

// Append encodes the header as it is hashed.
func (h Header) Append(b []byte) []byte {
	b = append(wire.Uint64(b, h.Height), h.Parent[:]...)
	return append(wire.Uint64(b, uint64(h.Time)), h.Body[:]...)
}

// ReadHeader decodes a header.
func ReadHeader(r *wire.Reader) Header {
	return Header{Height: r.Uint64(), Parent: ReadHash(r), Time: int64(r.Uint64()), Body: ReadHash(r)}
}

// Ref hashes the header.
func (h Header) Ref() Ref {
	return Ref{Height: h.Height, Hash: Sum("kauri/block/v1", h.Append(make([]byte, 0, 80)))}
}

// A Block never changes once made, so goroutines share it freely.
type Block struct {
	Header
	Hash    Hash
	Entries []Entry
	// Size is the sum of the entries' sizes.
	Size int
}

// NewBlock makes the child of parent.
func NewBlock(parent Ref, time int64, entries []Entry) *Block {
	b := &Block{Header: Header{Height: parent.Height + 1, Parent: parent.Hash, Time: time}, Entries: entries}
	hashes := make([]byte, 0, len(entries)*len(Hash{}))
	for _, e := range entries {
		hashes = append(hashes, e.Hash[:]...)
		b.Size += e.Size()
	}
	b.Body = Sum("kauri/body/v1", hashes)
	b.Hash = b.Header.Ref().Hash
	return b
}

// Ref names the block.
func (b *Block) Ref() Ref { return Ref{Height: b.Height, Hash: b.Hash} }

// ParentRef names its parent.
func (b *Block) ParentRef() Ref { return Ref{Height: b.Height - 1, Hash: b.Parent} }

// Append encodes the block.
func (b *Block) Append(out []byte) []byte {
	out = wire.Uvarint(b.ParentRef().Append(out), uint64(b.Time))
	out = wire.Uvarint(out, uint64(len(b.Entries)))
	for _, e := range b.Entries {
		out = AppendEntry(out, e)
	}
	return out
}

// Encode is Append into a buffer of the right size.
func (b *Block) Encode() []byte { return b.Append(make([]byte, 0, 64+b.Size+4*len(b.Entries))) }

// Bodies lists those of its entries, in order.
func (b *Block) Bodies() (bodies []Body) {
	for _, e := range b.Entries {
		bodies = append(bodies, e.Bodies...)
	}
	return bodies
}

// Whole reports whether it holds each of its bodies.
func (b *Block) Whole() bool {
	return !slices.ContainsFunc(b.Entries, func(e Entry) bool { return !e.Whole() })
}

// WithBodies gives the same block, holding what data gives for each body's index.
func (b *Block) WithBodies(data func(index int, body Body) []byte) *Block {
	if !slices.ContainsFunc(b.Entries, func(e Entry) bool { return len(e.Bodies) > 0 }) {
		return b
	}
	same, index := *b, 0
	same.Entries = slices.Clone(b.Entries)
	for i := range same.Entries {
		bodies := slices.Clone(same.Entries[i].Bodies)
		for j := range bodies {
			bodies[j].Data, index = data(index, bodies[j]), index+1
		}
		same.Entries[i].Bodies = bodies
	}
	return &same
}

// WithoutBodies gives the same block, holding none.
func (b *Block) WithoutBodies() *Block { return b.WithBodies(func(int, Body) []byte { return nil }) }

// ReadBlock decodes and hashes a block, and checks its limits. It may lack bodies.
func ReadBlock(r *wire.Reader) *Block {
	parent, time := ReadRef(r), r.Counter()
	entries := make([]Entry, r.Count(MaxBlockEntries))
	for i := range entries {
		if entries[i] = readEntry(r); entries[i].Bytes == nil {
			r.Fail("empty entry")
		}
	}
	b := NewBlock(parent, int64(time), entries)
	switch {
	case len(entries) == 0:
		r.Fail("empty block")
	case b.Size > MaxBlockBytes:
		r.Fail("block of %d bytes is over the limit of %d", b.Size, MaxBlockBytes)
	}
	return b
}

// DecodeBlock is ReadBlock of exactly these bytes, which the block shares.
func DecodeBlock(data []byte) (*Block, error) {
	r := wire.NewReader(data)
	b := ReadBlock(r)
	if err := r.Finish(); err != nil {
		return nil, err
	}
	return b, nil
}
