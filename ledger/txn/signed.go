package txn

import (
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
)

// Signed is a transaction that every replica authenticates for itself. One
// signature is by a key of Account; any others are co-signers', or approvals by admin keys.
type Signed struct {
	Account string
	// Payload is a transaction with a nonce, in the strict grammar.
	Payload    []byte
	Signatures []Signature
	// Bodies holds those of its sealed values. They go beside it as JSON, and are neither signed nor part of its encoding.
	Bodies [][]byte
	// DryRun has the keys sign under another tag. It is never encoded, so in a block such signatures are false.
	DryRun bool
	// Leaf is set, at the gateway, if its one signature is on the root of a batch.
	Leaf *Leaf
}

// ProposalLife is how long clients let a proposal last by default, so that a forgotten approval is not used long afterwards.
const ProposalLife = 7 * 24 * time.Hour

// maxSignedBytes bounds what a stranger can make a replica hash, since each
// signature covers the whole payload.
const maxSignedBytes = 2 * MaxTransactionBytes

// A Signature is one key's signature on Signed.MessageFor that key.
type Signature struct {
	Key       Key
	Signature [SignatureBytes]byte
}

// Message is the bytes that an Ed25519 key signs: the tag, the chain id in hex and the
// account, each followed by a zero byte, and then the payload.
func (s *Signed) Message(chainID chain.Hash) []byte {
	tag := "kauri/signed/v1\x00"
	if s.DryRun {
		tag = "kauri/dry-run/v1\x00"
	}
	return s.message(tag, chainID, s.Payload)
}

// ShortMessage is the bytes that a P-256 key signs. It has the payload's SHA-256 in hex, since a KMS takes at most 4 KiB.
func (s *Signed) ShortMessage(chainID chain.Hash) []byte {
	tag, digest := "kauri/signed-digest/v1\x00", sha256.Sum256(s.Payload)
	if s.DryRun {
		tag = "kauri/dry-run-digest/v1\x00"
	}
	return s.message(tag, chainID, hex.AppendEncode(nil, digest[:]))
}

func (s *Signed) message(tag string, chainID chain.Hash, rest []byte) []byte {
	b := append(make([]byte, 0, len(tag)+2*len(chainID)+len(s.Account)+2+len(rest)), tag...)
	b = append(hex.AppendEncode(b, chainID[:]), 0)
	return append(append(append(b, s.Account...), 0), rest...)
}

// MessageFor is the bytes that a key signs.
func (s *Signed) MessageFor(chainID chain.Hash, key Key) []byte {
	if key.IsP256() {
		return s.ShortMessage(chainID)
	}
	return s.Message(chainID)
}

// Sign is SignWith for a key that cannot fail.
func (s *Signed) Sign(chainID chain.Hash, key ed25519.PrivateKey) { _ = s.SignWith(chainID, key) }

// SignWith adds a signature, or replaces the one that the key made before.
func (s *Signed) SignWith(chainID chain.Hash, signer crypto.Signer) error {
	key, err := KeyOf(signer.Public())
	if err != nil {
		return err
	}
	signature, err := key.Sign(signer, s.MessageFor(chainID, key))
	if err != nil {
		return err
	}
	if i := slices.IndexFunc(s.Signatures, func(sig Signature) bool { return sig.Key == key }); i >= 0 {
		s.Signatures[i].Signature = signature
	} else {
		s.Signatures = append(s.Signatures, Signature{key, signature})
	}
	return nil
}

// Holds checks one signature, for a client or a message. A block's are checked by the ledger's own rules.
func (s *Signed) Holds(chainID chain.Hash, sig Signature) bool {
	return sig.Key.Verifies(s.MessageFor(chainID, sig.Key), sig.Signature)
}

// HasRoom reports whether one transaction may have so many signatures.
func (s *Signed) HasRoom() bool {
	return len(s.Signatures) <= MaxSignatures && len(s.Signatures)*len(s.Payload) <= maxSignedBytes
}

// HasP256 reports whether some signature is by such a key.
func (s *Signed) HasP256() bool {
	return slices.ContainsFunc(s.Signatures, func(sig Signature) bool { return sig.Key.IsP256() })
}

// Verify names the first signature that does not hold.
func (s *Signed) Verify(chainID chain.Hash) error {
	for _, sig := range s.Signatures {
		if !s.Holds(chainID, sig) {
			return fmt.Errorf("the signature of %s does not hold on chain %s: the proposal was changed, or is for another chain", sig.Key, chainID)
		}
	}
	return nil
}

// Transaction checks the form of s and parses its payload. It verifies no
// signature. An error is an *Error.
func (s *Signed) Transaction() (Transaction, error) {
	t, err := s.transaction(nil)
	return t, err.orNil()
}

// ParseInto is Transaction, and reuses the list of ops that t has.
func (s *Signed) ParseInto(t *Transaction) error {
	var err *Error
	*t, err = s.transaction(t.Ops[:0])
	return err.orNil()
}

func (s *Signed) transaction(spareOps []Op) (Transaction, *Error) {
	if err := checkName(s.Account); err != nil {
		return Transaction{}, err.in("account")
	}
	if len(s.Signatures) == 0 || len(s.Signatures) > MaxSignatures {
		return Transaction{}, invalid("a signed transaction has 1 to %d signatures", MaxSignatures).in("signatures")
	}
	if len(s.Signatures)*len(s.Payload) > maxSignedBytes {
		return Transaction{}, tooLarge("the payload's size times the number of signatures is at most %d", maxSignedBytes).in("signatures")
	}
	payload := scanner{data: s.Payload, strict: true, spareOps: spareOps}
	t := payload.request(transactionFields).Transaction
	payload.end()
	t.idleField, t.thirdField = payload.idleField, payload.thirdField
	if s.HasP256() {
		t.thirdSignature = "a P-256 signature"
	} else if s.Leaf != nil {
		t.thirdSignature = "a batch under one signature"
	}
	if payload.err == nil && t.Nonce == "" {
		payload.err = invalid("a signed transaction must have a nonce")
	}
	return t, payload.err.in("payload_base64")
}

// MixedSignatures is added to the number of signatures if each key starts with its form. No earlier release reads so great a number.
const MixedSignatures = 512

// Append encodes s as it travels in an entry.
func (s *Signed) Append(b []byte) []byte {
	mixed, count := s.HasP256(), len(s.Signatures)
	if mixed {
		count += MixedSignatures
	}
	b = wire.Uvarint(wire.Bytes(wire.Bytes(b, s.Account), s.Payload), uint64(count))
	for _, sig := range s.Signatures {
		b = append(sig.Key.append(b, mixed), sig.Signature[:]...)
	}
	return b
}

// ReadSigned decodes what Append wrote. The payload shares the input.
func ReadSigned(r *wire.Reader) *Signed {
	s := &Signed{Account: string(r.Bytes(MaxNameBytes)), Payload: r.Bytes(MaxTransactionBytes)}
	count := r.Int(MixedSignatures + MaxSignatures)
	mixed := count >= MixedSignatures
	for n := count % MixedSignatures; n > 0 && r.Err() == nil; n-- {
		sig := Signature{Key: readKey(r, mixed)}
		r.Fill(sig.Signature[:])
		s.Signatures = append(s.Signatures, sig)
	}
	if len(s.Signatures) > MaxSignatures || mixed != s.HasP256() {
		r.Fail("a count of %d signatures", count)
	}
	return s
}

// NewNonce makes a nonce of 130 random bits.
func NewNonce() string { return rand.Text() }
