package consensus

import (
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
)

func TestOnlyAValidatorsPleaLateInThisViewIsHeard(t *testing.T) {
	for name, c := range map[string]struct {
		afterLeader int
		after       time.Duration
		from        chain.ID
		plea        message.Plea
		heard       bool
	}{
		"in time":       {1, time.Minute, 3, message.Plea{Epoch: 1, View: 1}, true},
		"early":         {1, 59 * time.Second, 3, message.Plea{Epoch: 1, View: 1}, false},
		"an observer's": {1, time.Minute, 9, message.Plea{Epoch: 1, View: 1}, false},
		"another view":  {1, time.Minute, 3, message.Plea{Epoch: 1, View: 2}, false},
		"another epoch": {1, time.Minute, 3, message.Plea{Epoch: 2, View: 1}, false},
		"at the leader": {0, time.Minute, 3, message.Plea{Epoch: 1, View: 1}, false},
	} {
		l := newLone(t, 4, c.afterLeader)
		l.pass(c.after)
		if l.pleas.onPlea(c.from, &c.plea); (l.complaints.about(1) == 1) != c.heard {
			t.Errorf("%s: %d complain", name, l.complaints.about(1))
		}
	}
}

func TestOthersLoadDoesNotHideStarvation(t *testing.T) {
	for name, c := range map[string]struct {
		eachTick func(*lone)
		pleads   bool
	}{
		"their entries commit": {func(l *lone) { l.pool.committedBytes += 100 << 10 }, true},
		"they keep it busy":    {func(l *lone) { l.worked += l.timing.tick() }, true},
		"its own commit too":   {func(l *lone) { l.pool.committedBytes += 100 << 10; l.pool.committedOwn += 1 << 10 }, false},
		"its disk is full":     {func(l *lone) { l.diskFull = true }, false},
	} {
		l := newLone(t, 100, 1)
		for l.sendOn(l.pool.own, "left out"); l.clock < 61*time.Second; l.pleas.tick() {
			l.pass(l.timing.tick())
			c.eachTick(l)
		}
		if l.pleas.heard != c.pleads {
			t.Errorf("when %s, pleading is %t", name, l.pleas.heard)
		}
	}
}

func TestAReplicaThatEveryLeaderStarvesPleadsEverMoreRarely(t *testing.T) {
	l := newLone(t, 31, 30)
	term := func() time.Duration {
		began := l.clock
		for l.forwarder.forward(); !l.pleas.heard && l.clock-began < time.Hour; l.pleas.tick() {
			l.pass(l.timing.tick())
		}
		l.nextView()
		return (l.clock - began).Round(time.Minute)
	}
	l.sendOn(l.pool.own, "left out")
	for i, want := range []int{1, 1, 2, 4, 8, 10, 10} {
		if got := term(); got != time.Duration(want)*time.Minute {
			t.Fatalf("leader %d had %s", i, got)
		}
	}
	// A leader that gives it no cause shows that the fault was the others'.
	l.pass(time.Minute)
	if l.nextView(); term() != time.Minute {
		t.Error("it still holds back after a good leader")
	}
}
