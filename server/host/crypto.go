package host

import (
	"crypto/ed25519"
	"sync/atomic"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bls"
	"github.com/kauri-ledger/kauri/overlay/multisig"
	"github.com/kauri-ledger/kauri/server/folder"
)

// NewCrypto signs waves with Ed25519 and votes with BLS, with the keys that keysIn gives for each epoch.
func NewCrypto(keysIn func(*chain.Validators) folder.Keys) contract.Crypto {
	return &secretKeys{keysIn: keysIn}
}

type secretKeys struct {
	keysIn func(*chain.Validators) folder.Keys
	// own is set as consensus enters an epoch, which it does before it signs anything.
	own atomic.Pointer[folder.Keys]
}

func (k *secretKeys) Identity() chain.Identity { return k.own.Load().Public() }

func (k *secretKeys) SignWave(message []byte) []byte {
	return ed25519.Sign(k.own.Load().Identity, message)
}

func (k *secretKeys) SignVote(message []byte) []byte { return k.own.Load().Vote.Sign(message) }

func (k *secretKeys) Keys(validators *chain.Validators) (contract.Keys, error) {
	k.own.Store(new(k.keysIn(validators)))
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
