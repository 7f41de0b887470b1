// Package proofcore writes, reads and checks what a replica proves about a
// transaction, a key, or the chain's past. Outsiders use it through ledger/proof.
package proofcore

import (
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/statetree"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// Format is the version of a Merkle proof's JSON.
const Format = 1

// A Kind is what a proof claims.
type Kind string

// The kinds of proof.
const (
	// Transaction claims Receipt and, if it is given, Account and Transaction.
	Transaction Kind = "transaction"
	// Value claims that Item is its key's newest version.
	Value Kind = "value"
	// Absence claims that Item.Key has no value.
	Absence Kind = "absence"
	// Rules claims that Rules are all those in force, since Item's version and height, or 0 if there never was one.
	Rules Kind = "rules"
	// Extension claims that the chain extends Earlier.
	Extension Kind = "extension"
)

// A Proof is a claim as of a checkpoint, and all that it takes to check it. It
// means nothing until a Verifier has accepted it.
type Proof struct {
	Kind  Kind
	Chain chain.Hash

	Receipt     txn.Receipt
	Account     string
	Transaction *txn.Transaction
	Item        txn.Item
	Rules       []txn.Rule
	Earlier     Earlier

	// Attested is set in place of all that follows, if validators signed the claim itself. Of
	// the checkpoint and the header, only the height and the time are then filled in.
	Attested *Attested

	Finality
	// Header is that of the checkpoint's block. Its time says how fresh the proof is.
	Header chain.Header

	// StatePath bears out Value, Absence and Rules.
	StatePath statetree.Cut
	// Block is the header of Receipt's block, which ordered Count transactions.
	// OutcomePath leads from the receipt to the root of their outcomes.
	Block       chain.Header
	Count       int
	OutcomePath []chain.Hash
	// HistoryPath leads from that block to the checkpoint's history root or, in an
	// Extension, from the earlier block to the earlier root.
	HistoryPath []chain.Hash
	// ConsistencyPath leads from the earlier root to the checkpoint's.
	ConsistencyPath []chain.Hash
}

// Proof gives the claim in the fields that a Merkle proof of its kind would have.
func (a *Attested) Proof() *Proof {
	p := &Proof{Kind: a.Kind(), Chain: a.Chain, Attested: a, Account: a.Sender, Transaction: a.Transaction, Rules: a.Answer.Rules}
	p.Checkpoint.Height, p.Header = a.Height, chain.Header{Height: a.Height, Time: a.Time}
	switch p.Kind {
	case Value:
		p.Item = a.Answer.Items[0].Item
	case Absence:
		p.Item.Key = a.Answer.Items[0].Key
	case Transaction:
		p.Receipt = a.Answer.Receipts[0].Receipt
	}
	return p
}

// Earlier is the part of an earlier checkpoint that fixes the chain up to it.
type Earlier struct {
	Height   uint64     `json:"height"`
	Block    chain.Hash `json:"block"`
	History  chain.Hash `json:"history_root"`
	Outcomes chain.Hash `json:"outcomes_root"`
}

// Finality shows that a checkpoint is committed.
type Finality struct {
	// Epochs leads from genesis to the validators who signed Certificate.
	Epochs     []Handover
	Checkpoint chain.Checkpoint
	// Certificate is nil at height 0, whose checkpoint follows from genesis.
	Certificate *chain.Certificate
}

// A Handover is the last checkpoint of an epoch, and the validators that it names.
type Handover struct {
	Checkpoint  chain.Checkpoint
	Certificate *chain.Certificate
	Validators  *chain.Validators
}

// Append encodes the handover.
func (h Handover) Append(b []byte) []byte {
	return h.Validators.Append(h.Certificate.Append(h.Checkpoint.Append(b)))
}

// ReadHandover decodes a handover, which shares the input.
func ReadHandover(r *wire.Reader) Handover {
	return Handover{chain.ReadCheckpoint(r), chain.ReadCertificate(r), chain.ReadValidators(r)}
}
