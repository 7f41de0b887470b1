package consensus

import (
	"slices"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/consensus/internal/env"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

func TestARoundThatTheEpochDoesNotAllowIsNoEvidence(t *testing.T) {
	for _, voters := range []int{env.MaxOpenVoters, env.MaxOpenVoters + 1} {
		for open := range 2 {
			l, m := newLone(t, voters, 1), new(message.Evidence)
			for i := range m.Headers {
				round := message.Round{Tip: chain.Ref{Height: 1, Hash: chain.Hash{byte(i)}}, Justify: l.core.Epoch().Anchor, Open: i == open}
				w := waves.Wave{Stamp: waves.Stamp{Epoch: 1, View: 1, Seq: 1}, Note: round.Note()}
				w.Seal(chain.Hash{}, credulous{}.SignWave)
				m.Headers[i] = w.Header()
			}
			l.Receive(l.core.View().Leader, m)
			if taken := voters <= env.MaxOpenVoters; (len(l.sent) > 0) != taken || (l.blamed("proves nothing") == nil) != taken {
				t.Errorf("among %d it sent %d frames, and told of %+v", voters, len(l.sent), l.events)
			}
		}
	}
}

func TestARootCallsTheRollOnlyOnceItWouldRememberLeading(t *testing.T) {
	l := newLone(t, env.MaxSpreading+1, 0)
	calls := func() bool {
		l.reads.Tick()
		waves, _ := sentOf[*message.Wave](l)
		return slices.ContainsFunc(waves, func(w *message.Wave) bool { return w.Call != nil })
	}
	if l.Receive(l.core.Epoch().Own, &message.Enrol{Token: message.Token{1}}); calls() {
		t.Fatal("it called before any sync")
	}
	if l.finish(); !l.saved.Led || !calls() {
		t.Errorf("it saved %+v, or never called", l.saved)
	}
}

func TestAnOutlineThatOutlivesItsViewIsBlamedOnItsOwnLeader(t *testing.T) {
	l := newLone(t, 4, 2)
	entries := []chain.Entry{chain.NewEntry(make([]byte, chain.MaxEntryBytes)), chain.NewEntry(make([]byte, chain.MaxEntryBytes-1))}
	block, author := chain.NewBlock(l.core.Blocks.Root(), 0, entries), l.core.View().Leader
	l.sync.TakeTip(block.Ref(), message.Body{Outline: block.Outline(func(chain.Hash) bool { return true })})
	l.core.Adopt(&chain.Certificate{Ballot: chain.Ballot{Epoch: 1, View: 2, Ladder: chain.Ladder{{Height: 1}}}})
	l.Receive(author, &message.Entries{Entries: entries})
	if blamed := l.blamed("over the limit"); l.core.View().Leader == author || !slices.Equal(blamed, []chain.ID{author}) {
		t.Errorf("it blamed %v for an outline of %d, under the leader %d", blamed, author, l.core.View().Leader)
	}
}

func TestAReplicaThatLagsCommitsALittleAtATime(t *testing.T) {
	for blockBytes, want := range map[int]int{1000: 10, 512 << 10: 4, 3 << 20: 1} {
		l := newLone(t, 4, 1)
		for _, b := range l.chainOf(10, blockBytes) {
			l.core.Blocks.Offer(b)
			l.core.Adopt(l.certificate(b.Ref()))
		}
		l.step()
		if l.finish(); l.core.Height() != 10 || l.commits[0] != want {
			t.Errorf("it commits ten blocks of %d bytes in steps of %v, and not of %d", blockBytes, l.commits, want)
		}
	}
}

func TestNobodyPassesOnOrWaitsForAnothersEntry(t *testing.T) {
	l := newLone(t, 4, 1)
	l.Receive(0, &message.Forward{Entry: chain.NewEntry([]byte("sent to all but the leader"))})
	l.pass(time.Minute)
	forwards, _ := sentOf[*message.Forward](l)
	complaints, _ := sentOf[*message.Complaint](l)
	if len(forwards)+len(complaints) > 0 {
		t.Errorf("it forwarded %d entries, and made %d complaints", len(forwards), len(complaints))
	}
}

func TestALargeNetworksBacklogIsPacedAsAViewBeginsAndNotForLong(t *testing.T) {
	const entries = 20
	for name, c := range map[string]struct{ size, want int }{"a backlog": {1 << 10, 3}, "small entries": {100, entries}} {
		l := newLone(t, 100, 1)
		for range entries {
			l.submit(c.size)
		}
		if first, _ := sentOf[*message.Forward](l); len(first) != entries {
			t.Errorf("with nothing left from an earlier view, it sent %d at once", len(first))
		}
		l.endView()
		if atOnce, _ := sentOf[*message.Forward](l); len(atOnce) != c.want {
			t.Errorf("with %s it sent %d at once", name, len(atOnce))
		}
		l.pass(1600 * time.Millisecond)
		if later, _ := sentOf[*message.Forward](l); len(later) < entries-c.want {
			t.Errorf("with %s it has sent only %d more, though the view never began", name, len(later))
		}
	}
}

func TestASpreadBacklogThatIsLateGoesToTheLeaderSlowlyAndOldestFirst(t *testing.T) {
	const size, span = 4000, 4
	l := newLone(t, 7, 1)
	l.link.RoundTrip, l.link.MinRoundTrip = 50*time.Millisecond, 50*time.Millisecond
	l.pass(2 * time.Second)
	var backlog []chain.Entry
	for range 200 {
		backlog = append(backlog, l.submit(size))
	}
	l.pass(span * time.Second)
	forwards, _ := sentOf[*message.Forward](l)
	var left []chain.Hash
	for _, m := range forwards {
		if !slices.Contains(left, m.Entry.Hash) {
			left = append(left, m.Entry.Hash)
		}
	}
	most := (span + 1) * env.SlowLinkBytes / (4 * 7) / size
	if len(left) < most/2 || len(left) > most || !slices.EqualFunc(left, backlog[:len(left)], func(h chain.Hash, e chain.Entry) bool { return h == e.Hash }) {
		t.Errorf("%d left, of %d at most, or a younger one went ahead", len(left), most)
	}
}
