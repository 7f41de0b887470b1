package consensus

import (
	"testing"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
)

func TestWhatNoLegCanBringIsFetchedAsAWholeSpan(t *testing.T) {
	for name, fail := range map[string]func(*lone, chain.ID){
		"too large": func(l *lone, peer chain.ID) {
			b := chain.NewBlock(l.blocks.root, 0, []chain.Entry{chain.NewEntry(make([]byte, maxLegBytes+1))})
			l.catchUp.scouts.onSpan(peer, &message.Span{Chain: []*chain.Block{b}}, func(bool) {})
		},
		"too slow": func(l *lone, _ chain.ID) { l.catchUp.scouts.expire(-1) },
	} {
		l := newLone(t, 7, 1)
		far := chain.Ref{Height: 1000}
		l.decisions.add(&chain.Certificate{Ballot: chain.Ballot{Epoch: 1, View: 1, Ladder: chain.Ladder{far, far}}})
		scouts := l.catchUp.scouts
		scouts.stride = 10
		scouts.dispatch(1, []chain.ID{l.view.leader})
		fail(l, l.view.leader)
		l.sent = nil
		if l.catchUp.requestSpan(); len(l.sent) != 1 || string(l.sent[0]) != string((&message.FetchSpan{From: 1}).Frame()) {
			t.Errorf("after a leg that is %s, it asks %x", name, l.sent)
		}
	}
}
