// Package effects is what executing a block leaves behind: outcomes, changes and
// digests. The ledger makes them, a Store keeps them, and the API shows them.
package effects

import (
	"crypto/sha256"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/merkle"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/statetree"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// A Summary is what is kept of a block for ever.
type Summary struct {
	Header     chain.Header
	Checkpoint chain.Checkpoint
	// FirstVersion is that of the first of the Count transactions that it ordered.
	FirstVersion uint64
	Count        int
	// Outcomes is the root of the tree over their outcomes.
	Outcomes chain.Hash
}

// LastVersion is the number of transactions ordered up to the end of the block.
func (s Summary) LastVersion() uint64 { return s.FirstVersion + uint64(s.Count) - 1 }

// Ref names the block.
func (s Summary) Ref() chain.Ref { return chain.Ref{Height: s.Header.Height, Hash: s.Checkpoint.Block} }

// Executed is a block and all its effects. It shares the block's bytes, and
// nobody changes it.
type Executed struct {
	Summary
	// Block is nil for genesis, and for the block of a snapshot.
	Block   *chain.Block
	Entries []EntryOutcomes
	Ordered []Ordered
	// Changes holds each transaction's last write to each key, in order.
	Changes []Change
	// Leaves is what changed in the state tree.
	Leaves []statetree.Leaf
	// Replaced has, in order, the path of each changed key that had a value before the block. Replicas may differ in which others it has.
	Replaced []statetree.Path
	// HistoryNodes is what the block completed in the history tree, from its leaf up.
	HistoryNodes []chain.Hash
	// RuleCost is the work that its rules took.
	RuleCost int
	// AccountsChanged is set if an admin transaction applied.
	AccountsChanged bool
	// Next is the validators of the next epoch, if the block ends one or is genesis.
	Next *chain.Validators
}

// Ordered is a transaction that got a receipt, and the place of its Submission.
type Ordered struct {
	Receipt *txn.Receipt
	Place   Place
	Memo    string
}

// A Change is a write. If Place.Size is not zero, the value's bytes are there.
type Change struct {
	txn.Item
	Place Place
	// Earlier is the index, from 1, of the block's previous change to the key.
	Earlier    int32
	Superseded bool
}

// A Place is a run of bytes in one of a block's entries.
type Place struct{ Entry, Offset, Size int32 }

// A Log is the digests that run over every block and every receipt.
type Log struct {
	History  merkle.Frontier
	Receipts chain.Hash
}

// Add extends the log by a block whose Header, Count and Outcomes are set, and
// fills in the checkpoint's height, block, history and receipts. It gives the
// history nodes that the block completes.
func (l *Log) Add(s *Summary) []chain.Hash {
	ref := s.Header.Ref()
	nodes := l.History.Append(HistoryLeaf(ref.Hash, s.Count, s.Outcomes), nil)
	l.Receipts = chain.Sum("kauri/receipts/v1", append(append(make([]byte, 0, 64), l.Receipts[:]...), nodes[0][:]...))
	c := &s.Checkpoint
	c.Height, c.Block, c.History, c.Receipts = ref.Height, ref.Hash, l.History.Root(), l.Receipts
	return nodes
}

// HistoryLeaf hashes a block's leaf in the history tree. It holds the number of
// outcomes because a path in an RFC 6962 tree fixes an index only for a known size.
func HistoryLeaf(block chain.Hash, count int, outcomes chain.Hash) chain.Hash {
	return merkle.Leaf(append(wire.Uint64(append(make([]byte, 0, 72), block[:]...), uint64(count)), outcomes[:]...))
}

// OutcomeLeaf hashes a receipt's leaf in its block's tree of outcomes.
func OutcomeLeaf(r *txn.Receipt) chain.Hash {
	return merkle.Leaf(r.AppendOutcome(make([]byte, 0, txn.OutcomeBytes)))
}

// OutcomesRoot is the root of the tree over the OutcomeLeaf of each.
func OutcomesRoot(ordered []Ordered) chain.Hash {
	return merkle.RootOfData(len(ordered), txn.OutcomeBytes, func(i int, data []byte) { ordered[i].Receipt.AppendOutcome(data[:0]) })
}

// StateLeaf gives an item's leaf in the state tree.
func StateLeaf(item *txn.Item) statetree.Leaf {
	leaf := statetree.Leaf{Path: statetree.PathOf(item.Key)}
	if !item.Deleted {
		b := wire.Bytes(append(make([]byte, 0, 512), "kauri/item/v1\x00"...), item.Key)
		leaf.Digest = sha256.Sum256(item.AppendValue(wire.Uint64(wire.Uint64(b, item.Version), item.Height)))
	}
	return leaf
}
