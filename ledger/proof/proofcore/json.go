package proofcore

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/statetree"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// A document is a proof as JSON: the claim in the fields of the plain routes, and
// then the evidence. Fields that a kind does not use are absent.
type document struct {
	Format int        `json:"format"`
	Kind   Kind       `json:"kind"`
	Chain  chain.Hash `json:"chain"`

	verdictJSON
	Key         string           `json:"key,omitempty"`
	Value       json.RawMessage  `json:"value,omitempty"`
	ValueBase64 []byte           `json:"value_base64,omitempty"`
	Sealed      *txn.Seal        `json:"sealed,omitempty"`
	Rules       []txn.Rule       `json:"rules,omitzero"`
	Height      uint64           `json:"height,omitempty"`
	Index       *int             `json:"index,omitempty"`
	Version     uint64           `json:"version,omitempty"`
	Time        *micros          `json:"time,omitempty"`
	Account     string           `json:"account,omitempty"`
	Transaction *txn.Transaction `json:"transaction,omitempty"`
	Content     chain.Hash       `json:"content,omitzero"`
	Earlier     Earlier          `json:"earlier,omitzero"`

	Checkpoint      chain.Checkpoint `json:"checkpoint"`
	Header          headerJSON       `json:"header"`
	Certificate     *certificateJSON `json:"certificate,omitempty"`
	Epochs          []handoverJSON   `json:"epochs,omitempty"`
	KeyPath         hexBytes         `json:"key_path,omitempty"`
	StatePath       []nodeJSON       `json:"state_path,omitempty"`
	Block           headerJSON       `json:"block,omitzero"`
	Count           int              `json:"count,omitempty"`
	OutcomePath     []chain.Hash     `json:"outcome_path,omitempty"`
	HistoryPath     []chain.Hash     `json:"history_path,omitempty"`
	ConsistencyPath []chain.Hash     `json:"consistency_path,omitempty"`
}

// AppendJSON writes the proof on one line.
func (p *Proof) AppendJSON(b []byte) []byte {
	if p.Attested != nil {
		return p.Attested.AppendJSON(b)
	}
	d := document{
		Format: Format, Kind: p.Kind, Chain: p.Chain,
		Checkpoint: p.Checkpoint, Header: fromHeader(p.Header), Certificate: fromCertificate(p.Certificate),
		Epochs: convert(p.Epochs, fromHandover),
	}
	switch p.Kind {
	case Transaction:
		o := fromOutcome(Outcome{Receipt: p.Receipt})
		d.verdictJSON, d.Height, d.Index, d.Version, d.Time, d.Content = o.verdictJSON, o.Height, &o.Index, o.Version, &o.Time, o.Content
		d.Account, d.Transaction = p.Account, p.Transaction
		d.Block, d.Count, d.OutcomePath, d.HistoryPath = fromHeader(p.Block), p.Count, p.OutcomePath, p.HistoryPath
	case Value:
		d.Version, d.Height, d.Sealed = p.Item.Version, p.Item.Height, p.Item.Seal
		d.Value, d.ValueBase64 = valueFields(p.Item.Value)
		fallthrough
	case Absence:
		// The path ties the file to its key, where the same nodes would show others absent too.
		path := statetree.PathOf(p.Item.Key)
		d.Key, d.KeyPath, d.StatePath = p.Item.Key, path[:], fromCut(p.StatePath)
	case Rules:
		d.Rules, d.Version, d.Height, d.StatePath = append([]txn.Rule{}, p.Rules...), p.Item.Version, p.Item.Height, fromCut(p.StatePath)
	case Extension:
		d.Earlier, d.Block, d.Count = p.Earlier, fromHeader(p.Block), p.Count
		d.HistoryPath, d.ConsistencyPath = p.HistoryPath, p.ConsistencyPath
	}
	return appendLine(b, d)
}

func appendLine(b []byte, d any) []byte {
	line, _ := txn.Marshal(d) // Only a value that is not JSON could fail, and no ledger holds one.
	if b == nil {
		return line
	}
	return append(b, line...)
}

func (d *document) proof() (*Proof, error) {
	p := &Proof{
		Kind: d.Kind, Chain: d.Chain, Account: d.Account, Transaction: d.Transaction, Earlier: d.Earlier,
		Header: d.Header.header(), Block: d.Block.header(), Count: d.Count,
		OutcomePath: d.OutcomePath, HistoryPath: d.HistoryPath, ConsistencyPath: d.ConsistencyPath,
	}
	var err error
	p.Checkpoint = d.Checkpoint
	if p.Certificate, err = d.Certificate.certificate(p.Checkpoint); err != nil {
		return nil, err
	}
	if p.Epochs, err = decodeAll(d.Epochs, handoverJSON.handover); err != nil {
		return nil, err
	}
	if p.StatePath, err = decodeAll(d.StatePath, nodeJSON.node); err != nil {
		return nil, err
	}
	switch d.Kind {
	case Transaction:
		var o Outcome
		o, err = outcomeJSON{d.verdictJSON, d.Height, orZero(d.Index), d.Version, orZero(d.Time), d.Content, ""}.outcome()
		if p.Receipt = o.Receipt; o.ApprovedBy != nil || o.Results != nil {
			return nil, errors.New("only an attestation shows who approved a transaction, or its results")
		}
	case Value:
		p.Item = txn.Item{Key: d.Key, Version: d.Version, Height: d.Height, Seal: d.Sealed}
		p.Item.Value, err = valueOf(d.Value, d.ValueBase64)
	case Absence:
		p.Item.Key = d.Key
	case Rules:
		p.Rules, p.Item = d.Rules, txn.Item{Version: d.Version, Height: d.Height}
	case Extension:
	default:
		err = fmt.Errorf("%.40q is not a kind of proof", d.Kind)
	}
	return p, err
}

func orZero[T any](p *T) (value T) {
	if p != nil {
		value = *p
	}
	return value
}
