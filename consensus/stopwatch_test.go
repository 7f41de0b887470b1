package consensus

import (
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
)

// pass goes in small steps, since a replica takes a large one for a pause of its own.
func (l *lone) pass(d time.Duration) {
	for end := l.clock + d; l.clock < end; l.now() {
		l.clock += l.timing.tick()
	}
}

// take has the replica's own entries be so slow for so long, with one each second.
func (l *lone) take(slowness float64, seconds int) {
	for range seconds {
		l.pass(time.Second)
		l.stopwatch.count(&l.stopwatch.own, slowness, l.clock)
	}
}

func (l *lone) nextView() { l.enterView(l.view.number+1, "a certificate showed it") }

// sendOn gives a small entry that has just gone to the leader from a queue.
func (l *lone) sendOn(q *queue, text string) *pooled {
	entry := chain.NewEntry([]byte(text))
	l.pool.add(q, entry, l.clock)
	e := l.pool.entries[entry.Hash]
	l.pool.markSent(e)
	l.forwarder.startWait(e)
	return e
}

func (l *lone) commitNow(entries ...*pooled) {
	var held []chain.Entry
	for _, e := range entries {
		held = append(held, e.Entry)
	}
	blocks := []*chain.Block{chain.NewBlock(l.blocks.root, 0, held)}
	sent := l.pool.sentIn(blocks)
	l.pool.settle(blocks, l.pool.serial)
	l.stopwatch.committed(sent)
}

func TestALeaderGainsNothingByPuttingTheNewestEntryFirst(t *testing.T) {
	l := newLone(t, 4, 1)
	l.pass(time.Second)
	old := l.sendOn(l.pool.own, "old")
	l.pass(time.Second)
	if l.commitNow(l.sendOn(l.pool.own, "new"), old); l.stopwatch.own.view != 2*time.Second {
		t.Errorf("the score is %s", l.stopwatch.own.view)
	}
}

func TestAnAccomplicesEntryHidesNoOtherThatIsRelayed(t *testing.T) {
	l := newLone(t, 7, 1)
	l.pass(time.Second)
	victim := l.sendOn(l.pool.queueOf(0), "victim")
	l.pass(time.Second)
	l.commitNow(l.sendOn(l.pool.queueOf(1), "junk"))
	if l.commitNow(victim); l.stopwatch.relayed.view != 2*time.Second {
		t.Errorf("the score is %s", l.stopwatch.relayed.view)
	}
}

func TestOnlyRecentLeadersOfOneEpochSetTheLeniency(t *testing.T) {
	for name, c := range map[string]struct {
		// These come before and after the first slow leader has gone.
		before, after func(*lone)
		want          float64
	}{
		"nothing":                          {func(*lone) {}, func(*lone) {}, 6},
		"a complaint, and then good times": {func(l *lone) { l.stopwatch.tick(); l.take(0.5, 20) }, func(*lone) {}, 6},
		"one long stall":                   {func(l *lone) { l.take(3000, 1) }, func(*lone) {}, 6.4},
		"an hour":                          {func(*lone) {}, func(l *lone) { l.pass(time.Hour) }, 1},
		"a new epoch":                      {func(*lone) {}, func(l *lone) { l.endEpoch(l.epoch.Validators) }, 1},
	} {
		l := newLone(t, 4, 2)
		l.take(3, 15)
		c.before(l)
		l.nextView()
		c.after(l)
		if l.view.number == 1 {
			l.nextView()
		}
		l.take(40, 15)
		if l.nextView(); int(10*l.stopwatch.tolerance()+0.5) != int(10*c.want) {
			t.Errorf("with %s in between, it allows %.2f times, want %.1f", name, l.stopwatch.tolerance(), c.want)
		}
	}
}

func TestTheTimeForManyBytesDoesNotOverflow(t *testing.T) {
	links := &timing{base: time.Minute, depth: 2, fanout: 20, linkBytes: slowLinkBytes}
	if got, want := links.carriage(0, 100*slowLinkBytes), 4000*time.Minute; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
