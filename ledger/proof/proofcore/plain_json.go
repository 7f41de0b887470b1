package proofcore

import (
	"encoding/json"
	"strconv"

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
			summaryJSON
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
	case Blocks:
		return appendLine(b, page{Items: d.Headers, Next: d.Next})
	case Rules:
		return appendLine(b, page{Items: d.Rules})
	case Accounts:
		if accounts := convert(a.Answer.Accounts, plainAccount); len(a.Question.Keys) == 0 || len(accounts) == 0 {
			return appendLine(b, page{Items: accounts, Next: d.Next})
		}
		return append(b, plainAccount(a.Answer.Accounts[0])...)
	}
	return appendLine(b, page{d.Items, d.Next, d.Height, d.Readable})
}

func plainAccount(a Account) json.RawMessage {
	b := a.AppendJSON(nil)
	return append(strconv.AppendUint(append(b[:len(b)-len("}")], `,"version":`...), a.Version, 10), '}')
}
