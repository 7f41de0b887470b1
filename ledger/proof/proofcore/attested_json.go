package proofcore

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"unicode/utf8"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// AttestedFormat is the version of an attestation's JSON.
const AttestedFormat = 2

// An attestedJSON has the claim in the fields of the plain routes, and then the evidence. Fields that a kind does not use are absent.
type attestedJSON struct {
	Format   int          `json:"format"`
	Kind     Kind         `json:"kind"`
	Chain    chain.Hash   `json:"chain"`
	Question questionJSON `json:"question"`

	// A claim of one key or one transaction stands at the top.
	Key         string          `json:"key,omitempty"`
	Value       json.RawMessage `json:"value,omitempty"`
	ValueBase64 []byte          `json:"value_base64,omitempty"`
	Sealed      *txn.Seal       `json:"sealed,omitempty"`
	verdictJSON
	Index       *int             `json:"index,omitempty"`
	Version     uint64           `json:"version,omitempty"`
	Time        *micros          `json:"time,omitempty"`
	Content     chain.Hash       `json:"content,omitzero"`
	Account     string           `json:"account,omitempty"`
	Transaction *txn.Transaction `json:"transaction,omitempty"`
	Height      *uint64          `json:"height,omitempty"`

	Items      []*itemJSON      `json:"items,omitzero"`
	Receipts   []outcomeJSON    `json:"receipts,omitzero"`
	Accounts   []accountJSON    `json:"accounts,omitzero"`
	Rules      []txn.Rule       `json:"rules,omitzero"`
	Headers    []Header         `json:"headers,omitzero"`
	Next       json.RawMessage  `json:"next,omitempty"`
	Readable   []txn.Part       `json:"readable,omitempty"`
	Through    *throughJSON     `json:"through,omitempty"`
	Threshold  int              `json:"admin_threshold,omitempty"`
	Protocol   int              `json:"protocol,omitempty"`
	Recipients []recipientsJSON `json:"recipients,omitempty"`

	Attestation attestationJSON `json:"attestation"`
	Freshness   *Freshness      `json:"freshness,omitempty"`
	Epochs      []handoverJSON  `json:"epochs,omitempty"`
}

// A questionJSON writes a question's times as text.
type questionJSON struct {
	Question
	At    *micros `json:"at,omitempty"`
	Since *micros `json:"since,omitempty"`
	Until *micros `json:"until,omitempty"`
}

func fromQuestion(q *Question) questionJSON {
	return questionJSON{*q, (*micros)(q.At), (*micros)(q.Since), (*micros)(q.Until)}
}

type attestationJSON struct {
	Epoch      uint64      `json:"epoch"`
	Height     uint64      `json:"height"`
	Time       micros      `json:"time"`
	Account    string      `json:"account,omitempty"`
	Credential chain.Hash  `json:"credential,omitzero"`
	Signatures []Signature `json:"signatures"`
}

type recipientsJSON struct {
	Account    string   `json:"account"`
	Recipients []string `json:"recipients"`
}

type throughJSON struct {
	Version uint64     `json:"version"`
	Block   chain.Hash `json:"block"`
}

// AppendJSON writes the attestation on one line.
func (a *Attested) AppendJSON(b []byte) []byte {
	d := attestedJSON{
		Format: AttestedFormat, Kind: a.Kind(), Chain: a.Chain, Question: fromQuestion(&a.Question),
		Attestation: attestationJSON{a.Epoch, a.Height, micros(a.Time), a.Account, a.Credential, a.Signatures},
		Freshness:   a.Freshness, Epochs: convert(a.Epochs, fromHandover),
	}
	d.setClaim(a)
	b = slices.Grow(b, a.Answer.size()+48*len(d.Items))
	switch items, value := d.Items, d.Value; {
	case len(items) > 0:
		d.Items = items[:0]
		b, rest := appendThrough(b, d, `,"items":[`)
		for _, item := range items {
			b = append(item.appendJSON(b), ',')
		}
		return append(b[:len(b)-len(",")], rest...)
	case len(value) > 0:
		d.Value = json.RawMessage("0")
		b, rest := appendThrough(b, d, `,"value":`)
		return append(append(b, value...), rest[len(d.Value):]...)
	}
	return appendLine(b, d)
}

// appendThrough writes a document up to the end of a mark, and gives the rest, so that the caller can put values between.
// The mark has quotes, so no string holds it.
func appendThrough(b []byte, d attestedJSON, mark string) (written, rest []byte) {
	before, rest, _ := bytes.Cut(appendLine(nil, d), []byte(mark))
	return append(append(b, before...), mark...), rest
}

func (d *attestedJSON) setClaim(a *Attested) {
	answer, q := &a.Answer, &a.Question
	items := convert(answer.Items, func(item Item) *itemJSON { return fromItem(item, q.KeysOnly) })
	switch d.Kind {
	case Absence:
		d.Key = answer.Items[0].Key
	case Value:
		item := items[0]
		d.Key, d.Value, d.ValueBase64, d.Sealed, d.Version, d.Height = item.Key, item.Value, item.ValueBase64, item.Sealed, item.Version, &item.Height
	case Transaction:
		o := fromOutcome(answer.Receipts[0])
		d.verdictJSON = o.verdictJSON
		d.Height, d.Index, d.Version, d.Time, d.Content, d.Account, d.Transaction = &o.Height, &o.Index, o.Version, &o.Time, o.Content, a.Sender, a.Transaction
	case Reads:
		d.Items, d.Height = items, &answer.Height
	case List:
		d.Items, d.Height, d.Readable = items, &answer.Height, answer.Readable
	case History, Governance, Proposals:
		d.Items = items
	case Changes:
		d.Items, d.Readable, d.Through = items, answer.Readable, &throughJSON{answer.Through, answer.Block}
	case Receipts:
		d.Receipts = convert(answer.Receipts, fromOutcome)
	case Accounts:
		d.Accounts = convert(answer.Accounts, func(a Account) accountJSON { return accountJSON{a.Account, a.Version} })
	case Rules:
		d.Rules = append([]txn.Rule{}, answer.Rules...)
	case Block:
		d.Receipts = convert(answer.Receipts, fromOutcome)
		fallthrough
	case Blocks:
		d.Headers = append([]Header{}, answer.Headers...)
	case Members:
		d.Threshold, d.Protocol = answer.Threshold, answer.Protocol
	case Recipients:
		for i, recipients := range answer.Recipients {
			d.Recipients = append(d.Recipients, recipientsJSON{q.Keys[i], append([]string{}, recipients...)})
		}
	}
	if q.Limit > 0 && d.Kind != Changes {
		d.Next = json.RawMessage(a.Next())
	}
}

func (d *attestedJSON) attested() (a *Attested, err error) {
	q, at := d.Question, d.Attestation
	a = &Attested{Chain: d.Chain, Signatures: at.Signatures, Freshness: d.Freshness}
	a.Time, a.Subject = int64(at.Time), Subject{at.Epoch, at.Height, at.Account, at.Credential, q.Question}
	a.Question.Kind, a.Question.At, a.Question.Since, a.Question.Until = d.Kind, (*int64)(q.At), (*int64)(q.Since), (*int64)(q.Until)
	if a.Epochs, err = decodeAll(d.Epochs, handoverJSON.handover); err != nil {
		return nil, err
	}
	return a, d.getClaim(a)
}

// getClaim takes only the fields of the document's kind, so nothing else can pass for part of the claim.
func (d *attestedJSON) getClaim(a *Attested) (err error) {
	answer := &a.Answer
	items := func(list ...*itemJSON) {
		for i, j := range list {
			if j == nil && i < len(a.Question.Keys) {
				j = &itemJSON{Key: a.Question.Keys[i], Deleted: true}
			}
			item, bad := j.item()
			answer.Items, err = append(answer.Items, item), errors.Join(err, bad)
		}
	}
	switch d.Kind {
	case Absence, Value:
		a.Question.Kind = Value
		items(&itemJSON{Key: d.Key, Value: d.Value, ValueBase64: d.ValueBase64, Sealed: d.Sealed, Deleted: d.Kind == Absence, Version: d.Version, Height: orZero(d.Height)})
	case Transaction:
		answer.Receipts = make([]Outcome, 1)
		answer.Receipts[0], err = outcomeJSON{d.verdictJSON, orZero(d.Height), orZero(d.Index), d.Version, orZero(d.Time), d.Content, ""}.outcome()
		a.Sender, a.Transaction = d.Account, d.Transaction
	case List:
		answer.Readable = d.Readable
		fallthrough
	case Reads:
		answer.Height = orZero(d.Height)
		fallthrough
	case History, Governance, Proposals:
		items(d.Items...)
	case Changes:
		items(d.Items...)
		answer.Readable, answer.Through, answer.Block = d.Readable, orZero(d.Through).Version, orZero(d.Through).Block
	case Receipts:
		answer.Receipts, err = decodeAll(d.Receipts, outcomeJSON.outcome)
	case Accounts:
		answer.Accounts = convert(d.Accounts, func(j accountJSON) Account { return Account{j.Account, j.Version} })
	case Rules:
		answer.Rules = d.Rules
	case Block:
		answer.Receipts, err = decodeAll(d.Receipts, outcomeJSON.outcome)
		fallthrough
	case Blocks:
		answer.Headers = d.Headers
	case Members:
		answer.Threshold, answer.Protocol = d.Threshold, d.Protocol
	case Recipients:
		if len(d.Recipients) != len(a.Question.Keys) {
			return errors.New("it does not list the recipients of each account in its question")
		}
		answer.Recipients = convert(d.Recipients, func(j recipientsJSON) []string { return j.Recipients })
	default:
		return fmt.Errorf("%.40q is not a kind of proof", d.Kind)
	}
	answer.More = d.Next != nil && string(d.Next) != "null"
	return err
}

// DecodeAttested reads an attestation for a program that will look only at the result, and never at the text.
func DecodeAttested(text []byte) (*Attested, error) {
	var d attestedJSON
	if err := unmarshal(text, &d); err != nil {
		return nil, err
	}
	if d.Format != AttestedFormat {
		return nil, errors.New("this is not an attestation")
	}
	return d.attested()
}

func (d *attestedJSON) proof() (*Proof, error) {
	a, err := d.attested()
	if err != nil {
		return nil, err
	}
	return a.Proof(), nil
}

// convert never gives nil, so an empty list is written as one.
func convert[T, U any](list []T, one func(T) U) []U {
	out := make([]U, len(list))
	for i, item := range list {
		out[i] = one(item)
	}
	return out
}

// decodeAll stops at the first item that is malformed.
func decodeAll[T, U any](list []T, one func(T) (U, error)) (out []U, _ error) {
	for _, item := range list {
		decoded, err := one(item)
		if err != nil {
			return nil, err
		}
		out = append(out, decoded)
	}
	return out, nil
}

// valueFields gives a value as the plain routes do, in one field or the other.
func valueFields(v txn.Value) (value json.RawMessage, base64 []byte) {
	switch {
	case v.JSON:
		return v.Data, nil
	case utf8.Valid(v.Data):
		return txn.AppendString(nil, v.Data), nil
	}
	return nil, v.Data
}

func valueOf(value json.RawMessage, base64 []byte) (txn.Value, error) {
	if value != nil {
		return txn.ParseValue(value)
	}
	return txn.Value{Data: base64}, nil
}
