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
	b := wire.Uvarint(wire.Bool(start(kindSurvey, m.Epoch), m.Behind), uint64(len(m.RoundTrips)))
	for _, d := range m.RoundTrips {
		b = wire.Uvarint(b, uint64(d))
	}
	return b
}

func readSurvey(r *wire.Reader) Message {
	m := &Survey{Epoch: r.Counter(), Behind: r.Bool()}
	for range r.Count(bitmap.MaxPositions) {
		m.RoundTrips = append(m.RoundTrips, topology.Distance(r.Int(int(topology.Unreachable))))
	}
	return m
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
