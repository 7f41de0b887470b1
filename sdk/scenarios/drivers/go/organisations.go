package main

import (
	"cmp"
	"context"
	"crypto"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"sync/atomic"

	kauri "github.com/kauri-ledger/kauri/sdk/go"
)

// A remoteSigner stands for a key in an HSM.
type remoteSigner struct {
	crypto.Signer
	really crypto.Signer
	signed *atomic.Int64
}

func (r remoteSigner) Sign(random io.Reader, digest []byte, options crypto.SignerOpts) ([]byte, error) {
	r.signed.Add(1)
	return r.really.Sign(random, digest, options)
}

func (d *driver) signer(c command) (crypto.Signer, error) {
	key, err := kauri.ReadSigner(c.Key)
	if err != nil || !c.Remote {
		return key, err
	}
	d.signed.Store(0)
	really, err := kauri.ReadSigner(cmp.Or(c.Really, c.Key))
	return remoteSigner{key, really, &d.signed}, err
}

func (d *driver) inbox(ctx context.Context, c command) (_ answer, err error) {
	inbox := d.client.Inbox()
	switch c.Do {
	case "inbox_ask":
		d.asked, err = inbox.Ask(ctx, build(c.Steps))
		return answer{}, err
	case "inbox_get":
		r, err := inbox.Get(ctx, d.asked)
		return answer{"state": r.State}, err
	case "inbox_approve":
		r, receipt, err := inbox.Approve(ctx, d.asked)
		return answer{"state": r.State, "submitted": receipt != nil}, err
	case "inbox_withdraw":
		return answer{}, inbox.Withdraw(ctx, d.asked)
	}
	all := []string{}
	for r, err := range inbox.List(ctx) {
		if err != nil {
			return nil, err
		}
		d.asked, all = r.ID, append(all, fmt.Sprintf("%s by %s, signed by %s", r.State, r.Account, strings.Join(r.SignedBy, ",")))
	}
	return answer{"items": all}, nil
}

func (d *driver) decisions(ctx context.Context, c command) (answer, error) {
	var subject string
	if c.Rule != "" {
		subject = "rule"
	} else if c.Account != "" {
		subject = "account"
	}
	var all []string
	for decision, err := range d.client.Inbox().Decisions(ctx, subject, c.Rule+c.Account, kauri.PageSize(2)) {
		var op struct{ Op string }
		if err := cmp.Or(err, json.Unmarshal(decision.Op, &op)); err != nil {
			return nil, err
		}
		if c.Rule != "" {
			d.decided = decision.ID
		}
		all = append(all, fmt.Sprintf("%s by %s, approved by %s", op.Op, decision.Account, strings.Join(decision.ApprovedBy, ",")))
		if len(all) == c.Count {
			break
		}
	}
	return answer{"items": all, "count": len(all)}, nil
}
