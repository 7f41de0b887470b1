package proofcore

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"strconv"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// An itemJSON is read by its tags, and written by appendJSON.
type itemJSON struct {
	Key         string          `json:"key"`
	Value       json.RawMessage `json:"value,omitempty"`
	ValueBase64 []byte          `json:"value_base64,omitempty"`
	Sealed      *txn.Seal       `json:"sealed,omitempty"`
	Deleted     bool            `json:"deleted,omitempty"`
	Version     uint64          `json:"version"`
	Height      uint64          `json:"height"`
	Time        micros          `json:"time,omitzero"`
	ID          chain.Hash      `json:"id,omitzero"`
	Account     string          `json:"account,omitempty"`
	Block       chain.Hash      `json:"block,omitzero"`
	Memo        string          `json:"memo,omitempty"`
	Change      txn.Decimal     `json:"change,omitempty"`
}

// fromItem gives nil for a key that is absent.
func fromItem(item Item, keyOnly bool) *itemJSON {
	if item.Deleted && item.Version == 0 {
		return nil
	}
	j := &itemJSON{item.Key, nil, nil, item.Seal, item.Deleted, item.Version, item.Height, micros(item.Time), item.ID, item.Account, item.Block, item.Memo, item.Change}
	if !item.Deleted && !keyOnly {
		j.Value, j.ValueBase64 = valueFields(item.Value)
	}
	return j
}

// appendJSON copies the value as it is. Package json would scan it again, which takes most of the time of a large page.
func (j *itemJSON) appendJSON(b []byte) []byte {
	if j == nil {
		return append(b, "null"...)
	}
	if b = txn.AppendString(append(b, `{"key":`...), j.Key); len(j.Value) > 0 {
		b = append(append(b, `,"value":`...), j.Value...)
	}
	if len(j.ValueBase64) > 0 {
		b = append(base64.StdEncoding.AppendEncode(append(b, `,"value_base64":"`...), j.ValueBase64), '"')
	}
	if j.Sealed != nil {
		b = appendLine(append(b, `,"sealed":`...), j.Sealed)
	}
	if j.Deleted {
		b = append(b, `,"deleted":true`...)
	}
	b = strconv.AppendUint(append(b, `,"version":`...), j.Version, 10)
	if b = strconv.AppendUint(append(b, `,"height":`...), j.Height, 10); j.Time != 0 {
		b = appendText(b, "time", txn.FormatTime(int64(j.Time)))
	}
	b = appendHash(appendText(appendHash(b, "id", j.ID), "account", j.Account), "block", j.Block)
	return append(appendText(appendText(b, "memo", j.Memo), "change", string(j.Change)), '}')
}

// MarshalJSON is appendJSON.
func (j *itemJSON) MarshalJSON() ([]byte, error) { return j.appendJSON(nil), nil }

// appendText writes a field, unless it is empty.
func appendText(b []byte, name, text string) []byte {
	if text == "" {
		return b
	}
	return txn.AppendString(append(append(append(b, `,"`...), name...), `":`...), text)
}

func appendHash(b []byte, name string, hash chain.Hash) []byte {
	if hash == (chain.Hash{}) {
		return b
	}
	return appendText(b, name, hash.String())
}

func (j *itemJSON) item() (Item, error) {
	if j == nil {
		return Item{}, errors.New("an item is null")
	}
	value, err := valueOf(j.Value, j.ValueBase64)
	return Item{txn.Item{Key: j.Key, Value: value, Deleted: j.Deleted, Version: j.Version, Height: j.Height, Seal: j.Sealed}, int64(j.Time), j.ID, j.Account, j.Memo, j.Block, j.Change}, err
}

// A verdictJSON says how a transaction ended. Its fields are absent from a proof of anything else.
type verdictJSON struct {
	ID         chain.Hash  `json:"id,omitzero"`
	State      string      `json:"state,omitempty"`
	Code       string      `json:"code,omitempty"`
	Culprit    *int        `json:"culprit,omitempty"`
	Reason     string      `json:"reason,omitempty"`
	RuleIndex  *uint8      `json:"rule_index,omitempty"`
	ApprovedBy []string    `json:"approved_by,omitempty"`
	Results    txn.Results `json:"results,omitempty"`
}

type outcomeJSON struct {
	verdictJSON
	Height  uint64     `json:"height"`
	Index   int        `json:"index"`
	Version uint64     `json:"version"`
	Time    micros     `json:"time"`
	Content chain.Hash `json:"content"`
	Account string     `json:"account,omitempty"`
}

func fromOutcome(o Outcome) outcomeJSON {
	j := outcomeJSON{verdictJSON{ID: o.ID, State: o.State(), Code: o.Failure.String(), ApprovedBy: o.ApprovedBy, Results: o.Results}, o.Height, o.Index, o.Version, micros(o.Time), o.Content, o.Account}
	if o.Failure != 0 && o.Failure != txn.Expired {
		j.Culprit = &o.Culprit
	}
	if o.Failure == txn.RuleViolated {
		j.Reason, j.RuleIndex = o.Breach.Reason.String(), &o.Breach.Rule
	}
	return j
}

// outcome gives only what the outcome's bytes can hold, so that two spellings never share a signature.
func (j outcomeJSON) outcome() (Outcome, error) {
	failure, known := txn.FailureOf(j.Code)
	r := txn.Receipt{
		ID: j.ID, Content: j.Content, Height: j.Height, Index: j.Index, Version: j.Version, Time: int64(j.Time), Failure: failure, Culprit: orZero(j.Culprit),
	}
	if failure == txn.RuleViolated {
		r.Breach = txn.Breach{Rule: orZero(j.RuleIndex), Reason: txn.ReasonOf(j.Reason)}
	}
	if !known {
		return Outcome{}, errors.New("a receipt's code is unknown")
	}
	return Outcome{r, j.Account, j.ApprovedBy, j.Results}, checkRanges(&r)
}

type accountJSON struct {
	Account txn.Account `json:"account"`
	Version uint64      `json:"version"`
}
