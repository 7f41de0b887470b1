package safety

import (
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain"
)

func TestTheDecisionsThatWaitAreEvenlySpaced(t *testing.T) {
	var d Decisions
	for height := range uint64(MaxPathBlocks) {
		d.Add(&chain.Certificate{Ballot: chain.Ballot{Ladder: chain.Ladder{{Height: height + 1}}}})
	}
	var last uint64
	for _, c := range d.pending {
		if c.LastRung().Height-last > 2*MaxPathBlocks/maxDecisions {
			t.Errorf("no decision is kept between heights %d and %d", last, c.LastRung().Height)
		}
		last = c.LastRung().Height
	}
	if len(d.pending) != maxDecisions || last != MaxPathBlocks {
		t.Errorf("%d are kept, up to height %d", len(d.pending), last)
	}
}
