package kauri

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// An Inbox gathers a proposal's signatures on the ledger, so that no file need pass between its signers. It needs protocol 3.
type Inbox struct{ client *Client }

// Inbox gives the client's inbox.
func (c *Client) Inbox() Inbox { return Inbox{c} }

// A Request is a proposal that the ledger holds.
type Request struct {
	// ID is a hash of the account and the whole payload.
	ID string `json:"id"`
	// State is "open", "committed", "failed", "withdrawn" or "expired".
	State         string `json:"state"`
	Account       string `json:"account"`
	TransactionID string `json:"transaction_id"`
	// SignedBy names the accounts that have signed it, and WaitingFor those that have not.
	SignedBy   []string `json:"signed_by"`
	WaitingFor []string `json:"waiting_for"`
	// ApprovalsNeeded is how many more admins must sign, and Ready is set once nobody must.
	ApprovalsNeeded int  `json:"approvals_needed"`
	Ready           bool `json:"ready"`
	// Proposal has the signatures so far. Read its Payload before approving.
	Proposal Proposal `json:"signed"`
}

// isOf reports whether the payload is the one that the id stands for, so that no replica can show one proposal for another.
func (r Request) isOf(chainID chain.Hash) bool {
	return r.ID == r.Proposal.signed.ProposalID(chainID).String() && r.Account == r.Proposal.Account()
}

// List gives the open proposals that the client's account is party to.
func (in Inbox) List(ctx context.Context, options ...ReadOption) iter.Seq2[Request, error] {
	chainID, err := in.client.chainID(ctx)
	if err != nil {
		return func(yield func(Request, error) bool) { yield(Request{}, err) }
	}
	return pages(ctx, in.client, "/v1/proposals", url.Values{}, "cursor", options, func(r Request) bool { return r.isOf(chainID) })
}

// Get gives a proposal, or an error that is ErrNotFound.
func (in Inbox) Get(ctx context.Context, id string, options ...ReadOption) (Request, error) {
	var wanted chain.Hash
	if wanted.UnmarshalText([]byte(id)) != nil {
		return Request{}, errors.New("a proposal's id is 64 hex digits")
	}
	chainID, err := in.client.chainID(ctx)
	if err != nil {
		return Request{}, err
	}
	return readChecked(ctx, in.client, "/v1/proposals/"+wanted.String(), nil, options, func(r Request) bool { return r.ID == wanted.String() && r.isOf(chainID) })
}

// Ask proposes a transaction, as Client.Propose does, and puts it in the inbox of each account that must sign it.
func (in Inbox) Ask(ctx context.Context, t *Transaction) (id string, _ error) {
	if t != nil && t.doubt != nil && !t.doubt.encoded.Load() && t.body.Nonce == t.randomNonce {
		t.randomNonce = txn.InboxNoncePrefix + t.randomNonce // Any one key can withdraw a proposal with such a nonce.
		t.Nonce(t.randomNonce)
	}
	p, err := in.client.Propose(ctx, t)
	if err != nil {
		return "", err
	}
	return in.Post(ctx, p)
}

// Post is Ask for a proposal that the client has made already. Posting it again does no harm.
func (in Inbox) Post(ctx context.Context, p *Proposal) (id string, _ error) {
	if p == nil || p.signed.Payload == nil {
		return "", errEmptyProposal
	}
	t, err := p.signed.Transaction()
	if err = cmp.Or(err, t.CheckProposal(time.Now().UnixMicro())); err != nil {
		return "", err
	}
	if p.Account() != in.client.account {
		return "", fmt.Errorf("only account %q may post its proposal", p.Account())
	}
	signature, chainID, err := in.signatureOn(ctx, p)
	if err == nil {
		_, err = in.send(ctx, txn.InboxNoncePrefix+txn.NewNonce(), txn.AskProposal, &txn.Admin{Payload: p.signed.Payload, Signature: signature})
	}
	return p.signed.ProposalID(chainID).String(), err
}

// signatureOn signs a proposal unless the client's key has.
func (in Inbox) signatureOn(ctx context.Context, p *Proposal) (signature [txn.SignatureBytes]byte, chainID chain.Hash, err error) {
	c := in.client
	if c.key == nil {
		return signature, chainID, errNoKey
	}
	if chainID, err = c.chainID(ctx); err != nil {
		return signature, chainID, err
	}
	key, _ := txn.KeyOf(c.key.Public()) // New has checked it.
	if i := slices.IndexFunc(p.signed.Signatures, func(sig txn.Signature) bool { return sig.Key == key && p.signed.Holds(chainID, sig) }); i >= 0 {
		return p.signed.Signatures[i].Signature, chainID, nil
	}
	signature, err = key.Sign(c.key, p.signed.MessageFor(chainID, key))
	return signature, chainID, err
}

func (in Inbox) send(ctx context.Context, nonce string, kind txn.Kind, args *txn.Admin) (Receipt, error) {
	t := txn.Transaction{Nonce: nonce, Ops: []txn.Op{{Kind: kind, Admin: args}}}
	if err := t.Check(); err != nil {
		return Receipt{}, err
	}
	carrier := &Proposal{txn.Signed{Account: in.client.account, Payload: t.AppendJSON(nil)}, nonce, new(doubt)}
	if err := in.client.sign(ctx, carrier); err != nil {
		return Receipt{}, err
	}
	return in.client.SubmitProposal(ctx, carrier)
}

func (in Inbox) open(ctx context.Context, id string) (Request, error) {
	r, err := in.Get(ctx, id)
	if err == nil && r.State != "open" {
		err = &Error{Status: http.StatusConflict, Code: txn.ProposalClosed.String(), Detail: fmt.Sprintf("the proposal is %.20s, and no longer open", r.State)}
	}
	return r, err
}

// Approve signs a proposal and, if it then has all that it needs, submits it and gives its receipt.
// The receipt is nil while others have yet to sign. Approving again does no harm.
func (in Inbox) Approve(ctx context.Context, id string) (Request, *Receipt, error) {
	r, err := in.open(ctx, id)
	if err != nil {
		return r, nil, err
	}
	// The ledger holds no proposal that seals a value, so only a faulty replica shows one.
	if t, _ := r.Proposal.signed.Transaction(); slices.ContainsFunc(t.Ops, func(op txn.Op) bool { return op.BringsBody() }) {
		return r, nil, errOtherReply
	}
	signature, chainID, err := in.signatureOn(ctx, &r.Proposal)
	if err != nil {
		return r, nil, err
	}
	// Another approval may have been the last meanwhile.
	_, err = in.send(ctx, txn.InboxNoncePrefix+txn.NewNonce(), txn.ApproveProposal, &txn.Admin{Proposal: r.Proposal.signed.ProposalID(chainID), Signature: signature})
	if err != nil {
		return r, nil, err
	}
	if r, err = in.Get(ctx, id); err != nil || !r.Ready && r.State != string(Committed) && r.State != string(Failed) {
		return r, nil, err
	}
	receipt, err := in.client.SubmitProposal(ctx, &r.Proposal)
	if receipt.State == "" {
		return r, nil, err
	}
	r.State, r.Ready = string(receipt.State), false
	return r, &receipt, err
}

// Withdraw uses up the nonce of one of the account's own proposals, which can then never commit, whoever holds its signatures.
// If the account needs several keys, one alone can do this only if the nonce starts with "inbox-". Ask adds that to a random nonce.
func (in Inbox) Withdraw(ctx context.Context, id string) error {
	r, err := in.Get(ctx, id)
	if err != nil {
		return err
	}
	if r.Account != in.client.account {
		return &Error{Status: http.StatusForbidden, Code: "forbidden", Detail: fmt.Sprintf("only account %q, which asked for it, may withdraw it", r.Account)}
	}
	args := new(txn.Admin)
	_ = args.Proposal.UnmarshalText([]byte(r.ID)) // Get has checked it.
	receipt, err := in.send(ctx, r.Proposal.nonce, txn.WithdrawProposal, args)
	switch {
	case receipt.Code == txn.Withdrawn.String():
		return nil
	case hasCode(err, codeNonceReused):
		return &Error{Status: http.StatusConflict, Code: txn.ProposalClosed.String(), Detail: "it is too late, since the proposal or another transaction has used its nonce"}
	}
	return cmp.Or(err, errOtherReply)
}

// A Decision is an admin op or an erasure that has committed.
type Decision struct {
	ID      string    `json:"id"`
	Version uint64    `json:"version"`
	Height  uint64    `json:"height"`
	Time    time.Time `json:"time"`
	// Account sent it, and ApprovedBy names the admins that signed it.
	Account    string          `json:"account"`
	ApprovedBy []string        `json:"approved_by"`
	Op         json.RawMessage `json:"op"`
	// Abridged is set if Op leaves out the rights of an account, which are too long.
	Abridged bool `json:"abridged,omitempty"`
}

// Decisions gives the history of governance since protocol 3, newest first, to an admin or an auditor.
// The subject is empty for all of it, or is "rule" or "account", and then the name says which.
func (in Inbox) Decisions(ctx context.Context, subject, name string, options ...ReadOption) iter.Seq2[Decision, error] {
	query := url.Values{}
	if subject != "" {
		query.Set(subject, name)
	}
	return pages(ctx, in.client, "/v1/governance", query, "cursor", options, func(Decision) bool { return true })
}
