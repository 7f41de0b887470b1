package api

import (
	"encoding/json"
	"errors"
	"net/http"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

func (p *prover) listDecisions(c *call) error { return p.answerPlainly(c, proofcore.Governance) }

func (p *prover) proveDecisions(c *call) error { return p.ask(c, proofcore.Governance) }

func (p *prover) listProposals(c *call) error { return p.answerPlainly(c, proofcore.Proposals) }

func (p *prover) getProposal(c *call) error {
	return p.answerPlainly(c, proofcore.Proposals, c.param("id"))
}

func (p *prover) proveProposals(c *call) error {
	return p.ask(c, proofcore.Proposals, c.query["id"]...)
}

// answerPlainly gives the answer that validators would attest, on this replica's word alone.
func (p *prover) answerPlainly(c *call, kind proofcore.Kind, keys ...string) error {
	q, err := c.question(kind, keys...)
	if err != nil {
		return err
	}
	if c.caller.account == nil {
		return errNoCredential
	}
	statement, err := p.Answer(&proofcore.Subject{Height: p.fresh.height(), Account: c.caller.name(), Question: q}, c.pause)
	if err != nil {
		return err
	}
	if len(keys) > 0 && len(statement.Answer.Items) == 0 {
		return proposalNotFound.because("there is no such proposal that this account is party to; one that has closed is soon forgotten, and its transaction's receipt is not")
	}
	return c.reply(http.StatusOK, (&proofcore.Attested{Statement: *statement}).AppendPlainJSON(nil))
}

func (in *inquiry) addDocument(place string, document any) error {
	text, err := txn.Marshal(document)
	in.add(proofcore.Item{Item: txn.Item{Key: place, Value: txn.Value{JSON: true, Data: text}}})
	return err
}

func orEmpty(names []string) []string { return append([]string{}, names...) }

func (in *inquiry) decisions() error {
	if in.as.caller.account == nil {
		return errNoCredential
	} else if !in.as.caller.oversees() {
		return forbidden.because("only an admin or an auditor may read the history of governance")
	}
	for d, err := range in.store.AsOf(in.block.LastVersion()).Decisions(in.Prefix, in.After) {
		if err != nil || !in.hasRoom(len(in.out.Items)) {
			return err
		}
		// The rights of an account can take six times the room as JSON, which is more than a proof's reader takes.
		op := d.Op.AppendJSON(nil)
		abridged := len(op) > txn.MaxValueBytes/2
		if abridged {
			account := &d.Op.Admin.Account
			account.Read, account.Write, account.ReadKeys, account.WriteKeys = nil, nil, nil, nil
			op = d.Op.AppendJSON(nil)
		}
		if err := in.addDocument(d.Position, struct {
			ID         chain.Hash      `json:"id"`
			Version    uint64          `json:"version"`
			Height     uint64          `json:"height"`
			Time       txn.Time        `json:"time"`
			Account    string          `json:"account"`
			ApprovedBy []string        `json:"approved_by"`
			Op         json.RawMessage `json:"op"`
			Abridged   bool            `json:"abridged,omitempty"`
		}{d.ID, d.Version, d.Height, txn.Time(d.Time), d.Account, orEmpty(d.ApprovedBy), op, abridged}); err != nil {
			return err
		}
	}
	return nil
}

// proposals gives the one that is named, if the account may see it, or else a page of the open ones.
func (in *inquiry) proposals() error {
	account := in.as.caller.account
	if account == nil {
		return errNoCredential
	}
	inbox := in.store.AsOf(in.block.LastVersion()).Inbox(in.block, account)
	if len(in.Keys) > 0 {
		var id chain.Hash
		if id.UnmarshalText([]byte(in.Keys[0])) != nil {
			return invalidParameter.because("a proposal's id is 64 hex digits")
		}
		p, err := inbox.Find(id)
		if p == nil || err != nil {
			return err
		}
		return in.addProposal(p)
	}
	for p, err := range inbox.Open(in.After) {
		if errors.Is(err, ledger.ErrInboxFull) {
			return tooLarge.because("%v", err)
		}
		if err != nil || !in.hasRoom(len(in.out.Items)) {
			return err
		}
		if err := in.addProposal(p); err != nil {
			return err
		}
	}
	return nil
}

func (in *inquiry) addProposal(p *ledger.Proposal) error {
	return in.addDocument(p.ID.String(), struct {
		ID              chain.Hash      `json:"id"`
		State           string          `json:"state"`
		Account         string          `json:"account"`
		TransactionID   chain.Hash      `json:"transaction_id"`
		Transaction     txn.Transaction `json:"transaction"`
		SignedBy        []string        `json:"signed_by"`
		WaitingFor      []string        `json:"waiting_for"`
		ApprovalsNeeded int             `json:"approvals_needed"`
		Ready           bool            `json:"ready"`
		Signed          json.RawMessage `json:"signed"`
	}{
		p.ID, p.State, p.Account, txn.ID(in.store.Ledger().Chain(), p.Account, p.Transaction.Nonce), p.Transaction,
		orEmpty(p.SignedBy), orEmpty(p.WaitingFor), p.ApprovalsNeeded, p.Ready, p.AppendJSON(nil),
	})
}
