package txn

import (
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
)

// A Failure is why an ordered transaction did not apply. Zero means that it did.
type Failure uint8

// The failures. Their numbers are hashed.
const (
	ConditionFailed Failure = iota + 1 // the culprit is a condition
	Expired                            // there is no culprit
	OutOfRange                         // here and below, the culprit is an op
	NotANumber
	AccountChanged  // the account does not have the version or digest that the op names
	AccountNotFound // there is no such account to delete
	TokenInUse      // another account has the token
	InvalidKey      // a public key is unusable, or its proof of possession is wrong
	LastAdmin       // fewer admins than the threshold would remain
	MemberNotFound
	MemberConflict // another member has the name, address or key, or the set is full
	LastValidator
	RuleNotFound
	TooManyRules
	RuleViolated // the culprit is the first op on the key, and Receipt.Breach says more
	RuleChanged  // this and the next two have changed since the transaction's AsOf
	MemberChanged
	ThresholdChanged
	NotAdopted  // the keys that a rule would begin to conserve are not those that the op adopts
	NotSealed   // the key has no body to keep, or not the one that the op names
	Erased      // the body that the op would keep has been erased
	KeyInUse    // two admins would have the same key
	NoOwner     // the account is staff of one that does not exist, or is not protected
	BeyondOwner // it would have a right that its owner lacks
	TooManyStaff
	InvalidProposal  // the payload is malformed or may not be held, or the signature on it does not hold
	ProposalNotFound // there is no such proposal that the sender is party to
	ProposalClosed
	TooManyProposals
	Withdrawn // this is how every withdrawal ends, so that the proposal's nonce is used up and has no receipt of success
)

var failureCodes = []string{
	"", "condition_failed", "expired", "out_of_range", "not_a_number", "account_changed", "account_not_found",
	"token_in_use", "invalid_key", "last_admin", "member_not_found", "member_conflict", "last_validator",
	"rule_not_found", "too_many_rules", "rule_violated", "rule_changed", "member_changed", "threshold_changed", "not_adopted",
	"not_sealed", "erased", "key_in_use", "no_owner", "beyond_owner", "too_many_staff",
	"invalid_proposal", "proposal_not_found", "proposal_closed", "too_many_proposals", "withdrawn",
}

// String is the failure's code in the API, or "" for none.
func (f Failure) String() string {
	if int(f) >= len(failureCodes) {
		return "unknown"
	}
	return failureCodes[f]
}

// FailureOf is the inverse of String.
func FailureOf(code string) (Failure, bool) {
	i := slices.Index(failureCodes, code)
	return Failure(max(i, 0)), i >= 0
}

// A Receipt is the outcome of an ordered transaction. It is kept for ever.
type Receipt struct {
	ID, Content chain.Hash
	Height      uint64
	// Index is its place among the block's ordered transactions, from 0.
	Index int
	// Version is its place in the whole ledger, from 1.
	Version uint64
	// Time is the block's, in microseconds since 1970.
	Time    int64
	Failure Failure
	// Culprit is the index of the condition or op that failed.
	Culprit int
	Breach  Breach
}

// State is "committed" or "failed".
func (r *Receipt) State() string {
	if r.Failure != 0 {
		return "failed"
	}
	return "committed"
}

// AppendOutcome encodes the receipt's leaf in its block's tree of outcomes. The
// block and the leaf's place give the other fields.
func (r *Receipt) AppendOutcome(b []byte) []byte {
	b = wire.Uint64(append(append(b, r.ID[:]...), r.Content[:]...), r.Version)
	failure, culprit := byte(r.Failure), r.Culprit
	if r.Failure == RuleViolated {
		failure, culprit = firstBreach+r.Breach.Rule, int(r.Breach.Reason)*culpritsPerReason+culprit
	}
	return append(b, failure, byte(culprit>>8), byte(culprit))
}

// A breach takes the room that an outcome's failure and culprit have to spare.
const firstBreach, culpritsPerReason = 256 - MaxRules, 1024

// OutcomeBytes is the length of what AppendOutcome writes.
const OutcomeBytes = 32 + 32 + 8 + 1 + 2

// ReadOutcome decodes what AppendOutcome wrote.
func ReadOutcome(r *wire.Reader) Receipt {
	receipt := Receipt{
		ID: chain.ReadHash(r), Content: chain.ReadHash(r), Version: r.Uint64(),
		Failure: Failure(r.Byte()), Culprit: int(r.Byte())<<8 | int(r.Byte()),
	}
	if failure, culprit := receipt.Failure, receipt.Culprit; failure >= firstBreach {
		receipt.Failure, receipt.Culprit = RuleViolated, culprit%culpritsPerReason
		receipt.Breach = Breach{uint8(failure - firstBreach), Reason(culprit / culpritsPerReason)}
	}
	return receipt
}

// An Item is one version of a key.
type Item struct {
	Key             string
	Value           Value
	Deleted         bool
	Version, Height uint64
	// Seal is nil unless the key has a sealed value too. Value is then its clear part.
	Seal *Seal
}
