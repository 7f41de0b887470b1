// Package proof checks, from a chain's genesis alone, what a replica says about a
// transaction, a key, or the chain's past. It needs cgo, for BLS.
package proof

import (
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
)

// A Verifier checks the proofs of one chain. It remembers the epochs that it has
// seen end, and does not believe their validators about any later height. It is
// safe for concurrent use.
type Verifier struct{ verifier *proofcore.Verifier }

// NewVerifier trusts a genesis that ledger.ParseGenesis has read.
func NewVerifier(genesis *ledger.Genesis) *Verifier { return &Verifier{proofcore.NewVerifier(genesis)} }

// Verify reads a proof's JSON, or a list's pages one after another. It checks every field, and gives what it proves. A
// caller that asked for something in particular must also check that the claim
// is about it, and is recent enough.
func (v *Verifier) Verify(file []byte) (*Claim, error) {
	pages, err := v.verifier.VerifyFile(file)
	if err != nil {
		return nil, err
	}
	return claimOf(pages), nil
}
