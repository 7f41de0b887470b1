package effects

import (
	"fmt"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// A Rejection is why a transaction is not ordered. It leaves no trace in the
// ledger, and uses up no nonce.
type Rejection struct {
	// Code is one of the constants below.
	Code   string
	Detail string
}

// The codes of rejections.
const (
	Malformed         = "malformed"
	Unauthenticated   = "unauthenticated"
	Forbidden         = "forbidden"
	GatewayNotAllowed = "gateway_not_allowed"
	ApprovalsNeeded   = "approvals_needed"
	NonceReused       = "nonce_reused"
	UpgradeNeeded     = "upgrade_needed"
	InvalidUpgrade    = "invalid_upgrade"
	InvalidRule       = "invalid_rule"
	NoRecipient       = "no_recipient"
	// Overloaded means that the block could not pay for the transaction's rules. Another may.
	Overloaded = "overloaded"
)

func (r *Rejection) Error() string { return r.Detail }

// Reject makes a Rejection, with its detail formatted as by fmt.Sprintf.
func Reject(code, format string, args ...any) *Rejection {
	return &Rejection{Code: code, Detail: fmt.Sprintf(format, args...)}
}

// An Outcome is what became of one Submission of a committed entry.
type Outcome struct {
	// Receipt is that of the first transaction ordered with the id. If Rejected is
	// set, it is empty, except for NonceReused.
	Receipt txn.Receipt
	// Repeat is set if the id had been ordered before, so that nothing happened.
	Repeat   bool
	Rejected *Rejection
	// RuleCost is what its rules cost, and Fault says where one could not be evaluated. Neither is stored.
	RuleCost int
	Fault    string
	// Changes is what it wrote, if it has just committed.
	Changes []Change
}

// An EntryOutcomes has an Outcome for each Submission of an entry, in order, or
// none if no Gateway could have built the entry.
type EntryOutcomes struct {
	Entry    chain.Hash
	Outcomes []Outcome
}
