package attest

import (
	"crypto/ed25519"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
)

// WireVersion is the first that has these messages.
const WireVersion = 3

// The kinds of frame. They share lanes with consensus and snapshots, whose kinds are all lower.
const (
	kindChallenge byte = 64 + iota
	kindPledge
	kindQuestion
	kindSignature
)

// IsFrame reports whether a frame is for a Service.
func IsFrame(frame []byte) bool { return len(frame) > 0 && frame[0] >= kindChallenge }

// A message has a serial number, which its answer repeats, and the fields of its kind.
type message struct {
	kind   byte
	serial uint64
	// epoch and round are a challenge's, and height is a pledge's.
	epoch  uint64
	round  chain.Hash
	height uint64
	// subject is a question's.
	subject proofcore.Subject
	// signature is that of an answer, and is empty for a refusal.
	signature []byte
}

func (m *message) encode() []byte {
	b := wire.Uvarint([]byte{m.kind}, m.serial)
	switch m.kind {
	case kindChallenge:
		return append(wire.Uvarint(b, m.epoch), m.round[:]...)
	case kindQuestion:
		return m.subject.Append(b)
	case kindPledge:
		b = wire.Uvarint(b, m.height)
	}
	return wire.Bytes(b, m.signature)
}

func decode(frame []byte) (*message, error) {
	r := wire.NewReader(frame)
	m := &message{kind: r.Byte(), serial: r.Uvarint()}
	switch m.kind {
	case kindChallenge:
		m.epoch, m.round = r.Counter(), chain.ReadHash(r)
	case kindQuestion:
		m.subject = proofcore.ReadSubject(r)
	case kindPledge:
		m.height, m.signature = r.Counter(), r.Bytes(ed25519.SignatureSize)
	case kindSignature:
		m.signature = r.Bytes(ed25519.SignatureSize)
	default:
		r.Fail("there is no kind %d", m.kind)
	}
	return m, r.Finish()
}
