package kauri

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/ledger/txn"
)

// A Proposal is a transaction that is collecting signatures. Its JSON is the file that
// `kauri approve` and `kauri tx` take, so it can pass between organisations by any means.
type Proposal struct {
	signed txn.Signed
	nonce  string
	doubt  *doubt
}

var errNoKey = errors.New("signing needs a key")

var errEmptyProposal = errors.New("the proposal is empty; Client.Propose and json.Unmarshal make one")

// Account is the sender.
func (p *Proposal) Account() string { return p.signed.Account }

// Payload is the transaction's JSON, exactly as it is signed. Read it before approving.
func (p *Proposal) Payload() []byte { return bytes.Clone(p.signed.Payload) }

// MarshalJSON gives the JSON that is posted.
func (p Proposal) MarshalJSON() ([]byte, error) {
	if p.signed.Payload == nil {
		return nil, errEmptyProposal
	}
	return p.signed.AppendJSON(nil), nil
}

// UnmarshalJSON checks the proposal's form, but not its signatures.
func (p *Proposal) UnmarshalJSON(data []byte) error {
	request, err := txn.Parse(bytes.Clone(data))
	if err != nil {
		return err
	}
	if request.Signed == nil {
		return errors.New("the transaction is not signed, so it is no proposal")
	}
	*p = Proposal{*request.Signed, request.Transaction.Nonce, new(doubt)}
	return nil
}

// Propose signs a transaction as its sender, and does not submit it. Anyone who holds it
// can, once its Signers have approved, so a transaction with no expiry is given one, a week from now.
// One whose nonce you chose is not, since a later run must be able to repeat it exactly.
func (c *Client) Propose(ctx context.Context, t *Transaction) (*Proposal, error) {
	if t != nil && t.body.Expires.IsZero() && t.body.Nonce == t.randomNonce {
		t.Expires(time.Now().Add(txn.ProposalLife).Truncate(time.Second))
	}
	payload, bodies, err := c.sealer.encode(ctx, t)
	if err != nil {
		return nil, err
	}
	p := &Proposal{txn.Signed{Account: c.account, Payload: payload, Bodies: bodies}, t.body.Nonce, new(doubt)}
	if err := c.sign(ctx, p); err != nil {
		return nil, err
	}
	return p, nil
}

// Approve adds the signature of the client's key. With Config.Chain, it makes no request.
//
// A signature is what shows others that a reader can open a sealed value. So if the proposal
// names the client's account as a reader, Approve fails unless the client opens that value.
func (c *Client) Approve(ctx context.Context, p *Proposal) error {
	changes, err := c.OpenProposal(ctx, p)
	if err != nil {
		return err
	}
	if err := c.MayApprove(p, changes); err != nil {
		return err
	}
	return c.sign(ctx, p)
}

// MayApprove gives an error if the client's key may be that of a reader of a value that OpenProposal has not opened.
// A signature counts by its key, so an account that the proposal does not name may be one of its signers under another name.
func (c *Client) MayApprove(p *Proposal, opened []Change) error {
	t, err := p.signed.Transaction()
	if err != nil {
		return err
	}
	named := c.account == p.signed.Account || slices.Contains(t.Signers, c.account)
	for _, change := range opened {
		for _, name := range change.Sealed.Readers {
			if change.Err() != nil && (name == c.account || !named && slices.Contains(t.Signers, name)) {
				return fmt.Errorf("account %q is to be a reader of %.100q, and must not sign what it cannot open: %w", name, change.Key, change.Err())
			}
		}
	}
	return nil
}

func (c *Client) sign(ctx context.Context, p *Proposal) error {
	if c.key == nil {
		return errNoKey
	}
	id, err := c.chainID(ctx)
	if err == nil {
		err = p.signed.SignWith(id, c.key)
	}
	return err
}

// SubmitProposal is Submit for a transaction that has its signatures. While it lacks
// a signer's, the error is ErrAccess, and its nonce stays unused.
func (c *Client) SubmitProposal(ctx context.Context, p *Proposal) (Receipt, error) {
	w, err := p.prepare()
	if err := cmp.Or(err, c.exposed); err != nil {
		return Receipt{}, err
	}
	return w.deliver(ctx, c, nil)
}

func (p *Proposal) prepare() (*write, error) {
	if p == nil {
		return nil, errEmptyProposal
	}
	body, err := p.MarshalJSON()
	return &write{body: body, nonce: p.nonce, signer: p.signed.Account, doubt: p.doubt, adds: mayAdd(p.signed.Payload)}, err
}
