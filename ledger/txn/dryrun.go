package txn

import (
	"crypto"
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain"
)

// Assumes reports whether a dry run only supposes that a key has signed. A signature of all zeros asks for that.
func (s *Signed) Assumes(sig Signature) bool {
	return s.DryRun && sig.Signature == [SignatureBytes]byte{}
}

// AssumesAny reports whether some signature is assumed.
func (s *Signed) AssumesAny() bool { return slices.ContainsFunc(s.Signatures, s.Assumes) }

// ForDryRun gives a copy from which nothing can be ordered. The signer, which may be nil,
// signs it afresh if it has signed s. Every other signature is assumed.
func (s *Signed) ForDryRun(chainID chain.Hash, signer crypto.Signer) (*Signed, error) {
	trial := &Signed{Account: s.Account, Payload: s.Payload, Bodies: s.Bodies, DryRun: true}
	for _, sig := range s.Signatures {
		trial.Signatures = append(trial.Signatures, Signature{Key: sig.Key})
	}
	if signer == nil {
		return trial, nil
	}
	key, err := KeyOf(signer.Public())
	if err == nil && slices.Contains(trial.Signatures, Signature{Key: key}) {
		err = trial.SignWith(chainID, signer)
	}
	return trial, err
}
