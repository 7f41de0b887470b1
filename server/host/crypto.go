package host

import (
	"crypto/ed25519"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bls"
	"github.com/kauri-ledger/kauri/overlay/multisig"
)

// NewCrypto signs waves with Ed25519 and votes with BLS.
func NewCrypto(identity ed25519.PrivateKey, vote *bls.SecretKey) contract.Crypto {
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

func (k *secretKeys) Keys(validators *chain.Validators) (contract.Keys, error) {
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
