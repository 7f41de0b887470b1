package proofcore

import (
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// An Answer is what each validator works out for a Question. Fields that the kind does not use are zero.
type Answer struct {
	// Height is that at which keys were read, for Reads and List.
	Height uint64
	// Items holds keys, versions or changes. A key that was read and is absent is Deleted, at version 0.
	Items    []Item
	Receipts []Outcome
	Accounts []Account
	Rules    []txn.Rule
	Headers  []Header
	// More is set if another page follows.
	More bool
	// Through is the last version that Changes covers, and Block the hash of the block that ordered it.
	Through uint64
	Block   chain.Hash
	// Readable is the parts of the prefix that a List or Changes covers, which are those that the account may read.
	Readable []txn.Part
	// Threshold and Protocol are for Members.
	Threshold, Protocol int
	// Recipients holds those of each account that the question names.
	Recipients [][]string
}

// An Item is a version of a key and, in History and Changes, what the account may know of its transaction.
type Item struct {
	txn.Item
	Time          int64
	ID            chain.Hash
	Account, Memo string
	// Block is set in Changes.
	Block chain.Hash
	// Change is set in History, for a number.
	Change txn.Decimal
}

// An Outcome is a receipt and, in a Block, who sent the transaction.
type Outcome struct {
	txn.Receipt
	Account string
	// ApprovedBy names the admins that signed it. Only a claim of one transaction has them.
	ApprovedBy []string
	// Results has those of its adds to keys that the account may read, if the question asks for them.
	Results txn.Results
}

// An Account is an account and the version that put_account can ask for.
type Account struct {
	txn.Account
	Version uint64
}

// A Header is what any account may know of a block.
type Header struct {
	Height uint64     `json:"height"`
	Hash   chain.Hash `json:"hash"`
	Parent chain.Hash `json:"parent"`
	Time   micros     `json:"time"`
	Count  int        `json:"transaction_count"`
}

// HeaderOf leaves out the parts of a summary that depend on the keys.
func HeaderOf(b *effects.Summary) Header {
	return Header{b.Header.Height, b.Checkpoint.Block, b.Header.Parent, micros(b.Header.Time), b.Count}
}

func appendItem(b []byte, item Item) []byte {
	b = wire.Uvarint(wire.Uvarint(wire.Bytes(b, item.Key), item.Version), item.Height)
	if b = item.AppendValue(wire.Bool(b, item.Deleted)); item.Seal != nil {
		b = appendErasure(b, item.Seal.Erased)
	}
	placed, explained := item.Time != 0 || item.ID != chain.Hash{} || item.Account != "" || item.Block != chain.Hash{}, item.Memo != "" || item.Change != ""
	if b = append(b, flagsOf(placed, explained)); placed {
		b = chain.AppendHash(wire.Bytes(chain.AppendHash(wire.Uint64(b, uint64(item.Time)), item.ID), item.Account), item.Block)
	}
	if explained {
		b = wire.Bytes(wire.Bytes(b, item.Memo), item.Change)
	}
	return b
}

func appendErasure(b []byte, e *txn.Erasure) []byte {
	if b = wire.Bool(b, e != nil); e == nil {
		return b
	}
	return wire.Uint64(wire.Uvarint(wire.Bytes(b, e.Account), e.Version), uint64(e.Time))
}

func appendOutcome(b []byte, o Outcome) []byte {
	b = wire.Uvarint(wire.Uvarint(o.AppendOutcome(b), o.Height), uint64(o.Index))
	return wire.Bytes(wire.Uint64(b, uint64(o.Time)), o.Account)
}

func appendPart(b []byte, p txn.Part) []byte { return wire.Bool(wire.Bytes(b, p.Prefix), p.Exact) }

func appendHeader(b []byte, h Header) []byte {
	b = chain.AppendHash(chain.AppendHash(wire.Uvarint(b, h.Height), h.Hash), h.Parent)
	return wire.Uvarint(wire.Uint64(b, uint64(h.Time)), uint64(h.Count))
}

// Append encodes the answer as it is hashed.
func (a *Answer) Append(b []byte) []byte {
	b = wire.List(wire.List(wire.Uvarint(b, a.Height), a.Items, appendItem), a.Receipts, appendOutcome)
	b = wire.List(b, a.Accounts, func(b []byte, account Account) []byte {
		return wire.Uvarint(wire.Bytes(b, account.Append(nil)), account.Version)
	})
	b = wire.List(wire.List(b, a.Rules, func(b []byte, r txn.Rule) []byte { return wire.Bytes(b, r.Append(nil)) }), a.Headers, appendHeader)
	b = wire.List(chain.AppendHash(wire.Uvarint(wire.Bool(b, a.More), a.Through), a.Block), a.Readable, appendPart)
	b = wire.Uvarint(wire.Uvarint(b, uint64(a.Threshold)), uint64(a.Protocol))
	for _, recipients := range a.Recipients {
		b = wire.List(b, recipients, wire.Bytes[string])
	}
	for i, o := range a.Receipts {
		if len(o.ApprovedBy) > 0 {
			b = wire.List(wire.Uvarint(b, uint64(i)), o.ApprovedBy, wire.Bytes[string])
		}
	}
	for i, o := range a.Receipts {
		if len(o.Results) > 0 {
			b = wire.List(wire.Uvarint(b, uint64(len(a.Receipts)+i)), o.Results, wire.Bytes[txn.Decimal])
		}
	}
	return b
}

// size is about that of the encoding.
func (a *Answer) size() int {
	size := 256 + 128*(len(a.Receipts)+len(a.Headers))
	for i := range a.Items {
		size += 24 + len(a.Items[i].Key) + len(a.Items[i].Value.Data)
	}
	return size
}
