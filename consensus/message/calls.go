package message

import (
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/overlay/multisig"
)

// MaxTokens bounds those of a bundle or a call.
const MaxTokens = bitmap.MaxPositions

// A Token is what nobody could have known before a read began, or the digest of several.
type Token [16]byte

// Tokens are bound together by their digest.
type Tokens []Token

// Digest is itself a token, which is as fresh as each of them.
func (t Tokens) Digest() Token {
	sum := chain.Sum("kauri/tokens/v1", t.append(nil))
	return Token(sum[:])
}

func (t Tokens) append(b []byte) []byte {
	return wire.List(b, t, func(b []byte, token Token) []byte { return append(b, token[:]...) })
}

func readToken(r *wire.Reader) (t Token) {
	r.Fill(t[:])
	return t
}

func readTokens(r *wire.Reader) Tokens { return wire.ReadList(r, MaxTokens, readToken) }

// An Enrol asks for a token to be in the next call.
type Enrol struct{ Token Token }

// Frame encodes the message.
func (m *Enrol) Frame() []byte { return append(start(kindEnrol), m.Token[:]...) }

func readEnrol(r *wire.Reader) Message { return &Enrol{readToken(r)} }

// A Bundle tells those that enrolled with a child of the root whose digest it has passed on.
type Bundle struct{ Tokens Tokens }

// Frame encodes the message.
func (m *Bundle) Frame() []byte { return m.Tokens.append(start(kindBundle)) }

func readBundle(r *wire.Reader) Message { return &Bundle{readTokens(r)} }

// A Call is the note of a roll call. If it has tokens, it asks each voter to sign that it holds no certificate above Rank.
type Call struct {
	Tokens Tokens
	Rank   chain.Rank
	// Answer is that to the call before, if it has just come.
	Answer *Answer
}

// An Answer is the voters' word that they held no certificate above Rank, after the tokens were made.
type Answer struct {
	Digest Token
	Rank   chain.Rank
	multisig.Aggregate
}

// Signed is the bytes that the voters sign. The rank gives the epoch.
func (a *Answer) Signed(chainID chain.Hash) []byte {
	b := append(append(chain.Tagged("kauri/roll-call/v1"), chainID[:]...), a.Digest[:]...)
	return wire.Uint64(wire.Uint64(wire.Uint64(b, a.Rank.Epoch), a.Rank.View), a.Rank.Height)
}

// TokenSeed is what a reader signs to make a token. The signature is never sent.
func TokenSeed(chainID chain.Hash, nanos, count uint64) []byte {
	return wire.Uint64(wire.Uint64(append(chain.Tagged("kauri/token-seed/v1"), chainID[:]...), nanos), count)
}

// Note encodes the call.
func (c *Call) Note() []byte {
	b := wire.Bool(appendRank(c.Tokens.append(nil), c.Rank), c.Answer != nil)
	if c.Answer == nil {
		return b
	}
	return c.Answer.Append(appendRank(append(b, c.Answer.Digest[:]...), c.Answer.Rank))
}

func readCall(r *wire.Reader) *Call {
	c := &Call{Tokens: readTokens(r), Rank: readRank(r)}
	if r.Bool() {
		c.Answer = &Answer{readToken(r), readRank(r), multisig.ReadAggregate(r)}
	}
	return c
}

func appendRank(b []byte, rank chain.Rank) []byte {
	return wire.Uvarint(wire.Uvarint(wire.Uvarint(b, rank.Epoch), rank.View), rank.Height)
}

func readRank(r *wire.Reader) chain.Rank {
	return chain.Rank{Epoch: r.Counter(), View: r.Counter(), Height: r.Counter()}
}
