package consensus

import (
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/overlay/waves"
)

func distant() *timing {
	return &timing{base: time.Second, depth: 2, linkBytes: slowLinkBytes, roundTrip: 200 * time.Millisecond, minRoundTrip: 200 * time.Millisecond}
}

func TestASmallWindowIsPacedNoSlowerThanASlowLink(t *testing.T) {
	p := newPipeline(Config{}, 0)
	if p.pace(16<<10, 0, distant(), waves.Transit{Bytes: slowLinkBytes / 8, Hops: 2}); p.dueAt != time.Second/8 {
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
		"a large window":    {slowLinkBytes, firstWindow, 200 * time.Millisecond, 0, false, false},
		"a relay's copies":  {firstWindow, slowLinkBytes, 200 * time.Millisecond, 0, false, false},
		"queues everywhere": {firstWindow, firstWindow, 600 * time.Millisecond, 0, false, false},
		"old round trips":   {firstWindow, firstWindow, 200 * time.Millisecond, time.Second, false, false},
		"the most parity":   {firstWindow, firstWindow, 200 * time.Millisecond, 0, true, false},
	} {
		p, links := newPipeline(Config{}, c.window), distant()
		p.emptyTrip, links.roundTrip = 400*time.Millisecond, c.roundTrip
		var got bool
		for now := time.Duration(0); now < 5*time.Second; now += 50 * time.Millisecond {
			p.window, links.measuredAt = c.window, now-c.stale
			got = p.heldUp(sample{at: now}, now+1300*time.Millisecond, links, waves.Transit{Bytes: c.transit, Hops: 2, MostParity: c.mostParity}) || got
		}
		if got != c.want {
			t.Errorf("with %s: got %t", name, got)
		}
	}
}

func TestAQueueThatDrainsWithHalfTheWindowIsNotHeldAgainstRelays(t *testing.T) {
	p, links := newPipeline(Config{}, firstWindow), distant()
	p.emptyTrip = 400 * time.Millisecond
	for now := time.Duration(0); now < 10*time.Second; now += 50 * time.Millisecond {
		took := 1300 * time.Millisecond
		if links.measuredAt = now; p.window < firstWindow && now >= p.drainedAt {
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

func TestAFirstRoundBehindQueuesIsNoMeasureOfATrip(t *testing.T) {
	const slow = 1700 * time.Millisecond
	p, links := newPipeline(Config{}, slowLinkBytes), distant()
	rounds := func(count int) {
		for range count {
			p.observe(sample{bytes: minBlockBytes, ahead: p.window}, slow, links, func(size int) waves.Transit { return waves.Transit{Bytes: 2 * size} })
		}
	}
	links.roundTrip *= 2
	if rounds(5); p.emptyTrip != 425*time.Millisecond || p.computeBound(links) || p.window >= slowLinkBytes {
		t.Errorf("behind queues, it takes a trip for %s and keeps %d bytes in flight", p.emptyTrip, p.window)
	}
	// Rounds that stay slow on empty links show slow processors after all.
	links.roundTrip = links.minRoundTrip
	if rounds(30); p.emptyTrip < slow*3/4 || p.emptyTrip > slow {
		t.Errorf("on empty links, it takes a trip for %s", p.emptyTrip)
	}
	p = newPipeline(Config{}, slowLinkBytes)
	if rounds(1); p.emptyTrip != slow {
		t.Errorf("with no queue from the start, it takes a trip for %s", p.emptyTrip)
	}
}

func TestVotesThatAreHeldBackDoNotPassForBusyProcessors(t *testing.T) {
	p, links := newPipeline(Config{}, 0), distant()
	p.timeTrip(2*time.Second, links)
	if stretch, _ := p.limits(links); stretch <= 2 {
		t.Errorf("across distance it keeps %d rounds in flight", stretch)
	}
}
