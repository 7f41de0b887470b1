package consensus

import (
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain"
)

func TestAReplicaThatLagsCommitsALittleAtATime(t *testing.T) {
	for _, c := range []struct{ blockBytes, blocks int }{{1000, 10}, {usualCommitBytes / 4, 4}, {usualCommitBytes * 3 / 2, 1}} {
		l := newLone(t, 4, 1)
		l.blocks.weigh = func([]byte) chain.Work { return chain.Work{} }
		for tip := l.blocks.root; tip.Height < 10; {
			b := chain.NewBlock(tip, 0, []chain.Entry{chain.NewEntry(make([]byte, c.blockBytes))})
			tip = b.Ref()
			l.blocks.offer(b)
			l.decisions.add(&chain.Certificate{Ballot: chain.Ballot{Epoch: 1, View: 1, Ladder: chain.Ladder{tip, tip}}})
		}
		if blocks, certificate := l.committer.nextCommit(); len(blocks) != c.blocks || certificate.LastRung() != blocks[len(blocks)-1].Ref() {
			t.Errorf("of ten blocks of %d bytes it commits %d, and not %d", c.blockBytes, len(blocks), c.blocks)
		}
	}
}

func TestTheDecisionsThatWaitAreEvenlySpaced(t *testing.T) {
	var d decisions
	for height := range uint64(maxPathBlocks) {
		d.add(&chain.Certificate{Ballot: chain.Ballot{Ladder: chain.Ladder{{Height: height + 1}}}})
	}
	var last uint64
	for _, c := range d.pending {
		if c.LastRung().Height-last > 2*maxPathBlocks/maxDecisions {
			t.Errorf("no decision is kept between heights %d and %d", last, c.LastRung().Height)
		}
		last = c.LastRung().Height
	}
	if len(d.pending) != maxDecisions || last != maxPathBlocks {
		t.Errorf("%d are kept, up to height %d", len(d.pending), last)
	}
}
