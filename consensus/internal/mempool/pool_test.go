package mempool

import (
	"bytes"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain"
)

func TestASmallEntryPassesLargeOnesWhoseTurnsCameTogether(t *testing.T) {
	p := newPool(func(chain.Entry) chain.Work { return chain.Work{} })
	for source := range chain.ID(33) {
		p.add(p.queueOf(source), chain.NewEntry(bytes.Repeat([]byte{byte(source)}, 100_000)), 0)
	}
	p.markSent(p.next())
	small := chain.NewEntry([]byte("small"))
	if p.add(p.queueOf(40), small, 0); p.next().Hash != small.Hash {
		t.Error("it waits behind them")
	}
}

func TestSmallEntriesFromOneSourceAfterAnotherStarveNoLargerOne(t *testing.T) {
	p := newPool(func(chain.Entry) chain.Work { return chain.Work{} })
	p.turn = 1 << 20
	larger := chain.NewEntry(make([]byte, 3000))
	p.add(p.queueOf(0), larger, 0)
	for source := range chain.ID(100) {
		p.add(p.queueOf(1+source), chain.NewEntry([]byte{byte(source)}), 0)
		e := p.next()
		if e.Hash == larger.Hash {
			return
		}
		p.markSent(e)
		p.settle([]*chain.Block{{Entries: []chain.Entry{e.Entry}}}, 0)
	}
	t.Error("it never has its turn")
}
