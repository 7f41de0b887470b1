package txn

import (
	"crypto/ed25519"
	"crypto/rand"
	"encoding/hex"
	"fmt"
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
}

// ProposalLife is how long clients let a proposal last by default, so that a forgotten approval is not used long afterwards.
const ProposalLife = 7 * 24 * time.Hour

// maxSignedBytes bounds what a stranger can make a replica hash, since each
// signature covers the whole payload.
const maxSignedBytes = 2 * MaxTransactionBytes

// A Signature is one key's Ed25519 signature on Signed.Message.
type Signature struct {
	Key       Key
	Signature [ed25519.SignatureSize]byte
}

// Message is the bytes that each key signs: the tag, the chain id in hex and the
// account, each followed by a zero byte, and then the payload.
func (s *Signed) Message(chainID chain.Hash) []byte {
	tag := "kauri/signed/v1\x00"
	if s.DryRun {
		tag = "kauri/dry-run/v1\x00"
	}
	b := append(make([]byte, 0, len(tag)+2*len(chainID)+len(s.Account)+2+len(s.Payload)), tag...)
	b = append(hex.AppendEncode(b, chainID[:]), 0)
	return append(append(append(b, s.Account...), 0), s.Payload...)
}

// Sign adds a signature, or replaces the one that the key made before.
func (s *Signed) Sign(chainID chain.Hash, key ed25519.PrivateKey) {
	made := Signature{Key(key[ed25519.SeedSize:]), [ed25519.SignatureSize]byte(ed25519.Sign(key, s.Message(chainID)))}
	for i := range s.Signatures {
		if s.Signatures[i].Key == made.Key {
			s.Signatures[i] = made
			return
		}
	}
	s.Signatures = append(s.Signatures, made)
}

// Holds checks one signature, for a client or a message. A block's are checked by the ledger's own rules.
func (s *Signed) Holds(chainID chain.Hash, sig Signature) bool {
	return ed25519.Verify(sig.Key[:], s.Message(chainID), sig.Signature[:])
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
	t, err := s.transaction()
	return t, err.orNil()
}

func (s *Signed) transaction() (Transaction, *Error) {
	if err := checkName(s.Account); err != nil {
		return Transaction{}, err.in("account")
	}
	if len(s.Signatures) == 0 || len(s.Signatures) > MaxSignatures {
		return Transaction{}, invalid("a signed transaction has 1 to %d signatures", MaxSignatures).in("signatures")
	}
	if len(s.Signatures)*len(s.Payload) > maxSignedBytes {
		return Transaction{}, tooLarge("the payload's size times the number of signatures is at most %d", maxSignedBytes).in("signatures")
	}
	payload := scanner{data: s.Payload, strict: true}
	t := payload.request(transactionFields).Transaction
	payload.end()
	t.idleField, t.thirdField = payload.idleField, payload.thirdField
	if payload.err == nil && t.Nonce == "" {
		payload.err = invalid("a signed transaction must have a nonce")
	}
	return t, payload.err.in("payload_base64")
}

// Append encodes s as it travels in an entry.
func (s *Signed) Append(b []byte) []byte {
	return wire.List(wire.Bytes(wire.Bytes(b, s.Account), s.Payload), s.Signatures, func(b []byte, sig Signature) []byte {
		return append(append(b, sig.Key[:]...), sig.Signature[:]...)
	})
}

// ReadSigned decodes what Append wrote. The payload shares the input.
func ReadSigned(r *wire.Reader) *Signed {
	s := &Signed{Account: string(r.Bytes(MaxNameBytes)), Payload: r.Bytes(MaxTransactionBytes)}
	for n := r.Count(MaxSignatures); n > 0 && r.Err() == nil; n-- {
		var sig Signature
		r.Fill(sig.Key[:])
		r.Fill(sig.Signature[:])
		s.Signatures = append(s.Signatures, sig)
	}
	return s
}

// NewNonce makes a nonce of 130 random bits.
func NewNonce() string { return rand.Text() }
