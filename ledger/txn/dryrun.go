package txn

import (
	"crypto/ed25519"
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain"
)

// Assumes reports whether a dry run only supposes that a key has signed. A signature of all zeros asks for that.
func (s *Signed) Assumes(sig Signature) bool {
	return s.DryRun && sig.Signature == [ed25519.SignatureSize]byte{}
}

// AssumesAny reports whether some signature is assumed.
func (s *Signed) AssumesAny() bool { return slices.ContainsFunc(s.Signatures, s.Assumes) }

// ForDryRun gives a copy from which nothing can be ordered. The key, which may be nil,
// signs it afresh if it has signed s. Every other signature is assumed.
func (s *Signed) ForDryRun(chainID chain.Hash, key ed25519.PrivateKey) *Signed {
	trial := &Signed{Account: s.Account, Payload: s.Payload, Bodies: s.Bodies, DryRun: true}
	for _, sig := range s.Signatures {
		trial.Signatures = append(trial.Signatures, Signature{Key: sig.Key})
		if key != nil && sig.Key == Key(key[ed25519.SeedSize:]) {
			trial.Sign(chainID, key)
		}
	}
	return trial
}
