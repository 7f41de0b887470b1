package leader

import (
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/consensus/internal/env"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

func distant() *env.Timing {
	return &env.Timing{Base: time.Second, Depth: 2, LinkBytes: env.SlowLinkBytes, RoundTrip: 200 * time.Millisecond, MinRoundTrip: 200 * time.Millisecond}
}

func TestASmallWindowIsPacedNoSlowerThanASlowLink(t *testing.T) {
	p := newPipeline(env.Config{}, 0)
	if p.pace(16<<10, 0, distant(), waves.Transit{Bytes: env.SlowLinkBytes / 8, Hops: 2}); p.dueAt != time.Second/8 {
		t.Errorf("the next round is due after %s", p.dueAt)
	}
}

func TestOnlyADelayThatNothingExplainsIsHeldAgainstRelays(t *testing.T) {
	for name, c := range map[string]struct {
		window, transit  int
		roundTrip, stale time.Duration
		mostParity, want bool
	}{
		"idle links":        {firstWindow, firstWindow, 200 * time.Millisecond, 0, false, true},
		"a large window":    {env.SlowLinkBytes, firstWindow, 200 * time.Millisecond, 0, false, false},
		"a relay's copies":  {firstWindow, env.SlowLinkBytes, 200 * time.Millisecond, 0, false, false},
		"queues everywhere": {firstWindow, firstWindow, 600 * time.Millisecond, 0, false, false},
		"old round trips":   {firstWindow, firstWindow, 200 * time.Millisecond, time.Second, false, false},
		"the most parity":   {firstWindow, firstWindow, 200 * time.Millisecond, 0, true, false},
	} {
		p, links := newPipeline(env.Config{}, c.window), distant()
		p.emptyTrip, links.RoundTrip = 400*time.Millisecond, c.roundTrip
		var got bool
		for now := time.Duration(0); now < 5*time.Second; now += 50 * time.Millisecond {
			p.window, links.MeasuredAt = c.window, now-c.stale
			got = p.heldUp(sample{at: now}, now+1300*time.Millisecond, links, waves.Transit{Bytes: c.transit, Hops: 2, MostParity: c.mostParity}) || got
		}
		if got != c.want {
			t.Errorf("with %s: got %t", name, got)
		}
	}
}

func TestAQueueThatDrainsWithHalfTheWindowIsNotHeldAgainstRelays(t *testing.T) {
	p, links := newPipeline(env.Config{}, firstWindow), distant()
	p.emptyTrip = 400 * time.Millisecond
	for now := time.Duration(0); now < 10*time.Second; now += 50 * time.Millisecond {
		took := 1300 * time.Millisecond
		if links.MeasuredAt = now; p.window < firstWindow && now >= p.drainedAt {
			took = 600 * time.Millisecond
		}
		if p.heldUp(sample{at: now}, now+took, links, waves.Transit{Bytes: firstWindow, Hops: 2}) {
			t.Fatalf("at %s it adds parity", now)
		}
	}
	if p.window != firstWindow/2 {
		t.Errorf("the window is %d", p.window)
	}
}

func TestALeaderThatTakesOverFullLinksDoesNotTakeTheirQueuesForDistance(t *testing.T) {
	for roundTrip, want := range map[time.Duration]time.Duration{200 * time.Millisecond: 700 * time.Millisecond, 450 * time.Millisecond: 425 * time.Millisecond} {
		p, links := newPipeline(env.Config{}, maxWindow), distant()
		links.RoundTrip = roundTrip
		if p.observe(sample{}, 700*time.Millisecond, links, func(int) waves.Transit { return waves.Transit{} }); p.emptyTrip != want {
			t.Errorf("with round trips of %s, an empty trip is taken for %s", roundTrip, p.emptyTrip)
		}
	}
}
