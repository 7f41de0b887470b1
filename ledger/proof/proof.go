// Package proof checks, from a chain's genesis alone, what a replica says about a
// transaction, a key, or the chain's past. It needs cgo, for BLS.
//
// # What each kind of proof claims
//
// Every claim holds as of its Height. These kinds come as a Merkle proof or as an attestation:
//
//   - transaction: the outcome of one transaction. Unless it is pruned, the proof also has its
//     sender and its content, and so shows that all its signers signed.
//   - value: a key's value, and the version that wrote it.
//   - absence: a key has no value.
//   - rules: these are all the rules in force.
//
// One kind comes only as a Merkle proof:
//
//   - extension: the chain extends an earlier checkpoint. A caller that may not read every key
//     gets the kind blocks instead, with the earlier block's header.
//
// The rest come only as attestations. Each answers the claim's Question, with the rights of its Account:
//
//   - reads: the value or absence of each key that was named.
//   - list: these are all the keys asked for that the account may read.
//   - history: these are all the versions of a key in the period asked for.
//   - changes: these are all the changes under a prefix that the account may read, between two versions.
//   - receipts: the outcomes of some transactions. One that is left out may still commit.
//   - blocks: a page of headers.
//   - block: one header, and the receipts in its block that the account may see.
//   - accounts: one account, or a page of those that the account may see.
//   - members: the epoch that signs is in force, with this threshold and protocol.
//   - recipients: the public keys of age that some accounts list.
//   - governance: a page of admin ops and erasures, with who approved each.
//   - proposals: one proposal, or a page of the open ones.
//
// A claim that is not Complete covers only its own pages.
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
