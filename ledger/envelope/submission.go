package envelope

import (
	"bytes"
	"errors"
	"fmt"
	"sync"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// The ways in which a transaction says who sent it.
const (
	kindAnonymous byte = iota
	KindBearer
	KindSigned
	// KindClaim is no transaction. It claims work for the rules of each one that follows it, up to the next claim.
	// Before protocol 3 it was padding, whose bytes paid for the rules of the item before it.
	KindClaim
	// KindRun is no transaction either. It has the signature of the leaves that follow it.
	KindRun
	KindLeaf
)

// tokenPrefixBytes of a token's hash say which token a gateway saw, so that
// revoking it takes effect at one point on every replica. They prove nothing.
const tokenPrefixBytes = 8

// A Submission is a transaction with its sender, ready for an entry.
type Submission struct {
	ID, Content chain.Hash
	// Account is empty for an anonymous transaction.
	Account     string
	Transaction txn.Transaction
	// Signed is set if the client signed the transaction.
	Signed *txn.Signed

	// Token starts the hash of the bearer token, if there is one.
	Token []byte
	// TokenSeed is set only at the gateway, and only if the token has a key. It signs the entry, and is never encoded.
	TokenSeed *txn.TokenSeed
	// Encoded is the submission as an item of an entry.
	Encoded []byte
	// Bodies is set only at the gateway. It holds the body of each op that brings one.
	Bodies []chain.Body
	// Claim is set only at the gateway. It is the work that its block is to set aside for its rules, beyond the usual.
	Claim int
	// spelled is the size of a payload that was decoded from shorthand.
	spelled int
}

// A Bearer is the account and the token that a gateway found in a request. The
// zero Bearer is anonymous.
type Bearer struct {
	Account string
	Token   chain.Hash
	// Seed is nil unless the account lists a key for the token.
	Seed *txn.TokenSeed
}

// BearerOf is for a token that an account has.
func BearerOf(account *txn.Account, token string) Bearer {
	b := Bearer{Account: account.Name, Token: txn.TokenHash(token)}
	if _, hasKey := account.TokenKey(b.Token); hasKey {
		b.Seed = new(txn.SeedOf(token))
	}
	return b
}

var scratches = sync.Pool{New: func() any { return new([]byte) }}

// NewSubmission encodes a request, giving it a random nonce if it has none. A
// signed request names its own account, and from is ignored. An error is a
// *txn.Error. The result shares the request's bytes.
func NewSubmission(chainID chain.Hash, request txn.Request, from Bearer) (*Submission, error) {
	s := &Submission{Account: from.Account, Transaction: request.Transaction, Signed: request.Signed}
	t := &s.Transaction
	if t.Nonce == "" {
		t.Nonce = txn.NewNonce()
	}
	if err := t.Check(); err != nil {
		return nil, err
	}
	if t.AsOf != nil && s.Signed == nil {
		return nil, &txn.Error{Path: "as_of", Detail: "only a signed payload may have it"}
	}
	var err error
	if s.Bodies, err = t.MatchBodies(request.Bodies); err != nil {
		return nil, err
	}
	scratch := scratches.Get().(*[]byte)
	defer scratches.Put(scratch)
	binary := t.Append((*scratch)[:0])
	if *scratch = binary; len(binary) > txn.MaxTransactionBytes {
		return nil, &txn.Error{TooLarge: true, Detail: fmt.Sprintf("a transaction is at most %d bytes", txn.MaxTransactionBytes)}
	}
	start := func(kind byte, size int) []byte { return append(make([]byte, 0, 8+size), kind) }
	switch signed := s.Signed; {
	case signed != nil && signed.Leaf != nil:
		s.Account, s.Encoded = signed.Account, wire.Bytes(start(KindLeaf, len(signed.Account)+len(signed.Payload)), signed.Account)
		s.Encoded = appendShortened(s.Encoded, signed.Payload, signed.Account)
	case signed != nil:
		size := len(signed.Account) + len(signed.Payload) + 96*len(signed.Signatures)
		s.Account, s.Encoded = signed.Account, signed.Append(start(KindSigned, size))
	case from.Account != "":
		b := append(wire.Bytes(start(KindBearer, len(from.Account)+tokenPrefixBytes+len(binary)), from.Account), from.Token[:tokenPrefixBytes]...)
		s.Token, s.TokenSeed, s.Encoded = b[len(b)-tokenPrefixBytes:], from.Seed, wire.Bytes(b, binary)
	default:
		s.Encoded = wire.Bytes(start(kindAnonymous, len(binary)), binary)
	}
	if s.Bodies != nil && len(s.Encoded)+s.bodyBytes() > txn.MaxTransactionBytes {
		return nil, &txn.Error{TooLarge: true, Detail: fmt.Sprintf("a transaction and its bodies are at most %d bytes together", txn.MaxTransactionBytes)}
	}
	s.ID, s.Content = txn.ID(chainID, s.Account, t.Nonce), txn.Content(binary)
	return s, nil
}

// Leaf gives its place in a batch under one signature, or nil. Only the gateway knows that.
func (s *Submission) Leaf() *txn.Leaf {
	if s == nil || s.Signed == nil {
		return nil
	}
	return s.Signed.Leaf
}

// Size is the room that the submission takes in an entry. A run takes a little more, which its Work bounds.
func (s *Submission) Size() int { return s.itemSize() + s.bodyBytes() }

func (s *Submission) itemSize() int {
	// One claim may go before it, and another after it to end that.
	return len(s.Encoded) + 4 + 2*min(s.Claim, 1)*(1+claimBytes)
}

func (s *Submission) bodyBytes() (bytes int) {
	for _, body := range s.Bodies {
		bytes += body.Size + chain.BodyOverhead
	}
	return bytes
}

// Claiming gives a copy that claims so much work.
func (s *Submission) Claiming(work int) *Submission {
	claiming := *s
	claiming.Claim = work
	return &claiming
}

// SenderBytes is as much of an item as SenderOf needs.
const SenderBytes = 4 + txn.MaxNameBytes

// SenderOf gives the account of an item that has been ordered, from its first bytes.
func SenderOf(item []byte) string {
	c := cursor(item)
	if c.byte() == kindAnonymous {
		return ""
	}
	return string(c.field())
}

// DecodeSubmission reads one item of an entry, which the result shares. It does
// not authenticate it.
func DecodeSubmission(chainID chain.Hash, item []byte) (*Submission, error) {
	s := new(Submission)
	return s, s.Decode(chainID, item)
}

var noSignature = make([]txn.Signature, 1)

// Decode reuses the lists of s.
func (s *Submission) Decode(chainID chain.Hash, item []byte) error {
	r := wire.NewReader(item)
	*s = Submission{Transaction: s.Transaction, Encoded: item}
	var binary []byte
	switch kind := r.Byte(); kind {
	case KindBearer:
		s.Account, s.Token = string(r.Bytes(txn.MaxNameBytes)), r.Take(tokenPrefixBytes)
		fallthrough
	case kindAnonymous:
		binary = r.Bytes(txn.MaxTransactionBytes)
	case KindSigned:
		s.Signed = txn.ReadSigned(r)
	case KindLeaf:
		// Its signature is in its run, so here it has one that holds for no key.
		leaf := &txn.Signed{Account: SenderOf(item), Signatures: noSignature}
		leaf.Payload, _ = LeafPayload(item, leaf.Account)
		return s.DecodeLeaf(chainID, item, leaf)
	default:
		r.Fail("sender of kind %d", kind)
	}
	if err := r.Finish(); err != nil {
		return err
	}
	if s.Signed != nil {
		return s.parse(chainID)
	}
	if err := s.Transaction.Decode(binary); err != nil {
		return err
	}
	return s.identify(chainID, binary)
}

// LeafPayload gives the payload of an item, spelled out, if that is a leaf of an account.
func LeafPayload(item []byte, account string) (payload []byte, isLeaf bool) {
	r := wire.NewReader(item)
	if r.Byte() != KindLeaf || string(r.Bytes(txn.MaxNameBytes)) != account || r.Err() != nil {
		return nil, false
	}
	if payload = r.Take(r.Len()); isShorthand(payload) {
		payload = bytes.Clone(spelledOut(new([maxShorthandBytes]byte), payload, []byte(account)))
	}
	return payload, true
}

// DecodeLeaf is Decode for an item whose payload LeafPayload has given.
func (s *Submission) DecodeLeaf(chainID chain.Hash, item []byte, leaf *txn.Signed) error {
	*s = Submission{Transaction: s.Transaction, Encoded: item, Signed: leaf}
	c := cursor(item[1:])
	if c.field(); isShorthand(c) {
		s.spelled = len(leaf.Payload)
	}
	return s.parse(chainID)
}

func (s *Submission) parse(chainID chain.Hash) error {
	if err := s.Signed.ParseInto(&s.Transaction); err != nil {
		return err
	}
	scratch := scratches.Get().(*[]byte)
	defer scratches.Put(scratch)
	s.Account, *scratch = s.Signed.Account, s.Transaction.Append((*scratch)[:0])
	return s.identify(chainID, *scratch)
}

func (s *Submission) identify(chainID chain.Hash, binary []byte) error {
	if s.Transaction.Nonce == "" || len(binary) > txn.MaxTransactionBytes {
		return errors.New("the transaction has no nonce, or is too large")
	}
	s.ID, s.Content = txn.ID(chainID, s.Account, s.Transaction.Nonce), txn.Content(binary)
	return nil
}
