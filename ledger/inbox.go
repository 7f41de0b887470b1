package ledger

import (
	"slices"
	"strings"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// The inbox only gathers signatures. What executes is the proposal itself, as any signed transaction does, so nothing here
// gives it any authority. A proposal is open until it expires, or its nonce has a receipt. Withdrawing it gives it one.

// An inbox is the part of an execution that runs the ops on proposals.
type inbox struct{ *execution }

// A held proposal has every signature that has been gathered, each of which holds.
type held struct {
	*txn.Signed
	id          chain.Hash
	transaction txn.Transaction
}

// findProposal gives nil if there is none. A stored one was parsed before it was stored.
func findProposal(d directory, id chain.Hash) *held {
	record := d.record(effects.ProposalPrefix + id.String())
	if record == nil {
		return nil
	}
	p := &held{Signed: txn.ReadSigned(wire.NewReader(record)), id: id}
	if more := d.record(effects.ApprovalsPrefix + id.String()); more != nil {
		p.Signatures = append(p.Signatures, txn.ReadSigned(wire.NewReader(more)).Signatures...)
	}
	// The limit on the signatures times the payload was checked as each came.
	p.transaction, _ = p.Transaction()
	return p
}

// adminsParty stands for all the admins among the parties of a proposal. No account has such a name.
const adminsParty = "*"

// inboxPrefix starts the keys of the records that mark a party's proposals. An id follows.
func inboxPrefix(party string) string { return inboxesPrefix + party + " " }

const inboxesPrefix = effects.ReservedPrefix + "inbox/"

func (p *held) namedParties() []string { return append([]string{p.Account}, p.transaction.Signers...) }

// isPartyTo goes by the marks, so an admin is no party to what needed no admins when it was asked for.
func isPartyTo(x *execution, account *txn.Account, id chain.Hash) bool {
	return x.has(inboxPrefix(account.Name)+id.String()) || account.Admin && x.has(inboxPrefix(adminsParty)+id.String())
}

// authorizeInbox lets one key of several withdraw only under a nonce that is meant for the inbox.
func authorizeInbox(d directory, account *txn.Account, s *envelope.Submission, op *txn.Op) *effects.Rejection {
	switch {
	case s.Signed == nil || len(s.Signed.Signatures) > 1 && op.Kind != txn.WithdrawProposal:
		return effects.Reject(effects.Forbidden, "%s must be signed, by one key", op.Kind)
	case op.Kind != txn.WithdrawProposal:
	case !account.HasSigned(s.Signed.Signatures) && !strings.HasPrefix(s.Transaction.Nonce, txn.InboxNoncePrefix):
		return effects.Reject(effects.Forbidden, "the proposal has a nonce of its own choosing, so withdrawing it needs the signatures of %d keys", account.Threshold)
	case !slices.ContainsFunc(askedBy(d, account.Name), func(a asked) bool { return a.id == op.Admin.Proposal && a.transaction == s.ID }):
		return effects.Reject(effects.Forbidden, "account %q has no such proposal with this nonce; only the account that asked for one may withdraw it, under its nonce", account.Name)
	}
	return nil
}

// An asked proposal is what its account's list, and each party's mark, has of it. That shows whether it is open, with no payload to parse.
type asked struct {
	id, transaction chain.Hash
	expires         int64
	account         string
}

func appendAsked(b []byte, a asked) []byte {
	return wire.Bytes(wire.Uint64(chain.AppendHash(chain.AppendHash(b, a.id), a.transaction), uint64(a.expires)), a.account)
}

func readAsked(r *wire.Reader) asked {
	return asked{chain.ReadHash(r), chain.ReadHash(r), int64(r.Uint64()), string(r.Bytes(txn.MaxNameBytes))}
}

// listOf gives the key of an account's list, and its bound. All the staff of a firm share one, or it could make more to ask for more.
func listOf(account string) (key string, most int) {
	if owner := txn.OwnerOf(account); owner != "" {
		return effects.AskedPrefix + owner + "/", txn.MaxStaffProposals
	}
	return effects.AskedPrefix + account, txn.MaxOpenProposals
}

func askedBy(d directory, account string) []asked {
	key, most := listOf(account)
	return wire.ReadList(wire.NewReader(d.record(key)), most, readAsked)
}

func (x inbox) isClosed(a asked) bool {
	_, ordered := x.receipt(a.transaction)
	return ordered || x.Header.Time > a.expires
}

func (p *held) asked(chainID chain.Hash) asked {
	return asked{p.id, txn.ID(chainID, p.Account, p.transaction.Nonce), p.transaction.Expires, p.Account}
}

func (x inbox) ask(a *attempt, args *txn.Admin) txn.Failure {
	signature := txn.Signature{Key: a.Signed.Signatures[0].Key, Signature: args.Signature}
	p := &held{Signed: &txn.Signed{Account: a.account.Name, Payload: args.Payload, Signatures: []txn.Signature{signature}}}
	var err error
	if p.transaction, err = p.Transaction(); err != nil || p.transaction.CheckProposal(x.Header.Time) != nil || isForged(x.ledger.chain, p.Signed) {
		return txn.InvalidProposal
	}
	if p.id = p.ProposalID(x.ledger.chain); x.has(effects.ProposalPrefix + p.id.String()) {
		return x.approve(a, &txn.Admin{Proposal: p.id, Signature: args.Signature})
	}
	if x.isClosed(p.asked(x.ledger.chain)) {
		return txn.ProposalClosed
	}
	if !x.listAsked(p) {
		return txn.TooManyProposals
	}
	x.put(effects.ProposalPrefix+p.id.String(), txn.Value{Data: p.Append(nil)})
	parties := p.namedParties()
	if p.transaction.NeedsApprovals(a.account, x.account) {
		parties = append(parties, adminsParty)
	}
	for _, party := range parties {
		x.put(inboxPrefix(party)+p.id.String(), txn.Value{Data: appendAsked(nil, p.asked(x.ledger.chain))})
	}
	return 0
}

// listAsked adds a proposal to its account's list if there is room. It forgets the oldest that has closed or lost its account, and no
// more, so that each costs about as much to forget as it did to ask for.
func (x inbox) listAsked(p *held) bool {
	key, most := listOf(p.Account)
	list := askedBy(x, p.Account)
	if i := slices.IndexFunc(list, func(a asked) bool { return x.isClosed(a) || !x.has(effects.AccountPrefix+a.account) }); i >= 0 {
		x.forget(list[i].id)
		list = slices.Delete(list, i, i+1)
	}
	if len(list) == most {
		return false
	}
	x.put(key, txn.Value{Data: wire.List(nil, append(list, p.asked(x.ledger.chain)), appendAsked)})
	return true
}

func (x inbox) forget(id chain.Hash) {
	p := findProposal(x, id)
	if p == nil {
		return // The store has failed.
	}
	for _, party := range append(p.namedParties(), adminsParty) {
		x.delete(inboxPrefix(party) + id.String())
	}
	x.delete(effects.ProposalPrefix + id.String())
	x.delete(effects.ApprovalsPrefix + id.String())
}

func (x inbox) approve(a *attempt, args *txn.Admin) txn.Failure {
	if !isPartyTo(x.execution, a.account, args.Proposal) {
		return txn.ProposalNotFound
	}
	p, signature := findProposal(x, args.Proposal), txn.Signature{Key: a.Signed.Signatures[0].Key, Signature: args.Signature}
	switch {
	case p == nil || x.isClosed(p.asked(x.ledger.chain)):
		return txn.ProposalClosed
	case isForged(x.ledger.chain, &txn.Signed{Account: p.Account, Payload: p.Payload, Signatures: []txn.Signature{signature}}):
		return txn.InvalidProposal
	// A party that has signed adds no more, or one with many keys could leave the others no room.
	case slices.ContainsFunc(p.Signatures, func(sig txn.Signature) bool { return sig.Key == signature.Key }),
		a.account.HasSigned(p.Signatures) && (!a.account.Admin || x.governance().byAccount):
		return 0
	}
	p.Signatures = append(p.Signatures, signature)
	if !p.HasRoom() {
		return txn.TooManyProposals
	}
	x.put(effects.ApprovalsPrefix+p.id.String(), txn.Value{Data: (&txn.Signed{Signatures: p.Signatures[1:]}).Append(nil)})
	return 0
}
