package kauri

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"sync/atomic"

	"github.com/kauri-ledger/kauri/ledger/txn"
)

// A doubt remembers that an attempt may have reached a replica, and got no definite answer.
// It lasts as long as its Transaction or Proposal, so that a later call knows of it too.
type doubt struct {
	// encoded is set once the nonce may have left the client, and so must not change.
	encoded atomic.Bool
	// id is nil without a doubt, and empty until a replica has named the transaction.
	id atomic.Pointer[string]
}

func (d *doubt) raised() bool { return d.id.Load() != nil }

func (d *doubt) raise(id string) {
	if !d.id.CompareAndSwap(nil, &id) && id != "" {
		d.id.Store(&id)
	}
}

// doubted keeps a call that sent nothing from hiding an earlier one that may have committed.
func doubted(err error, transactions ...*Transaction) error {
	for _, t := range transactions {
		if t != nil && t.doubt != nil && t.doubt.raised() {
			return &UnknownOutcomeError{Nonce: t.body.Nonce, ID: *t.doubt.id.Load(), Transaction: t, Err: err}
		}
	}
	return err
}

// A write is one transaction on its way to an outcome.
type write struct {
	// unsigned is set while the body is a payload that its batch is to sign.
	unsigned bool
	// adds is set if it may have such an op.
	adds  bool
	body  []byte
	nonce string
	// signer is the sender's account, if the body is signed.
	signer      string
	transaction *Transaction
	doubt       *doubt
	// provedID is set, with a checker, once the validators have said whose the nonce is.
	provedID string

	// receipt and err are the latest answer, which is the outcome once settled is set.
	receipt Receipt
	err     error
	settled bool
}

// take notes a replica's answer. A passing one may be different at the next try.
func (w *write) take(receipt Receipt, err error, passing bool) {
	w.receipt, w.err = receipt, err
	switch {
	case receipt.State != Pending && receipt.State != Rejected:
		w.settled = true
	case receipt.State == Pending || w.doubt.raised():
		// A refusal speaks only for its own request, though it may name the transaction.
		w.doubt.raise(receipt.ID)
	default:
		w.settled = !passing
	}
}

// id gives the id of a write in doubt, or nothing if it is not known. A token does not say whose it is.
func (w *write) id(c *Client) string {
	if chainID := c.chain.Load(); chainID != nil && w.signer != "" {
		return txn.ID(*chainID, w.signer, w.nonce).String()
	}
	return *w.doubt.id.Load()
}

// lookUp asks a replica that has refused writes in doubt whether it has their receipts.
func lookUp(ctx context.Context, c *Client, replica uint64, writes []*write) {
	for _, w := range writes {
		if w.settled || w.receipt.State != Rejected || !w.doubt.raised() {
			continue
		}
		if w.signer != "" {
			_, _ = c.chainID(ctx) // Without it, the id stays unknown.
		}
		if id := w.id(c); id != "" {
			if err := w.lookUp(ctx, c, replica, id); err != nil && !errors.Is(err, ErrNotFound) {
				return
			}
		}
	}
}

func (w *write) lookUp(ctx context.Context, c *Client, replica uint64, id string) error {
	token, err := c.bearer(ctx)
	if err != nil {
		return err
	}
	// A receipt never changes, so it needs no quorum.
	r := request{path: "/v1/transactions/" + url.PathEscape(id), query: url.Values{"consistency": {"local"}}, token: token}
	reply, err := c.attempt(ctx, replica, r)
	if errors.Is(err, ErrAccess) && token != "" {
		// The write itself may have ended the credential, and an open network needs none.
		r.token = ""
		reply, err = c.attempt(ctx, replica, r)
	}
	found, err := decode[struct {
		Receipt
		Transaction json.RawMessage
	}](reply, err)
	if err != nil || found.ID != id || found.State != Committed && found.State != Failed {
		return err
	}
	switch receipt := found.Receipt; {
	case !sameContent(found.Transaction, w.body):
		// An id depends on the nonce alone. Once other content has it, no attempt can ever be ordered.
		w.settled = w.receipt.Code == codeNonceReused
	case receipt.State == Committed:
		w.take(receipt, nil, false)
	default:
		w.take(receipt, notApplied(receipt), false)
	}
	return nil
}

func notApplied(r Receipt) error {
	detail := "the transaction was ordered but not applied"
	if r.Reason != "" {
		detail += fmt.Sprintf(": a rule refuses the write to %q, for the reason %s", r.Key, r.Reason)
	}
	return &Error{Status: http.StatusConflict, Code: r.Code, ID: r.ID, Receipt: &r, Detail: detail}
}

func sameContent(a, b []byte) bool {
	first, firstErr := txn.Parse(bytes.Clone(a))
	second, secondErr := txn.Parse(bytes.Clone(b))
	return firstErr == nil && secondErr == nil && bytes.Equal(first.Transaction.Append(nil), second.Transaction.Append(nil))
}
