package proof

import (
	"time"

	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// A Kind is what a proof claims.
type Kind string

// The kinds of proof. An attestation may have others, whose claims are in Answer alone.
// Its kind begins with "past_" if its Question names a height or a time.
const (
	// Transaction claims a Receipt.
	Transaction Kind = "transaction"
	// Value claims that Item is its key's newest version.
	Value Kind = "value"
	// Absence claims that Item.Key has no value.
	Absence Kind = "absence"
	// Rules claims that Item's value is the JSON list of all the rules in force. It has no key.
	Rules Kind = "rules"
	// Extension claims that the chain extends Earlier.
	Extension Kind = "extension"
	// List claims that Answer has the keys that Account may read of those in Question, and History the versions of a key.
	List    Kind = "list"
	History Kind = "history"
)

// A Claim is what a proof has proved. Hashes and ids are in hex, as in the REST API.
type Claim struct {
	Kind  Kind
	Chain string
	// The claim holds as of this block, which was made at Time.
	Checkpoint
	Time time.Time

	// Answer is the claim in the JSON of the route that proves nothing. Complete is false if it has pages before or after it.
	Answer   string
	Complete bool
	// An attestation says whose rights were applied, the Question that was put, in JSON, and the Challenge
	// that it is no older than, if any. Its Checkpoint has only a Height.
	Account, Question, Challenge string

	// Kind says which one of these is set.
	Receipt *Receipt
	Item    *Item
	Earlier *Checkpoint
}

// A Checkpoint fixes the chain up to a block.
type Checkpoint struct {
	Height             uint64
	Block, HistoryRoot string
}

// A Receipt is the outcome of an ordered transaction.
type Receipt struct {
	ID, Content     string
	Height, Version uint64
	Index           int
	Time            time.Time
	// Code is empty if the transaction committed. Otherwise it says why it failed,
	// and Culprit is the index of the condition or op at fault, if there is one.
	Code    string
	Culprit int
	// Transaction is its JSON, and Account its sender. A proof may leave both out.
	Transaction []byte
	Account     string
	// ApprovedBy names the admins that signed an admin op or an erasure.
	ApprovedBy []string
}

// An Item is a key and its value.
type Item struct {
	Key   string
	Value []byte
	// JSON tells a JSON value from bytes.
	JSON bool
	// Version and Height are those of the transaction that wrote it.
	Version, Height uint64
	// Sealed is the JSON of the item's "sealed" field, or empty. Value is then the clear part alone.
	Sealed string
}

func claimOf(pages []*proofcore.Proof) *Claim {
	p, s := pages[0], proofcore.Summarize(pages)
	c := &Claim{
		Kind: Kind(s.Kind), Chain: p.Chain.String(), Time: time.UnixMicro(p.Header.Time).UTC(), Checkpoint: Checkpoint{Height: s.Height},
		Answer: string(s.Answer), Complete: s.Complete, Account: s.Account, Question: string(s.Question), Challenge: s.Challenge,
	}
	if p.Attested == nil {
		c.Block, c.HistoryRoot = p.Checkpoint.Block.String(), p.Checkpoint.History.String()
	}
	switch item := p.Item; s.Kind {
	case proofcore.Transaction:
		c.Receipt = receiptOf(p)
	case proofcore.Value:
		c.Item = &Item{item.Key, item.Value.Data, item.Value.JSON, item.Version, item.Height, ""}
		if item.Seal != nil {
			sealed, _ := txn.Marshal(item.Seal) // A seal always encodes.
			c.Item.Sealed = string(sealed)
		}
	case proofcore.Absence:
		c.Item = &Item{Key: item.Key}
	case proofcore.Rules:
		list, _ := txn.Marshal(append([]txn.Rule{}, p.Rules...)) // Rules always encode.
		c.Item = &Item{Value: list, JSON: true, Version: item.Version, Height: item.Height}
	case proofcore.Extension:
		c.Earlier = &Checkpoint{p.Earlier.Height, p.Earlier.Block.String(), p.Earlier.History.String()}
	}
	return c
}

func receiptOf(p *proofcore.Proof) *Receipt {
	r := p.Receipt
	receipt := &Receipt{
		ID: r.ID.String(), Content: r.Content.String(), Height: r.Height, Version: r.Version, Index: r.Index,
		Time: time.UnixMicro(r.Time).UTC(), Account: p.Account,
	}
	if r.Failure != 0 {
		receipt.Code, receipt.Culprit = r.Failure.String(), r.Culprit
	}
	if p.Attested != nil {
		receipt.ApprovedBy = p.Attested.Answer.Receipts[0].ApprovedBy
	}
	if p.Transaction != nil {
		receipt.Transaction = p.Transaction.AppendJSON(nil)
	}
	return receipt
}
