package verified

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/proofs"
	"github.com/kauri-ledger/kauri/internal/state/effects"
	"github.com/kauri-ledger/kauri/internal/state/txn"
	kauri "github.com/kauri-ledger/kauri/sdk/go"
)

const keyNotFound = "key_not_found"

// Get gives a key's item. Its error is kauri.ErrNotFound only if the absence is proved.
func (c *Client) Get(ctx context.Context, key string) (kauri.Item, error) {
	p, err := c.ask(ctx, func(replica *kauri.Client) (*proofs.Proof, error) {
		return c.prove(ctx, replica, "/v1/proofs", url.Values{"key": {key}}, func(p *proofs.Proof) bool {
			return (p.Kind == proofs.Value || p.Kind == proofs.Absence) && p.Item.Key == key
		})
	})
	if err != nil {
		return kauri.Item{}, err
	}
	if p.Kind == proofs.Absence {
		detail := fmt.Sprintf("there is no key %q at height %d", key, p.Checkpoint.Height)
		return kauri.Item{}, &kauri.Error{Status: http.StatusNotFound, Code: keyNotFound, Detail: detail}
	}
	item := kauri.Item{Change: kauri.Change{Key: key}, Version: p.Item.Version, Height: p.Item.Height}
	err = json.Unmarshal(append(p.Item.Value.AppendField([]byte("{")), '}'), &item.Value)
	return item, err
}

// Receipt gives a transaction's outcome. That there is none cannot be proved, so
// an unknown id gives ErrUnproved.
func (c *Client) Receipt(ctx context.Context, id string) (kauri.Receipt, error) {
	var hash chain.Hash
	if err := hash.UnmarshalText([]byte(id)); err != nil {
		return kauri.Receipt{}, err
	}
	p, err := c.ask(ctx, func(replica *kauri.Client) (*proofs.Proof, error) { return c.proveOutcome(ctx, replica, hash) })
	if err != nil {
		return kauri.Receipt{}, err
	}
	return receiptOf(p.Receipt), nil
}

// Put stores a value, as kauri.Transaction.Put does.
func (c *Client) Put(ctx context.Context, key string, value any) (kauri.Receipt, error) {
	return c.Submit(ctx, kauri.NewTransaction().Put(key, value))
}

// Delete removes a key.
func (c *Client) Delete(ctx context.Context, key string) (kauri.Receipt, error) {
	return c.Submit(ctx, kauri.NewTransaction().Delete(key))
}

// Submit gives a receipt only once it is proved that this very transaction has it.
// The errors kauri.ErrFailed and nonce_reused are proved too. No other refusal can
// be, so once a replica may have seen the transaction, any other error is
// kauri.ErrOutcomeUnknown as well as its own kind.
func (c *Client) Submit(ctx context.Context, t *kauri.Transaction) (kauri.Receipt, error) {
	text, err := t.MarshalJSON()
	if err != nil {
		return kauri.Receipt{}, err
	}
	parsed, err := txn.Parse(text)
	if err != nil {
		return kauri.Receipt{}, err
	}
	id := txn.ID(c.chain, c.account, parsed.Transaction.Nonce)
	seen := false
	p, err := c.ask(ctx, func(replica *kauri.Client) (*proofs.Proof, error) {
		_, err := replica.Submit(ctx, t)
		unknown, isUnknown := errors.AsType[*kauri.UnknownOutcomeError](err)
		answered := err == nil || errors.As(err, new(*kauri.Error))
		switch seen = seen || isUnknown || answered; {
		case isUnknown:
			return nil, unknown.Err
		case !answered || errors.Is(err, kauri.ErrUnavailable):
			return nil, err
		}
		// A replica that refuses may have had the transaction ordered all the same.
		p, proofErr := c.proveOutcome(ctx, replica, id)
		if proofErr != nil && err != nil && !claimsOutcome(err) {
			return nil, err
		}
		return p, proofErr
	})
	if err != nil && seen {
		err = &kauri.UnknownOutcomeError{Nonce: parsed.Transaction.Nonce, ID: id.String(), Transaction: t, Err: err}
	}
	if err != nil {
		return kauri.Receipt{}, err
	}
	receipt := receiptOf(p.Receipt)
	switch {
	case p.Receipt.Content != txn.Content(parsed.Transaction.Append(nil)):
		return kauri.Receipt{}, &kauri.Error{
			Status: http.StatusUnprocessableEntity, Code: effects.NonceReused, ID: receipt.ID, Detail: "the nonce was used for other content",
		}
	case receipt.State == kauri.Failed:
		if ops := parsed.Transaction.Ops; p.Receipt.Failure == txn.RuleViolated && p.Receipt.Culprit < len(ops) {
			receipt.Key = ops[p.Receipt.Culprit].Key
		}
		return receipt, &kauri.Error{
			Status: http.StatusConflict, Code: receipt.Code, ID: receipt.ID, Receipt: &receipt, Detail: "the transaction was ordered but not applied",
		}
	}
	return receipt, nil
}

func (c *Client) proveOutcome(ctx context.Context, replica *kauri.Client, id chain.Hash) (*proofs.Proof, error) {
	return c.prove(ctx, replica, "/v1/transactions/"+id.String()+"/proof", nil, func(p *proofs.Proof) bool {
		return p.Kind == proofs.Transaction && p.Receipt.ID == id
	})
}

func receiptOf(proved txn.Receipt) kauri.Receipt {
	receipt := kauri.Receipt{
		ID: proved.ID.String(), State: kauri.State(proved.State()), Code: proved.Failure.String(),
		Height: proved.Height, Index: proved.Index, Version: proved.Version, Time: time.UnixMicro(proved.Time).UTC(),
	}
	if proved.Failure != 0 && proved.Failure != txn.Expired {
		receipt.Culprit = &proved.Culprit
	}
	if proved.Failure == txn.RuleViolated {
		receipt.Reason = proved.Breach.Reason.String()
	}
	return receipt
}
