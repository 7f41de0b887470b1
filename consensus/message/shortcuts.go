package message

import (
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/overlay/topology"
)

// A Vote goes straight to everyone. Only the link says whose it is.
type Vote struct {
	chain.Ballot
	Signature []byte
}

const maxVoteBytes = 256

// Frame encodes the message, as a certificate that names no signer.
func (m *Vote) Frame() []byte {
	return (&chain.Certificate{Ballot: m.Ballot, Signature: m.Signature}).Append(start(kindVote))
}

func readVote(r *wire.Reader) Message {
	c := chain.ReadCertificate(r)
	if len(c.Signers) > 0 || len(c.Signature) > maxVoteBytes {
		r.Fail("a vote is one signature")
	}
	return &Vote{c.Ballot, c.Signature}
}

// A Survey is what its sender has measured of its links.
type Survey struct {
	Epoch uint64
	// Behind means that it is catching up by spans, and has no use for payload.
	Behind bool
	// RoundTrips is by position.
	RoundTrips []topology.Distance
}

// Frame encodes the message.
func (m *Survey) Frame() []byte {
	b := wire.Bool(start(kindSurvey, m.Epoch), m.Behind)
	return wire.List(b, m.RoundTrips, func(b []byte, d topology.Distance) []byte { return wire.Uvarint(b, uint64(d)) })
}

func readSurvey(r *wire.Reader) Message {
	readDistance := func(r *wire.Reader) topology.Distance { return topology.Distance(r.Int(int(topology.Unreachable))) }
	return &Survey{r.Counter(), r.Bool(), wire.ReadList(r, bitmap.MaxPositions, readDistance)}
}

// A Preference lists the voters that its sender finds much better placed than a view's leader.
type Preference struct {
	Epoch, View uint64
	Leaders     bitmap.Set
}

// Frame encodes the message.
func (m *Preference) Frame() []byte { return m.Leaders.Append(start(kindPreference, m.Epoch, m.View)) }

func readPreference(r *wire.Reader) Message {
	return &Preference{r.Counter(), r.Counter(), bitmap.Read(r)}
}

// MaxSketched bounds the entries of a sketch.
const MaxSketched = 256

// A Preview is a copy of a small entry that its gateway has sent to the leader. Nothing depends on it.
type Preview struct{ Entry chain.Entry }

// Frame encodes the message.
func (m *Preview) Frame() []byte { return chain.AppendEntry(start(kindPreview), m.Entry) }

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
	return wire.List(b, m.Marks, func(b []byte, mark Mark) []byte { return append(b, mark[:]...) })
}

func readSketch(r *wire.Reader) Message {
	return &Sketch{r.Bytes(maxHeaderBytes), chain.ReadRef(r), int64(r.Counter()), wire.ReadList(r, MaxSketched, readMark)}
}

func readMark(r *wire.Reader) (m Mark) {
	r.Fill(m[:])
	return m
}
