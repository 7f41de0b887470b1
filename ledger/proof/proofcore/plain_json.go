package proofcore

import (
	"cmp"
	"encoding/hex"
	"encoding/json"
	"slices"
	"strconv"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// MarshalJSON writes the outcome as a receipt.
func (o Outcome) MarshalJSON() ([]byte, error) { return appendLine(nil, fromOutcome(o)), nil }

// AppendPlainJSON writes the claim alone, as the route that proves nothing would.
func (a *Attested) AppendPlainJSON(b []byte) []byte {
	type page struct {
		Items    any             `json:"items"`
		Next     json.RawMessage `json:"next"`
		Height   *uint64         `json:"height,omitempty"`
		Readable []txn.Part      `json:"readable,omitempty"`
	}
	d := attestedJSON{Kind: a.Kind()}
	d.setClaim(a)
	switch d.Kind {
	case Value:
		return appendLine(b, fromItem(a.Answer.Items[0], false))
	case Transaction:
		o := fromOutcome(a.Answer.Receipts[0])
		o.Account = a.Sender
		return appendLine(b, struct {
			outcomeJSON
			Transaction *txn.Transaction `json:"transaction,omitempty"`
		}{o, a.Transaction})
	case Block:
		return appendLine(b, struct {
			Header
			Transactions []outcomeJSON `json:"transactions"`
		}{d.Headers[0], d.Receipts})
	case Absence:
		return appendLine(b, map[string]string{"key": d.Key})
	case Receipts:
		return appendLine(b, map[string]any{"receipts": d.Receipts})
	case Changes:
		return appendLine(b, map[string]any{"items": d.Items, "through": d.Through, "readable": d.Readable})
	case Members:
		return appendLine(b, map[string]any{"epoch": a.Epoch, "admin_threshold": d.Threshold, "protocol": d.Protocol})
	case Recipients:
		return appendLine(b, map[string]any{"account": a.Account, "items": d.Recipients})
	case Governance, Proposals:
		documents := convert(d.Items, func(j *itemJSON) json.RawMessage { return orZero(j).Value })
		if len(a.Question.Keys) > 0 && len(documents) > 0 {
			return append(b, documents[0]...)
		}
		return appendLine(b, page{Items: documents, Next: d.Next})
	case Blocks:
		return appendLine(b, page{Items: d.Headers, Next: d.Next})
	case Rules:
		return appendLine(b, page{Items: d.Rules})
	case Accounts:
		if accounts := convert(a.Answer.Accounts, Account.PlainJSON); len(a.Question.Keys) == 0 || len(accounts) == 0 {
			return appendLine(b, page{Items: accounts, Next: d.Next})
		}
		return append(b, a.Answer.Accounts[0].PlainJSON()...)
	}
	return appendLine(b, page{d.Items, d.Next, d.Height, d.Readable})
}

// PlainJSON is the account as the plain routes give it, with its version among its fields.
func (a Account) PlainJSON() json.RawMessage {
	b := a.AppendJSON(nil)
	return append(strconv.AppendUint(append(b[:len(b)-len("}")], `,"version":`...), a.Version, 10), '}')
}

// A Member is the part of an item of /v1/members that follows from its epoch's validator set.
type Member struct {
	ID       chain.ID `json:"id"`
	Name     string   `json:"name"`
	Role     string   `json:"role"`
	Address  string   `json:"address"`
	Identity string   `json:"identity"`
	VoteKey  string   `json:"vote_key"`
}

// MembersOf lists the validators and the observers together, in order of id.
func MembersOf(v *chain.Validators) (list []Member) {
	for role, members := range map[string][]chain.Member{"validator": v.Voters, "observer": v.Observers} {
		for _, m := range members {
			list = append(list, Member{m.ID, m.Name, role, m.Address, hex.EncodeToString(m.Identity[:]), hex.EncodeToString(m.VoteKey[:])})
		}
	}
	slices.SortFunc(list, func(a, b Member) int { return cmp.Compare(a.ID, b.ID) })
	return list
}
