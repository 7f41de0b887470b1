package ledger

import (
	"bytes"
	"errors"
	"iter"
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// A Proposal is one that the ledger holds, and how far it has come.
type Proposal struct {
	*txn.Signed
	ID          chain.Hash
	Transaction txn.Transaction
	// State is "open", "expired" or "withdrawn", or else that of its nonce's receipt.
	State string
	// SignedBy names the parties that have signed it, and WaitingFor those that have not.
	SignedBy, WaitingFor []string
	// ApprovalsNeeded is how many more the admins' threshold takes.
	ApprovalsNeeded int
	// Ready is set once it has all the signatures that it needs.
	Ready bool
}

// An Inbox reads the proposals as some block left them, for one account.
type Inbox struct {
	x      *execution
	reader *txn.Account
}

// maxInboxMarks bounds the proposals, open or closed, that a listing looks at for one party.
const maxInboxMarks = 10_000

// ErrInboxFull means that a list would have to leave some proposals out.
var ErrInboxFull = errors.New("too many proposals name this account to list them; read each by its id")

// InboxAt reads through past, which gives the state that a committed block left.
func (l *Ledger) InboxAt(block effects.Summary, past effects.Reader, reader *txn.Account) Inbox {
	stage := &Ledger{chain: l.chain, open: l.open, store: readOnly{past}}
	x := stage.newExecution(block.Header, block.LastVersion()+1, 0)
	x.validators = &chain.Validators{Protocol: protocol.Newest}
	return Inbox{x, reader}
}

func (in Inbox) parties() []string {
	if in.reader.Oversees() {
		return []string{in.reader.Name, adminsParty}
	}
	return []string{in.reader.Name}
}

// Find gives nil unless there is such a proposal, and the account is party to it, or is an admin or an auditor.
func (in Inbox) Find(id chain.Hash) (*Proposal, error) {
	var found *Proposal
	if in.reader.Oversees() || isPartyTo(in.x, in.reader, id) {
		if p := findProposal(in.x, id); p != nil {
			found = in.review(p)
		}
	}
	return found, in.x.err
}

// Open gives the open proposals that the account is party to, in order of id, from after one. An auditor gets those that the admins are.
func (in Inbox) Open(after string) iter.Seq2[*Proposal, error] {
	return func(yield func(*Proposal, error) bool) {
		var open []asked
		for _, party := range in.parties() {
			marks, err := in.x.ledger.store.Keys(inboxPrefix(party), maxInboxMarks+1)
			if in.x.fail(err); len(marks) > maxInboxMarks {
				in.x.fail(ErrInboxFull)
				break
			}
			for _, mark := range marks {
				if a := readAsked(wire.NewReader(in.x.record(mark))); a.id.String() > after && in.isOpen(a) {
					open = append(open, a)
				}
			}
		}
		slices.SortFunc(open, func(a, b asked) int { return bytes.Compare(a.id[:], b.id[:]) })
		for _, a := range slices.Compact(open) {
			if p, err := in.Find(a.id); err != nil || p == nil {
				break
			} else if !yield(p, nil) {
				return
			}
		}
		if in.x.err != nil {
			yield(nil, in.x.err)
		}
	}
}

// receipt leaves out those of later blocks, which the store has too.
func (in Inbox) receipt(id chain.Hash) (txn.Receipt, bool) {
	receipt, ordered := in.x.receipt(id)
	return receipt, ordered && receipt.Height <= in.x.Header.Height
}

func (in Inbox) isOpen(a asked) bool {
	_, ordered := in.receipt(a.transaction)
	return !ordered && in.x.Header.Time <= a.expires && in.x.has(effects.AccountPrefix+a.account)
}

func (in Inbox) review(p *held) *Proposal {
	x := in.x
	r := &Proposal{Signed: p.Signed, ID: p.id, Transaction: p.transaction, State: in.stateOf(p)}
	for _, name := range p.namedParties() {
		if x.account(name).HasSigned(p.Signatures) {
			r.SignedBy = append(r.SignedBy, name)
		} else {
			r.WaitingFor = append(r.WaitingFor, name)
		}
	}
	r.Ready = r.State == "open" && len(r.WaitingFor) == 0
	if p.transaction.NeedsApprovals(x.account(p.Account), x.account) {
		control := x.namedGovernance()
		r.ApprovalsNeeded = max(control.threshold-control.approvals(p.Signed), 0)
		r.Ready = r.Ready && r.ApprovalsNeeded == 0
		approvers := control.approvers(p.Signed)
		r.SignedBy = append(r.SignedBy, approvers...)
		for _, admin := range control.admins {
			if in.reader.Oversees() && r.ApprovalsNeeded > 0 && !slices.Contains(approvers, admin.Name) {
				r.WaitingFor = append(r.WaitingFor, admin.Name)
			}
		}
	}
	r.SignedBy, r.WaitingFor = slices.Compact(slices.Sorted(slices.Values(r.SignedBy))), slices.Compact(slices.Sorted(slices.Values(r.WaitingFor)))
	return r
}

func (in Inbox) stateOf(p *held) string {
	switch receipt, ordered := in.receipt(p.asked(in.x.ledger.chain).transaction); {
	case ordered && receipt.Content == txn.Content(p.transaction.Append(nil)):
		return receipt.State()
	case ordered:
		return "withdrawn"
	case in.x.expired(&p.transaction):
		return "expired"
	}
	return "open"
}
