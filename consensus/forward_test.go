package consensus

import (
	"slices"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
)

func TestASourceCannotBuryAnothersEntryByForwardingItFirst(t *testing.T) {
	l := newLone(t, 4, 0)
	l.link.MinRoundTrip, l.link.RoundTrip = 50*time.Millisecond, 50*time.Millisecond
	l.pass(2 * time.Second)
	for i := range 7 {
		l.Receive(3, &message.Forward{Entry: chain.NewEntry(slices.Repeat([]byte{byte(i)}, 1_000_000))})
	}
	wanted := chain.NewEntry([]byte("a write"))
	for source := chain.ID(3); source > 0; source-- {
		l.Receive(source, &message.Forward{Entry: wanted})
	}
	taken := l.mempool.Take(4<<20, func(chain.Hash) bool { return false })
	if copies := slices.DeleteFunc(taken, func(e chain.Entry) bool { return e.Hash != wanted.Hash }); len(copies) != 1 {
		t.Errorf("the next block holds it %d times", len(copies))
	}
}

func TestAnEntryThatTheLastLeaderPutInAForkGoesToTheNext(t *testing.T) {
	l := newLone(t, 7, 4)
	fork := chain.NewBlock(l.core.Blocks.Root(), 0, []chain.Entry{l.submit(100)})
	l.sync.TakeTip(fork.Ref(), message.Body{Block: fork})
	l.commit(chain.NewEntry([]byte("another")))
	l.sent = nil
	l.endView()
	l.pass(2 * l.TickInterval())
	if _, to := sentOf[*message.Forward](l); l.core.View().Number != 2 || !slices.Equal(to, []chain.ID{l.core.View().Leader}) {
		t.Errorf("in view %d it went to %v", l.core.View().Number, to)
	}
}
