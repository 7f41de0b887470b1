package gateway

import (
	"slices"
	"strconv"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

func TestEntriesAreCutByWorkToo(t *testing.T) {
	withRig(t, 0, func(r *rig) {
		var costly []*envelope.Submission
		for i := range 4 {
			adds := slices.Repeat([]txn.Op{{Kind: txn.Add, Key: "k", Amount: "1"}}, txn.MaxOps)
			s, _ := envelope.NewSubmission(chain.Hash{}, txn.Request{Transaction: txn.Transaction{Nonce: strconv.Itoa(i), Ops: adds}}, envelope.Bearer{})
			costly = append(costly, s)
		}
		if r.submit(costly...); len(r.taken) != len(costly) {
			t.Errorf("they went in %d entries", len(r.taken))
		}
	})
}
