package txn

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
)

// Bounds on the proposals that the ledger holds.
const (
	MaxProposalBytes = 64 << 10
	// MaxOpenProposals is for each account, and MaxStaffProposals for all the staff of one together.
	MaxOpenProposals, MaxStaffProposals = 32, 64
	MaxProposalLife                     = 90 * 24 * time.Hour
)

// InboxNoncePrefix starts every nonce that one key of several can use up, so that it cannot use up an order's number.
const InboxNoncePrefix = "inbox-"

// ProposalID covers the whole payload, so whoever approves an id signs what they were shown under it.
func (s *Signed) ProposalID(chainID chain.Hash) chain.Hash {
	return chain.Sum("kauri/proposal/v1", append(wire.Bytes(chain.AppendHash(nil, chainID), s.Account), s.Payload...))
}

// InboxOp gives nil unless the transaction is an op on a proposal. One that has passed Check then has nothing else.
func (t *Transaction) InboxOp() *Op {
	if len(t.Ops) == 0 || !t.Ops[0].Kind.IsInbox() {
		return nil
	}
	return &t.Ops[0]
}

func (t *Transaction) checkInbox() *Error {
	switch {
	case !slices.ContainsFunc(t.Ops, func(op Op) bool { return op.Kind.IsInbox() }):
	case len(t.Ops)+len(t.If)+len(t.Signers) > 1 || t.Expires != 0:
		return invalid("an op on a proposal stands alone, with no other op, condition, signer or expiry").in("ops")
	case t.Ops[0].Kind != WithdrawProposal && !strings.HasPrefix(t.Nonce, InboxNoncePrefix):
		return invalid("to ask for a proposal or approve one, it must start with %q", InboxNoncePrefix).in("nonce")
	case len(t.Ops[0].Admin.Payload) > MaxProposalBytes:
		return tooLarge("the ledger holds a proposal of at most %d bytes; pass a larger one on as a file", MaxProposalBytes).in("ops")
	}
	return nil
}

// CheckProposal says why the ledger would not hold a transaction at a time, in microseconds, or gives nil.
func (t *Transaction) CheckProposal(now int64) error {
	switch {
	case t.Expires <= now || t.Expires-now > MaxProposalLife.Microseconds():
		return fmt.Errorf("a proposal on the ledger must expire, within %d days", MaxProposalLife/(24*time.Hour))
	case slices.ContainsFunc(t.Ops, func(op Op) bool { return op.Value.tooDeepToShow() }), slices.ContainsFunc(t.If, func(c Condition) bool { return c.Value.tooDeepToShow() }):
		return fmt.Errorf("a value in a proposal on the ledger is nested at most %d deep", maxProposalNesting)
	case t.InboxOp() != nil:
		return errors.New("an op on a proposal cannot itself be proposed")
	case slices.ContainsFunc(t.Ops, func(op Op) bool { return op.BringsBody() }):
		return errors.New("the ledger holds no bodies for a proposal, so pass one that seals a value on as a file")
	}
	return nil
}

// maxProposalNesting leaves room for the reply around a value, so that no proposal can make its parties' inboxes unreadable.
const maxProposalNesting = MaxNesting - 10

func (v Value) tooDeepToShow() bool {
	s := scanner{data: v.Data}
	if v.JSON {
		s.skip(maxProposalNesting)
	}
	return s.err != nil
}

// NeedsApprovals reports whether an admin needs the threshold for an op that is not on its own staff. An erase may be allowed by a rule instead.
func (op *Op) NeedsApprovals(find func(name string) *Account) bool {
	if op.Kind != PutAccount && op.Kind != DeleteAccount {
		return op.Decides()
	}
	existing := find(op.Admin.Account.Name)
	return op.Admin.Account.Guarded() || existing != nil && existing.Guarded()
}

// IsOnStaffOf reports whether the op puts or deletes an account that belongs to another.
func (op *Op) IsOnStaffOf(owner string) bool {
	return (op.Kind == PutAccount || op.Kind == DeleteAccount) && owner != "" && OwnerOf(op.Admin.Account.Name) == owner
}

// NeedsApprovals reports whether the transaction needs the admins' threshold, if an account signs it.
func (t *Transaction) NeedsApprovals(sender *Account, find func(name string) *Account) bool {
	return sender != nil && sender.Admin && slices.ContainsFunc(t.Ops, func(op Op) bool { return !op.IsOnStaffOf(sender.Name) && op.NeedsApprovals(find) })
}
