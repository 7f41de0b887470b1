package envelope

import (
	"encoding/binary"

	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/ledger/rules"
)

// What rules cost is not known until they have run, and a block's work must follow from its bytes. So a gateway
// claims work for a transaction whose rules have proved costly. A faulty one gains nothing by claiming too much,
// since the fair queues charge it for the claim, and one that claims too little only delays its own clients.

// claimBytes is the size of a claim, which is that of the smallest item.
const claimBytes = minItemBytes

func claimItem(work int) []byte {
	item := binary.AppendUvarint(append(make([]byte, 0, claimBytes), KindClaim), uint64(work))
	return item[:claimBytes]
}

// ReadClaim takes an item of KindClaim. What is malformed claims nothing.
func ReadClaim(item []byte) int {
	c := cursor(item[1:])
	return c.number(rules.MaxCost)
}

// RuleWork is what the block has set aside for the rules of the transaction that was decoded from an index, under the claim that came last before it.
func (e *Entry) RuleWork(s *Submission, i, claim int, v protocol.Version) int {
	work := (len(e.Items[i]) + s.spelled) * rules.CostPerByte
	switch {
	case v.ClaimsWork():
		work += claim
	case i+1 < len(e.Items) && e.Items[i+1][0] == KindClaim:
		work += len(e.Items[i+1]) * rules.CostPerByte
	}
	return work
}
