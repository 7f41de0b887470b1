package chain

import "github.com/kauri-ledger/kauri/internal/chain/wire"

// The limits of a block are consensus rules.
const (
	// MaxEntryBytes leaves room for the largest transaction and its signatures.
	MaxEntryBytes = 2<<20 + 256<<10
	// MaxBlockBytes bounds the sum of a block's entries.
	MaxBlockBytes = 4 << 20
	// MaxBlockEntries bounds their number.
	MaxBlockEntries = 4096
)

// An Entry is what consensus orders: opaque bytes, which the ledger reads as a
// batch of transactions from one gateway.
type Entry struct {
	Bytes []byte
	Hash  Hash
}

// NewEntry hashes b, which must not change afterwards.
func NewEntry(b []byte) Entry { return Entry{Bytes: b, Hash: Sum("kauri/entry/v1", b)} }

// ReadEntry decodes and hashes an entry.
func ReadEntry(r *wire.Reader) Entry {
	b := r.Bytes(MaxEntryBytes)
	if len(b) == 0 {
		r.Fail("empty entry")
	}
	return NewEntry(b)
}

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
	// Size is the sum of the entries' lengths.
	Size int
}

// NewBlock makes the child of parent.
func NewBlock(parent Ref, time int64, entries []Entry) *Block {
	b := &Block{Header: Header{Height: parent.Height + 1, Parent: parent.Hash, Time: time}, Entries: entries}
	hashes := make([]byte, 0, len(entries)*len(Hash{}))
	for _, e := range entries {
		hashes = append(hashes, e.Hash[:]...)
		b.Size += len(e.Bytes)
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
		out = wire.Bytes(out, e.Bytes)
	}
	return out
}

// Encode is Append into a buffer of the right size.
func (b *Block) Encode() []byte { return b.Append(make([]byte, 0, 64+b.Size+4*len(b.Entries))) }

// ReadBlock decodes and hashes a block, and checks its limits.
func ReadBlock(r *wire.Reader) *Block {
	parent, time := ReadRef(r), r.Counter()
	entries := make([]Entry, r.Count(MaxBlockEntries))
	for i := range entries {
		entries[i] = ReadEntry(r)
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
