package kauri

import (
	"context"
	"errors"
	"net/url"
	"time"

	"github.com/kauri-ledger/kauri/ledger/txn"
)

// DryRun gives what Submit would now, and orders nothing. A key signs it under
// a tag of its own, so no replica can order what it is shown.
func (c *Client) DryRun(ctx context.Context, t *Transaction) (Receipt, error) {
	payload, bodies, err := c.sealer.encode(ctx, t)
	if err != nil {
		return Receipt{}, err
	}
	if c.key == nil {
		return c.dryRun(ctx, txn.AppendBodies(payload, bodies), c.token)
	}
	id, err := c.chainID(ctx)
	if err != nil {
		return Receipt{}, err
	}
	trial := txn.Signed{Account: c.account, Payload: payload, Bodies: bodies, DryRun: true}
	if err := trial.SignWith(id, c.key); err != nil {
		return Receipt{}, err
	}
	token, _ := c.selfSignedToken(ctx) // It only asks for the results of adds.
	return c.dryRun(ctx, trial.AppendJSON(nil), token)
}

// DryRunProposal is DryRun for a transaction that has its signatures. They are checked here, and
// never sent. The client's key signs afresh if it has signed, and the replica is asked to assume the
// other signatures, which it does only for an account that may read every key.
func (c *Client) DryRunProposal(ctx context.Context, p *Proposal) (Receipt, error) {
	if p == nil || p.signed.Payload == nil {
		return Receipt{}, errEmptyProposal
	}
	if c.exposed != nil {
		return Receipt{}, c.exposed
	}
	id, err := c.chainID(ctx)
	if err != nil {
		return Receipt{}, err
	}
	if err := p.signed.Verify(id); err != nil {
		return Receipt{}, err
	}
	trial, err := p.signed.ForDryRun(id, c.key)
	if err != nil {
		return Receipt{}, err
	}
	var token string
	if trial.AssumesAny() {
		if token = c.token; c.key != nil {
			if token, err = c.ReadToken(ctx, time.Now().Add(time.Hour)); err != nil {
				return Receipt{}, err
			}
		}
	}
	return c.dryRun(ctx, trial.AppendJSON(nil), token)
}

func (c *Client) dryRun(ctx context.Context, body []byte, token string) (Receipt, error) {
	r := request{path: "/v1/transactions", query: url.Values{"dry_run": {"true"}}, token: token, body: body}
	receipt, err := decode[Receipt](c.send(ctx, r))
	if refusal, ok := errors.AsType[*Error](err); ok && refusal.Receipt != nil {
		receipt = *refusal.Receipt
	} else if err == nil && (receipt.State != Committed || !receipt.DryRun) {
		return Receipt{}, errOtherReply
	}
	return receipt, err
}
