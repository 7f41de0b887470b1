// Package txn defines transactions as clients, gateways and replicas share them:
// their JSON grammar, their binary encoding, and what is hashed and signed. It
// needs no cgo.
//
// The AppendJSON methods keep values byte for byte. encoding/json does too, but
// only through Marshal, or another Encoder with SetEscapeHTML(false).
package txn

import (
	"cmp"
	"fmt"
	"slices"
	"unicode/utf8"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
)

// The limits of a transaction are consensus rules. That of a batch is not.
const (
	MaxKeyBytes         = 1024
	MaxValueBytes       = 1 << 20
	MaxNonceBytes       = 256
	MaxMemoBytes        = 256
	MaxTransactionBytes = 2 << 20
	MaxOps              = 1000
	MaxConditions       = 1000
	MaxNesting          = 100
	MaxSignatures       = 256
	MaxSigners          = 64
	MaxBatchBytes       = 16 << 20
	MaxBatchItems       = 10000

	// maxTime is the last microsecond that RFC 3339 can write.
	maxTime = 253402300799999999
)

// A Transaction happens whole or not at all.
type Transaction struct {
	Nonce string
	// Expires is the last block time at which it may apply, in microseconds since
	// 1970, or 0 for never.
	Expires int64
	If      []Condition
	Ops     []Op
	// Memo is text for whoever may read a key that it writes.
	Memo string
	// Signers names the accounts that must sign beside the sender.
	Signers []string
	// AsOf, if set, is the ledger's version when the transaction was drawn up. An admin op
	// fails if what it changes has changed since. Only a signed payload may have it.
	AsOf *uint64

	// idleField names a field of protocol 2 that a signed payload has, but with a value that says nothing.
	idleField string
	// thirdField names a field of protocol 3 that a signed payload has. Earlier releases refuse even an empty one.
	thirdField string
	// thirdSignature names the kind of signature that it came with, if that is of protocol 3.
	thirdSignature string
}

// A Test is what a Condition compares.
type Test uint8

// The tests. Their numbers are part of the binary encoding.
const (
	TestExists Test = iota + 1
	TestVersion
	TestValue
)

// A Condition compares a key with the one field that Test names.
type Condition struct {
	Key     string
	Test    Test
	Exists  bool
	Version uint64
	Value   Value
}

// A Kind is what an Op does.
type Kind uint8

// The kinds. Their numbers are part of the binary encoding.
const (
	Put              Kind = iota + 1 // Key, Value, and optionally Sealing
	Delete                           // Key
	Add                              // Key, Amount, and optionally Min and Max
	PutAccount                       // Admin.Account, and optionally Admin.Version and Admin.Previous
	DeleteAccount                    // Admin.Account.Name
	SetThreshold                     // Admin.Threshold
	AddMember                        // Admin.Member
	UpdateMember                     // Admin.ID, and the fields of Admin.Member that change
	RemoveMember                     // Admin.ID
	Upgrade                          // Admin.Protocol
	PutRule                          // Admin.Rule, and optionally Admin.Adopt
	DeleteRule                       // Admin.Rule.Name
	FollowMajority                   // an empty Admin
	Erase                            // Key
	SealedPut                        // No op has this. It is the number that a Put with a Sealing has in the binary encoding.
	AskProposal                      // Admin.Payload and Admin.Signature
	ApproveProposal                  // Admin.Proposal and Admin.Signature
	WithdrawProposal                 // Admin.Proposal
)

var kindNames = []string{
	"put", "delete", "add", "put_account", "delete_account", "set_threshold", "add_member", "update_member", "remove_member",
	"upgrade", "put_rule", "delete_rule", "follow_majority", "erase", "ask_proposal", "approve_proposal", "withdraw_proposal",
}

// kinds holds the kind of each of those names.
var kinds = []Kind{
	Put, Delete, Add, PutAccount, DeleteAccount, SetThreshold, AddMember, UpdateMember, RemoveMember,
	Upgrade, PutRule, DeleteRule, FollowMajority, Erase, AskProposal, ApproveProposal, WithdrawProposal,
}

func (k Kind) known() bool { return k >= Put && k <= WithdrawProposal && k != SealedPut }

func (k Kind) String() string {
	if !k.known() {
		return fmt.Sprintf("op %d", k)
	}
	return kindNames[slices.Index(kinds, k)]
}

// IsAdmin reports whether the op is about how the ledger is run, and changes no key.
func (k Kind) IsAdmin() bool { return k >= PutAccount && k <= FollowMajority || k.IsInbox() }

// IsInbox reports whether the op is on a proposal that the ledger holds.
func (k Kind) IsInbox() bool { return k >= AskProposal }

// IsMembership reports whether the op changes the members.
func (k Kind) IsMembership() bool { return k >= AddMember && k <= RemoveMember }

// IsRule reports whether the op changes the rules.
func (k Kind) IsRule() bool { return k == PutRule || k == DeleteRule }

// An Op is one step of a transaction. It uses the fields that its Kind lists.
type Op struct {
	Kind             Kind
	Key              string
	Value            Value
	Amount, Min, Max Decimal
	Admin            *Admin
	Sealing          *Sealing
}

// ID names the transaction of an account with a nonce. The anonymous account is "".
func ID(chainID chain.Hash, account, nonce string) chain.Hash {
	b := append(make([]byte, 0, 192), chainID[:]...)
	return chain.Sum("kauri/transaction/v1", wire.Bytes(wire.Bytes(b, account), nonce))
}

// Content hashes a transaction's binary encoding.
func Content(encoded []byte) chain.Hash { return chain.Sum("kauri/content/v1", encoded) }

// EndsEpoch reports whether the transaction would, if it applied.
func (t *Transaction) EndsEpoch() bool { return t.ChangesMembership() || t.Upgrades() }

// ChangesMembership reports whether any op changes the members.
func (t *Transaction) ChangesMembership() bool {
	for i := range t.Ops {
		if t.Ops[i].Kind.IsMembership() {
			return true
		}
	}
	return false
}

// Administers reports whether any op is an admin's.
func (t *Transaction) Administers() bool {
	return slices.ContainsFunc(t.Ops, func(op Op) bool { return op.Kind.IsAdmin() && !op.Kind.IsInbox() })
}

// Decides reports whether the ledger records who approved it, as it does for admin ops and erasures.
func (t *Transaction) Decides() bool { return slices.ContainsFunc(t.Ops, Op.Decides) }

// Decides is Transaction.Decides for one op.
func (op Op) Decides() bool { return op.Kind == Erase || op.Kind.IsAdmin() && !op.Kind.IsInbox() }

// CheckKey gives an *Error unless key is 1 to 1,024 bytes of UTF-8.
func CheckKey(key string) error { return checkKey(key).orNil() }

func checkKey(key string) *Error {
	switch {
	case key == "" || len(key) > MaxKeyBytes:
		return invalid("a key is 1 to %d bytes, not %d", MaxKeyBytes, len(key))
	case !utf8.ValidString(key):
		return invalid("a key must be valid UTF-8")
	}
	return nil
}

// Check gives an *Error unless every replica would accept the transaction's form.
// What Parse and Decode return has passed it.
func (t *Transaction) Check() error { return t.check(true).orNil() }

// check scans JSON values only if asked, because a parser has just made them.
func (t *Transaction) check(scanValues bool) *Error {
	switch {
	case len(t.Nonce) > MaxNonceBytes || !utf8.ValidString(t.Nonce):
		return invalid("a nonce is at most %d bytes of UTF-8", MaxNonceBytes).in("nonce")
	case len(t.Memo) > MaxMemoBytes || !utf8.ValidString(t.Memo):
		return invalid("a memo is at most %d bytes of UTF-8, and this has %d", MaxMemoBytes, len(t.Memo)).in("memo")
	case t.Expires < 0 || t.Expires > maxTime:
		return invalid("the time is outside the years 1970 to 9999").in("expires")
	case len(t.Ops) == 0:
		return invalid("a transaction needs at least one op").in("ops")
	case len(t.Ops) > MaxOps:
		return tooLarge("a transaction has at most %d ops", MaxOps).in("ops")
	case len(t.If) > MaxConditions:
		return tooLarge("a transaction has at most %d conditions", MaxConditions).in("if")
	case len(t.Ops)+len(t.If) > 1 && t.Upgrades():
		return invalid("an upgrade stands alone, with no other op and no condition").in("ops")
	case t.AsOf != nil && !t.Administers():
		return invalid("it guards admin ops; to guard a key, test its version").in("as_of")
	case len(t.Signers) > MaxSigners || repeats(t.Signers):
		return invalid("there are at most %d signers, each listed once", MaxSigners).in("signers")
	}
	for i, name := range t.Signers {
		if err := checkName(name); err != nil {
			return err.at(i).in("signers")
		}
	}
	for i := range t.If {
		if err := t.If[i].check(scanValues); err != nil {
			return err.at(i).in("if")
		}
	}
	for i := range t.Ops {
		if err := t.Ops[i].check(scanValues); err != nil {
			return err.at(i).in("ops")
		}
	}
	return cmp.Or(t.checkInbox(), t.checkErasures())
}

func (c *Condition) check(scanValues bool) *Error {
	if err := checkKey(c.Key); err != nil {
		return err.in("key")
	}
	if c.Test < TestExists || c.Test > TestValue {
		return invalid(`a condition tests one of "exists", "version" and "value"`)
	}
	return c.Value.check(scanValues).in("value")
}

func (op *Op) check(scanValues bool) *Error {
	switch {
	case !op.Kind.known():
		return invalid("%s is unknown", op.Kind)
	case op.Kind.IsAdmin():
		return op.Admin.check(op.Kind)
	}
	if err := checkKey(op.Key); err != nil {
		return err.in("key")
	}
	if op.Kind != Put && op.Sealing != nil {
		return invalid("only a put may be sealed")
	}
	if op.Kind != Add {
		return cmp.Or(op.Value.check(scanValues).in("value"), op.Sealing.check(op.Value).in("sealed"))
	}
	if !op.Amount.shortest() || op.Min != "" && !op.Min.shortest() || op.Max != "" && !op.Max.shortest() {
		return invalid("amount, min and max must be decimals in shortest form")
	}
	return nil
}
