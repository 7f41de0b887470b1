package effects

import (
	"cmp"
	"fmt"
	"math"
	"strings"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// A Decision is one admin op or erasure that has committed, and who stood behind it. Each has a
// record of its own that never changes, so pruning and snapshots keep the whole history of governance.
type Decision struct {
	// Position orders decisions, and Version and Height are the transaction's.
	Position        string
	Version, Height uint64
	ID              chain.Hash
	Time            int64
	Account         string
	// ApprovedBy names the admins that signed it.
	ApprovedBy []string
	Op         txn.Op
}

// DecisionPrefix starts the keys of the decisions. Given a subject, it starts those of empty records that mark the decisions on that. A position follows.
func DecisionPrefix(subject string) string {
	if subject == "" {
		return ReservedPrefix + "decided/"
	}
	return ReservedPrefix + "decided-on/" + subject + " "
}

// DecisionPosition is that of an op of the transaction with a version.
func DecisionPosition(version uint64, op int) string { return fmt.Sprintf("%016x%03x", version, op) }

// Encode gives the value of the decision's record.
func (d *Decision) Encode() []byte {
	b := wire.Bytes(wire.Uint64(chain.AppendHash(nil, d.ID), uint64(d.Time)), d.Account)
	return (&txn.Transaction{Ops: []txn.Op{d.Op}}).Append(wire.List(b, d.ApprovedBy, wire.Bytes[string]))
}

// DecodeDecision reads a record, which the result shares.
func DecodeDecision(record txn.Item) (Decision, error) {
	r := wire.NewReader(record.Value.Data)
	name := func(r *wire.Reader) string { return string(r.Bytes(txn.MaxNameBytes)) }
	d := Decision{
		Position: strings.TrimPrefix(record.Key, DecisionPrefix("")), Version: record.Version, Height: record.Height,
		ID: chain.ReadHash(r), Time: int64(r.Uint64()), Account: name(r), ApprovedBy: wire.ReadList(r, math.MaxInt32, name),
	}
	var t txn.Transaction
	if err := cmp.Or(r.Err(), t.Decode(r.Take(r.Len()))); err != nil {
		return d, fmt.Errorf("a stored decision: %w", err)
	}
	d.Op = t.Ops[0]
	return d, nil
}
