package message

import (
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
)

// MaxSketched bounds the entries of a sketch.
const MaxSketched = 256

// A Preview is a copy of a small entry that its gateway has sent to the leader. Nothing depends on it.
type Preview struct{ Entry chain.Entry }

// Frame encodes the message.
func (m *Preview) Frame() []byte { return wire.Bytes(start(kindPreview), m.Entry.Bytes) }

func readPreview(r *wire.Reader) Message { return &Preview{chain.ReadEntry(r)} }

// A Mark is the start of an entry's hash. It need not be unique, since the round's tip checks the result.
type Mark [8]byte

// MarkOf gives an entry's.
func MarkOf(e chain.Entry) Mark { return Mark(e.Hash[:]) }

// A Sketch lets a replica that holds the previews make a round's wave before the tree brings it.
type Sketch struct {
	// Header is the wave's. The rest is its block's.
	Header []byte
	Parent chain.Ref
	Time   int64
	Marks  []Mark
}

// Frame encodes the message.
func (m *Sketch) Frame() []byte {
	b := wire.Uvarint(m.Parent.Append(wire.Bytes(start(kindSketch), m.Header)), uint64(m.Time))
	b = wire.Uvarint(b, uint64(len(m.Marks)))
	for _, mark := range m.Marks {
		b = append(b, mark[:]...)
	}
	return b
}

func readSketch(r *wire.Reader) Message {
	m := &Sketch{Header: r.Bytes(maxHeaderBytes), Parent: chain.ReadRef(r), Time: int64(r.Counter())}
	m.Marks = make([]Mark, r.Count(MaxSketched))
	for i := range m.Marks {
		copy(m.Marks[i][:], r.Take(len(Mark{})))
	}
	return m
}
