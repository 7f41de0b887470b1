package faults

import (
	"slices"
	"testing"
	"time"
)

// The sizing advice gives this share.
func TestObserversOnFullLinksCostLittleMoreThanTheirCopies(t *testing.T) {
	t.Parallel()
	const voters, backlog = 4, 300
	committed := func(observers int) (count float64) {
		c := newCluster(setup{voters: voters, observers: observers, delay: 50 * time.Millisecond})
		c.network.overhear, c.network.rates = nil, slices.Repeat([]int{arenaLink}, voters+observers)
		c.shareBlocks()
		c.start(c.replicas...)
		c.Run(5 * time.Second)
		out := make([][]*write, voters)
		for range 60 {
			for i := range out {
				before := len(out[i])
				out[i] = slices.DeleteFunc(out[i], func(w *write) bool { return w.receipt != nil })
				count += float64(before - len(out[i]))
				for range min(backlog-len(out[i]), 20) {
					out[i] = append(out[i], c.write(c.replicas[i], heavyWrite))
				}
			}
			c.Run(time.Second)
		}
		if c.Err != nil {
			t.Fatal(c.Err)
		}
		return count
	}
	alone := committed(0)
	for _, observers := range []int{2, 12} {
		got, share := committed(observers)/alone, float64(voters-1)/float64(voters-1+observers)
		if t.Logf("%d observers leave %.2f of the rate", observers, got); got < 0.8*share {
			t.Errorf("their copies explain only %.2f", share)
		}
	}
}
