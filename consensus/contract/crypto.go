package contract

import (
	"crypto/ed25519"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bls"
	"github.com/kauri-ledger/kauri/overlay/multisig"
)

// Crypto is a replica's secret keys, and its means to check the others'. It is
// safe for concurrent use.
type Crypto interface {
	Identity() chain.Identity
	// SignWave signs with the identity key, and SignVote with the vote key.
	SignWave(message []byte) []byte
	SignVote(message []byte) []byte
	Keys(*chain.Validators) (Keys, error)
}

// Keys checks the signatures of one validator set.
type Keys interface {
	multisig.Scheme
	VerifyWave(position int, message, signature []byte) bool
}

// NewCrypto signs waves with Ed25519 and votes with BLS.
func NewCrypto(identity ed25519.PrivateKey, vote *bls.SecretKey) Crypto {
	return &secretKeys{identity, vote}
}

type secretKeys struct {
	identity ed25519.PrivateKey
	vote     *bls.SecretKey
}

func (k *secretKeys) Identity() chain.Identity {
	return chain.Identity(k.identity.Public().(ed25519.PublicKey))
}

func (k *secretKeys) SignWave(message []byte) []byte { return ed25519.Sign(k.identity, message) }

func (k *secretKeys) SignVote(message []byte) []byte { return k.vote.Sign(message) }

func (k *secretKeys) Keys(validators *chain.Validators) (Keys, error) {
	set, err := bls.NewKeySet(validators.Voters)
	return &publicKeys{set, validators}, err
}

type publicKeys struct {
	*bls.KeySet
	validators *chain.Validators
}

func (k *publicKeys) Sum(votes multisig.Collection) ([]byte, error) {
	signatures := make([][]byte, len(votes))
	for i, a := range votes {
		signatures[i] = a.Signature
	}
	return bls.Sum(signatures)
}

func (k *publicKeys) VerifyWave(position int, message, signature []byte) bool {
	return ed25519.Verify(k.validators.Voters[position].Identity[:], message, signature)
}
