package kauri

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/url"

	"github.com/kauri-ledger/kauri/ledger/txn"
)

// Put stores a value, as Transaction.Put does.
func (c *Client) Put(ctx context.Context, key string, value any) (Receipt, error) {
	return c.Submit(ctx, NewTransaction().Put(key, value))
}

// Delete removes a key.
func (c *Client) Delete(ctx context.Context, key string) (Receipt, error) {
	return c.Submit(ctx, NewTransaction().Delete(key))
}

// Erase removes every sealed value that a key has had, as Transaction.Erase does.
func (c *Client) Erase(ctx context.Context, key string) (Receipt, error) {
	return c.Submit(ctx, NewTransaction().Erase(key))
}

// Submit waits for the commit. A transaction that is ordered but not applied
// gives its receipt, and an *Error that is ErrFailed. If the error is
// ErrOutcomeUnknown, submit the same Transaction again to settle it.
func (c *Client) Submit(ctx context.Context, t *Transaction) (Receipt, error) {
	w, err := c.prepare(ctx, t, false)
	if err != nil {
		return Receipt{}, doubted(err, t)
	}
	return w.deliver(ctx, c, nil)
}

// SubmitJSON posts a body as it stands, such as a transaction that others have
// signed. It is retried like any other, so it must have a nonce. Force takes a
// change of membership even if it leaves no reachable quorum.
func (c *Client) SubmitJSON(ctx context.Context, body []byte, force bool) (Receipt, error) {
	w := &write{body: body, doubt: new(doubt)}
	// What cannot be read here is left to the replica, which may be newer.
	if request, err := txn.Parse(bytes.Clone(body)); err == nil {
		if w.nonce = request.Transaction.Nonce; w.nonce == "" {
			return Receipt{}, errNoNonce
		}
		if w.adds = request.Transaction.Adds(); request.Signed != nil {
			if c.exposed != nil {
				return Receipt{}, c.exposed
			}
			w.signer = request.Signed.Account
		}
	}
	if force {
		return w.deliver(ctx, c, url.Values{"force": {"true"}})
	}
	return w.deliver(ctx, c, nil)
}

// Batch gives a receipt for each transaction, in order. Check each one's State:
// Pending is an unknown outcome. An error comes with the receipts too, if it is
// ErrOutcomeUnknown. They may run in any order: what must be in order is one transaction.
//
// A large batch goes in parts of up to 10,000 transactions or 15 MiB, one at a time, each with the client's
// timeout unless ctx has a deadline. A key signs each part once. It signs each transaction instead
// if the part has a sealed value, or once a replica has refused /v1/batches.
func (c *Client) Batch(ctx context.Context, transactions []*Transaction) ([]Receipt, error) {
	if err := c.Seal(ctx, transactions...); err != nil {
		return nil, doubted(err, transactions...)
	}
	writes := make([]*write, len(transactions))
	for i, t := range transactions {
		var err error
		if writes[i], err = c.prepare(ctx, t, len(transactions) > 1); err != nil {
			return nil, doubted(fmt.Errorf("transaction %d: %w", i, err), transactions...)
		}
	}
	return deliverBatch(ctx, c, writes)
}

// Remove is what the function given to Update returns to delete the key.
var Remove any = removal{}

type removal struct{}

// MarshalJSON keeps Remove from being stored as {}.
func (removal) MarshalJSON() ([]byte, error) {
	return nil, errors.New("kauri.Remove is not a value; only Update takes it")
}

// Update reads a key and writes what change makes of it, starting again if
// another writer comes between. So change may run many times. Its item is nil
// if the key does not exist. For a sealed value, change must give a Sealed, or Remove. It names
// its own readers, since those of the item are only the last writer's choice.
func (c *Client) Update(ctx context.Context, key string, change func(*Item) (any, error)) (Receipt, error) {
	ctx, cancel := c.bounded(ctx)
	defer cancel()
	for conflicts := 0; ; conflicts++ {
		item, err := c.Get(ctx, key)
		current := &item
		if errors.Is(err, ErrNotFound) {
			current = nil
		} else if err != nil {
			return Receipt{}, err
		}
		t := NewTransaction().IfVersion(key, item.Version)
		value, err := change(current)
		if err != nil {
			return Receipt{}, err
		}
		switch value.(type) {
		case removal:
			t.Delete(key)
		case Sealed, *Sealed:
			t.Put(key, value)
		default:
			if item.Sealed != nil {
				return Receipt{}, fmt.Errorf("the value of %.100q is sealed, so its new value must be a kauri.Sealed", key)
			}
			t.Put(key, value)
		}
		receipt, err := c.Submit(ctx, t)
		if receipt.Code != "condition_failed" || sleep(ctx, backoff(conflicts)) != nil {
			return receipt, err
		}
	}
}
