package shaper

import (
	"testing"
	"testing/synctest"
	"time"
)

// On this link a packet of 1,500 bytes takes a millisecond.
var link = Link{BitsPerSecond: 12e6, RoundTrip: func(_, _ int) time.Duration { return 200 * time.Millisecond }, Queue: 100}

func send(n *Network, from, to, count int) {
	for range count {
		_, _ = n.Node(from).WriteTo(make([]byte, 1500-headerBytes), n.Node(to).LocalAddr())
	}
}

// drain reads for a second, and gives the number of packets and when the last came.
func drain(node *Node) (count int, last time.Duration) {
	start := time.Now()
	_ = node.SetReadDeadline(start.Add(time.Second))
	for {
		if _, _, err := node.ReadFrom(make([]byte, 1500)); err != nil {
			return count, last.Round(time.Millisecond)
		}
		count, last = count+1, time.Since(start)
	}
}

func TestLinksDelayAndLimit(t *testing.T) {
	for name, c := range map[string]struct {
		sends [][3]int
		count int
		last  time.Duration
	}{
		"one packet takes half the round trip": {[][3]int{{1, 0, 1}}, 1, 101 * time.Millisecond},
		"an uplink is shared":                  {[][3]int{{1, 2, 50}, {1, 0, 10}}, 10, 160 * time.Millisecond},
		"a downlink is shared":                 {[][3]int{{1, 0, 50}, {2, 0, 50}}, 100, 200 * time.Millisecond},
		"a full queue drops":                   {[][3]int{{1, 0, 300}}, 101, 201 * time.Millisecond},
	} {
		synctest.Test(t, func(t *testing.T) {
			n := New(3, link)
			for _, s := range c.sends {
				send(n, s[0], s[1], s[2])
			}
			if count, last := drain(n.Node(0)); count != c.count || last != c.last {
				t.Errorf("%s: %d packets by %v, want %d by %v", name, count, last, c.count, c.last)
			}
		})
	}
}

func TestALossyLinkLosesItsShare(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lossy := link
		lossy.Loss, lossy.Queue = 0.25, 1000
		n := New(2, lossy)
		send(n, 1, 0, 800)
		// That is over eight standard deviations each way.
		if count, _ := drain(n.Node(0)); count < 500 || count > 700 {
			t.Errorf("%d of 800 packets came", count)
		}
	})
}
