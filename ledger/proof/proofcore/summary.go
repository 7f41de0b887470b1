package proofcore

import (
	"encoding/json"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// A Summary is what checked proofs prove, without the evidence.
type Summary struct {
	// Kind begins with "past_" if the question names a height or a time, so that no program takes the answer for the present.
	Kind  Kind       `json:"kind"`
	Chain chain.Hash `json:"chain"`
	// Height and Time are those of the block as of which the answer was given.
	Height uint64 `json:"height"`
	Time   string `json:"time"`
	// Account, Question and Challenge come only from an attestation.
	Account   string          `json:"account,omitempty"`
	Question  json.RawMessage `json:"question,omitempty"`
	Challenge string          `json:"challenge,omitempty"`
	// Complete is false if there are pages before or after these.
	Complete bool `json:"complete"`
	// Answer has the fields of the plain route's reply.
	Answer json.RawMessage `json:"answer"`
}

// Summarize joins the pages that VerifyFile has given, or takes one proof that Verify has accepted.
func Summarize(pages []*Proof) Summary {
	p := pages[0]
	s := Summary{Kind: p.Kind, Chain: p.Chain, Height: p.Checkpoint.Height, Time: txn.FormatTime(p.Header.Time), Complete: true}
	if p.Attested == nil {
		s.Answer = p.plainJSON()
		return s
	}
	whole := *p.Attested
	if whole.Question.IsOfPast() {
		s.Kind = "past_" + s.Kind
	}
	whole.Answer.Items = nil
	for _, page := range pages {
		whole.Answer.Items, whole.Answer.More = append(whole.Answer.Items, page.Attested.Answer.Items...), page.Attested.Answer.More
	}
	s.Account, s.Question, s.Answer = whole.Account, appendLine(nil, fromQuestion(&whole.Question)), whole.AppendPlainJSON(nil)
	if s.Complete = whole.IsFirstPage() && !whole.Answer.More; whole.Freshness != nil {
		s.Challenge = whole.Freshness.Challenge
	}
	return s
}

// plainJSON writes a Merkle proof's claim as an attested one is written.
func (p *Proof) plainJSON() []byte {
	a := Attested{Transaction: p.Transaction, Sender: p.Account}
	a.Question.Kind, a.Answer = p.Kind, Answer{Items: []Item{{Item: p.Item}}, Receipts: []Outcome{{Receipt: p.Receipt}}, Rules: p.Rules}
	if p.Kind == Extension {
		return appendLine(nil, map[string]any{"earlier": p.Earlier, "history_root": p.Checkpoint.History})
	}
	return a.AppendPlainJSON(nil)
}
