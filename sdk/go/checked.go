package kauri

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/sdk/go/internal/checking"
)

// consult asks one replica for a read, through the checker if there is one.
func (c *link) consult(ctx context.Context, replica uint64, r request) ([]byte, error) {
	if c.checker == nil && r.digest == nil {
		return c.attempt(ctx, replica, r)
	}
	ctx, cancel := c.share(ctx)
	defer cancel()
	if r.digest != nil {
		return c.attemptBody(ctx, replica, r)
	}
	return c.checker.Read(checking.Request{Path: r.path, Query: r.query, Token: r.token, Body: r.body}, func(r checking.Request) ([]byte, error) {
		return c.attempt(ctx, replica, request{path: r.Path, query: r.Query, token: r.Token, body: r.Body})
	})
}

// share keeps a replica that answers a byte at a time from using up the time of the others.
func (c *link) share(ctx context.Context) (context.Context, context.CancelFunc) {
	deadline, _ := ctx.Deadline()
	return context.WithTimeout(ctx, time.Until(deadline)/time.Duration(min(len(c.urls), 2)))
}

// runChecked is run for a client that believes only proved receipts. It takes each write to one replica after
// another until it has one. No refusal can be proved, so a write that a replica has seen is otherwise left in doubt.
func (d *delivery) runChecked(ctx context.Context) (stop error) {
	c, post := d.client, d.post
	defer func() { d.post = post }()
	d.post = func(ctx context.Context, replica uint64, writes []*write) ([]Receipt, error) {
		ctx, cancel := c.share(ctx)
		defer cancel()
		receipts, err := post(ctx, replica, writes)
		d.seen = d.seen || !errors.As(err, new(unsentError))
		return receipts, err
	}
	open, f := slices.Clone(d.writes), newFailover(&c.link)
	f.inTurn = true
	for range c.urls {
		if stop = d.run(ctx, f, open); !d.seen {
			return stop
		}
		for _, w := range open {
			if w.settled = false; w.receipt.State == Rejected && w.receipt.Code != codeNonceReused {
				stop = w.refusal()
			}
		}
		for some := range slices.Chunk(open, maxProvedAtOnce) {
			if err := d.prove(ctx, some); stop == nil {
				stop = err
			}
		}
		if open = slices.DeleteFunc(open, func(w *write) bool { return w.settled }); len(open) == 0 {
			return nil
		}
		if stop == nil {
			stop = fmt.Errorf("%w: the validators have no such receipt", checking.ErrUnproved)
		}
		if f.moveOn(); ctx.Err() != nil || errors.Is(stop, ErrUnavailable) {
			break
		}
	}
	for _, w := range open {
		w.doubt.id.Store(&w.provedID) // A replica could name another transaction, whose receipt would then mislead.
	}
	return stop
}

// refusal is that of a rejected write, which in a batch has no error of its own.
func (w *write) refusal() error {
	if refusal, ok := errors.AsType[*Error](w.err); ok && refusal.Receipt == nil && !errors.Is(refusal, ErrNotFound) {
		if _, failed := txn.FailureOf(refusal.Code); !failed {
			return refusal
		}
	}
	return fmt.Errorf("%w: it only says: %s (%s)", checking.ErrUnproved, w.receipt.Detail, w.receipt.Code)
}

const maxProvedAtOnce = 1000

// prove settles the writes whose receipts the validators attest.
func (d *delivery) prove(ctx context.Context, writes []*write) error {
	c := d.client
	chainID, err := c.chainID(ctx)
	if err != nil {
		return err
	}
	// A nonce finds the account's own transaction even if it may not read what that wrote.
	names, query := map[string][]string{}, url.Values{}
	for _, w := range writes {
		if w.adds {
			query.Set("results", "true")
		}
		if w.signer == "" || w.signer == c.account && c.token == "" {
			names["nonces"] = append(names["nonces"], w.nonce)
		} else {
			names["ids"] = append(names["ids"], w.id(c))
		}
	}
	body, err := txn.Marshal(names)
	if err != nil {
		return err
	}
	type outcome struct {
		Receipt
		Content chain.Hash
	}
	proved, err := decode[struct {
		Attestation struct{ Account string }
		Receipts    []outcome
	}](c.ask(ctx, "/v1/proofs/receipts", query, body, nil))
	if err != nil {
		return err
	}
	outcomes := map[string]outcome{}
	for _, o := range proved.Receipts {
		outcomes[o.ID] = o
	}
	for _, w := range writes {
		sender := w.signer
		if sender == "" {
			sender = proved.Attestation.Account
		}
		w.provedID = txn.ID(chainID, sender, w.nonce).String()
		// The nonce may have been used before the chain was refounded.
		for _, on := range append(c.checker.Ancestors(), chainID) {
			if o, found := outcomes[txn.ID(on, sender, w.nonce).String()]; found {
				w.settle(o.Receipt, o.Content)
			}
		}
	}
	return nil
}

// settle takes the proved receipt of the write's nonce.
func (w *write) settle(receipt Receipt, content chain.Hash) {
	sent, err := txn.Parse(bytes.Clone(w.body))
	switch {
	case err != nil:
		return
	case content != txn.Content(sent.Transaction.Append(nil)):
		refusal := &Error{Status: http.StatusUnprocessableEntity, Code: codeNonceReused, ID: receipt.ID, Detail: "the nonce was used for other content"}
		if w.signer == "" {
			refusal.Detail += "; if you did not use it, the replica has written in your name, so revoke the token"
		}
		w.receipt, w.err = Receipt{State: Rejected, ID: receipt.ID, Code: refusal.Code, Detail: refusal.Detail}, refusal
	case receipt.State == Failed:
		if ops := sent.Transaction.Ops; receipt.Reason != "" && receipt.Culprit != nil && *receipt.Culprit < len(ops) {
			receipt.Key = ops[*receipt.Culprit].Key
		}
		w.receipt, w.err = receipt, notApplied(receipt)
	default:
		w.receipt, w.err = receipt, nil
	}
	w.settled = true
}

const (
	// pollPause lets changes gather, since each page of them costs every validator a signature.
	pollPause = 20 * time.Millisecond
	// pollTimeout bounds one request for changes.
	pollTimeout = 2 * watchPatience
)

// poll is follow for a client with a checker. A stream cannot show that it has left nothing out, and a page of changes can.
func (w *watcher) poll(ctx context.Context, replica uint64) error {
	for awaited := uint64(0); ; {
		page, err := w.changes(ctx, replica, awaited)
		if hasCode(err, "height_not_reached") && awaited > 0 {
			awaited = 0 // A fresh answer shows whether that is true.
			continue
		} else if err != nil {
			return err
		}
		steps := page.steps()
		if err := w.open(ctx, steps...); err != nil {
			return err
		}
		w.next, w.block, w.connected, w.failures = page.Through.Version+1, page.Through.Block, true, 0
		for _, step := range steps {
			if !w.yield(step, step.Changes != nil) {
				return errStopped
			}
		}
		// Only a page that has not moved on is known to have reached the latest version.
		if awaited = 0; page.Question.From == w.next || page.Question.From == 0 {
			awaited = page.Attestation.Height + 1
		} else if len(page.Items) >= maxProvedAtOnce {
			continue
		}
		if err := sleep(ctx, pollPause); err != nil {
			return err
		}
	}
}

type changesPage struct {
	Question struct{ From uint64 }
	Items    []struct {
		Item
		Block string
	}
	Through struct {
		Version uint64
		Block   string
	}
	Attestation struct{ Height uint64 }
}

func (w *watcher) changes(ctx context.Context, replica, height uint64) (page changesPage, err error) {
	ctx, cancel := context.WithTimeout(ctx, pollTimeout)
	defer cancel()
	r, err := w.request(ctx, "/v1/proofs/changes", url.Values{"limit": {strconv.Itoa(maxProvedAtOnce)}, "min_height": {strconv.FormatUint(height, 10)}})
	if err != nil {
		return page, err
	}
	return decode[changesPage](w.client.consult(ctx, replica, r))
}

// steps gives each transaction, and then how far the page reaches.
func (p *changesPage) steps() (steps []Step) {
	for _, item := range p.Items {
		if len(steps) == 0 || steps[len(steps)-1].Version != item.Version {
			if item.ID == "" {
				item.ID = fmt.Sprintf("%064x", item.Version)
			}
			steps = append(steps, Step{Event{ID: item.ID, Version: item.Version, Height: item.Height, Time: item.Time, Account: item.Account, Memo: item.Memo}, item.Block})
		}
		last := &steps[len(steps)-1]
		last.Changes = append(last.Changes, item.Change)
	}
	return append(steps, Step{Event{Version: p.Through.Version, Height: p.Attestation.Height}, p.Through.Block})
}
