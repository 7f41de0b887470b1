package chain

import (
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain/wire"
)

// An Outline is a block in which some entries are only named: those have a hash and
// no bytes. A block's hash covers its entries by their hashes, so an outline has the same.
type Outline struct {
	Parent  Ref
	Time    int64
	Entries []Entry
}

// Outline names the entries for which named is true, and carries the rest.
func (b *Block) Outline(named func(Hash) bool) *Outline {
	o := &Outline{Parent: b.ParentRef(), Time: b.Time, Entries: slices.Clone(b.Entries)}
	for i, e := range o.Entries {
		if named(e.Hash) {
			o.Entries[i] = Entry{Hash: e.Hash}
		}
	}
	return o
}

// Ref hashes the outline.
func (o *Outline) Ref() Ref { return NewBlock(o.Parent, o.Time, o.Entries).Ref() }

// Names reports whether any entry is only named.
func (o *Outline) Names() bool {
	return slices.ContainsFunc(o.Entries, func(e Entry) bool { return e.Bytes == nil })
}

// Encode is a block's encoding, with an empty entry and a hash for each that is named.
func (o *Outline) Encode() []byte {
	size := 64
	for _, e := range o.Entries {
		size += e.Size() + 1 + len(e.Hash)
	}
	out := wire.Uvarint(o.Parent.Append(make([]byte, 0, size)), uint64(o.Time))
	out = wire.Uvarint(out, uint64(len(o.Entries)))
	for _, e := range o.Entries {
		if out = AppendEntry(out, e); e.Bytes == nil {
			out = append(out, e.Hash[:]...)
		}
	}
	return out
}

// DecodeOutline reads exactly these bytes, which the outline shares. Whoever fills it must check the block's size.
func DecodeOutline(data []byte) (*Outline, error) {
	r := wire.NewReader(data)
	o := &Outline{Parent: ReadRef(r), Time: int64(r.Counter())}
	named := map[Hash]bool{}
	for range r.Count(MaxBlockEntries) {
		if e := readEntry(r); !e.Whole() {
			r.Fail("an entry lacks a body")
		} else if e.Bytes != nil {
			o.Entries = append(o.Entries, e)
		} else if hash := ReadHash(r); named[hash] {
			r.Fail("an entry is named twice")
		} else {
			o.Entries, named[hash] = append(o.Entries, Entry{Hash: hash}), true
		}
	}
	if len(o.Entries) == 0 {
		r.Fail("empty block")
	}
	if err := r.Finish(); err != nil {
		return nil, err
	}
	return o, nil
}
