package proofcore

import (
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// The kinds that only an attestation proves. Value, Absence, Transaction and Rules may be attested too.
const (
	// Reads claims the items of many keys.
	Reads Kind = "reads"
	// List claims a page of the keys that the account may read, with none left out.
	List Kind = "list"
	// History claims a page of a key's versions, with none left out.
	History Kind = "history"
	// Changes claims all the changes under a prefix between two versions.
	Changes Kind = "changes"
	// Receipts claims those of many transactions.
	Receipts Kind = "receipts"
	// Accounts claims one account, or a page of those that the account may see.
	Accounts Kind = "accounts"
	// Blocks claims a page of headers.
	Blocks Kind = "blocks"
	// Block claims a header, and the receipts in its block that the account may see.
	Block Kind = "block"
	// Members claims that the attestation's epoch has the members, and gives the threshold and the protocol.
	Members Kind = "members"
	// Recipients claims the public keys of age that some accounts list.
	Recipients Kind = "recipients"
	// Governance claims a page of decisions, newest first, and Proposals one proposal or a page of the open ones.
	// Each is an item, whose key is its place in the list and whose value is its JSON.
	Governance Kind = "governance"
	Proposals  Kind = "proposals"
)

// MaxPageItems is the most items that one page or one question has.
const MaxPageItems = 1000

// A Question is what validators are asked to answer. Fields that its kind does not use are zero.
type Question struct {
	// Kind is Value for one key, whether or not that has a value.
	Kind Kind `json:"-"`
	// Keys holds those to read, the one whose history is wanted, or the names of accounts.
	Keys []string `json:"keys,omitempty"`
	// IDs names transactions, or a block. Nonces names transactions of the account that asks.
	IDs    []chain.Hash `json:"ids,omitempty"`
	Nonces []string     `json:"nonces,omitempty"`
	txn.Selection
	// After is the last key or name of the page before.
	After string `json:"after,omitempty"`
	// From is the first height of blocks, the first version of changes, or the version that a history begins below.
	From  uint64 `json:"from,omitempty"`
	Limit int    `json:"limit,omitempty"`
	// Height and At, if set, name the block to read.
	Height *uint64 `json:"height,omitempty"`
	At     *int64  `json:"-"`
	// Since and Until keep a history to the blocks that are dated from the one up to, but not including, the other.
	Since, Until *int64 `json:"-"`
	// A history that has the oldest first goes on from the version in Above.
	OldestFirst bool   `json:"oldest_first,omitempty"`
	Above       uint64 `json:"above,omitempty"`
	// Results asks for those of each receipt's adds.
	Results bool `json:"results,omitempty"`
}

// IsOfPast is true of a question about keys as they were at a height or a time.
func (q *Question) IsOfPast() bool { return q.Kind != Block && (q.Height != nil || q.At != nil) }

// Append encodes the question as it is hashed and sent.
func (q *Question) Append(b []byte) []byte {
	b = wire.List(wire.Bytes(b, q.Kind), q.Keys, wire.Bytes[string])
	b = wire.List(wire.List(b, q.IDs, chain.AppendHash), q.Nonces, wire.Bytes[string])
	b = wire.Bytes(wire.Bytes(wire.Bytes(b, q.Prefix), q.Start), q.End)
	b = wire.Bytes(wire.Bool(wire.Bool(b, q.Reverse), q.KeysOnly), q.After)
	b = wire.Uvarint(wire.Uvarint(b, q.From), uint64(q.Limit))
	if b = wire.Bool(b, q.Height != nil); q.Height != nil {
		b = wire.Uvarint(b, *q.Height)
	}
	b = append(b, flagsOf(q.At != nil, q.Since != nil, q.Until != nil, q.Above != 0, q.OldestFirst, q.Results))
	for _, time := range []*int64{q.At, q.Since, q.Until} {
		if time != nil {
			b = wire.Uint64(b, uint64(*time))
		}
	}
	if q.Above != 0 {
		b = wire.Uvarint(b, q.Above)
	}
	return b
}

// flagsOf sets a bit for each that is true, from the lowest.
func flagsOf(bits ...bool) (flags byte) {
	for i, set := range bits {
		if set {
			flags |= 1 << i
		}
	}
	return flags
}

// maxBoundBytes is the longest bound of a list. It may be longer than any key.
const maxBoundBytes = 1 << 16

// ReadQuestion decodes what Append wrote.
func ReadQuestion(r *wire.Reader) (q Question) {
	text := func(r *wire.Reader) string { return string(r.Bytes(maxBoundBytes)) }
	q.Kind, q.Keys, q.IDs, q.Nonces = Kind(text(r)), wire.ReadList(r, MaxPageItems, text), wire.ReadList(r, MaxPageItems, chain.ReadHash), wire.ReadList(r, MaxPageItems, text)
	q.Selection = txn.Selection{Prefix: text(r), Start: text(r), End: text(r), Reverse: r.Bool(), KeysOnly: r.Bool()}
	q.After, q.From, q.Limit = text(r), r.Uvarint(), r.Int(MaxPageItems)
	if r.Bool() {
		q.Height = new(r.Uvarint())
	}
	flags := r.Int(1<<6 - 1)
	for i, time := range []**int64{&q.At, &q.Since, &q.Until} {
		if flags&(1<<i) != 0 {
			*time = new(int64(r.Uint64()))
		}
	}
	if flags&(1<<3) != 0 {
		if q.Above = r.Uvarint(); q.Above == 0 {
			r.Fail("a question is marked as going on from version 0")
		}
	}
	q.OldestFirst, q.Results = flags&(1<<4) != 0, flags&(1<<5) != 0
	return q
}
