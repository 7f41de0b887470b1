package faults

import (
	"slices"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
)

// fullLinks starts four validators and some observers, each of which shares one uplink among its peers.
func fullLinks(observers int) *cluster {
	c := newCluster(setup{voters: 4, observers: observers, delay: 50 * time.Millisecond})
	c.network.overhear, c.network.rates, c.network.pooled = nil, slices.Repeat([]int{arenaLink}, 4+observers), true
	c.shareBlocks()
	c.start(c.replicas...)
	c.Run(5 * time.Second)
	return c
}

// keepWaiting keeps so many writes waiting at each validator for some time, and counts those that commit.
func (c *cluster) keepWaiting(writes int, d time.Duration) (count int) {
	end, at := c.Now()+d, map[*write]*replica{}
	send := func(r *replica) { at[c.write(r, heavyWrite)] = r }
	c.onAnswer = func(w *write) {
		if c.Now() < end {
			count++
			c.After(0, func() { send(at[w]) })
		}
	}
	for i := range writes * c.voters {
		send(c.replicas[i%c.voters])
	}
	c.Run(d)
	return count
}

// Two observers cost 4% of the rate, and twelve cost 8%.
func TestObserversCostValidatorsOnFullLinksUnderATenthAndThenCatchUp(t *testing.T) {
	t.Parallel()
	alone := fullLinks(0).keepWaiting(50, 40*time.Second)
	for _, observers := range []int{2, 12} {
		c := fullLinks(observers)
		share := float64(c.keepWaiting(50, 40*time.Second)) / float64(alone)
		began := c.Now()
		c.converge(3 * time.Minute)
		if t.Logf("%d observers leave %.2f of the rate, and catch up in %s", observers, share, c.Now()-began); share < 0.9 || c.Err != nil {
			t.Errorf("that is too little (%v)", c.Err)
		}
	}
}

func TestObserversKeepUpWhileTheLinksHaveRoom(t *testing.T) {
	c := fullLinks(2)
	var lags []uint64
	for at := time.Duration(0); at < 40*time.Second; at += time.Second {
		c.After(at, func() { lags = append(lags, c.height()-c.replicas[4].height, c.height()-c.replicas[5].height) })
	}
	c.keepWaiting(2, 40*time.Second)
	if slices.Sort(lags); c.height() < 100 || lags[len(lags)/2] > 10 {
		t.Errorf("the observers lag by %v of %d blocks (%v)", lags, c.height(), c.Err)
	}
}

func TestAnObserverCatchesUpFromAnother(t *testing.T) {
	c := fullLinks(2)
	current, late := c.replicas[4], c.replicas[5]
	late.crash()
	c.keepWaiting(5, 10*time.Second)
	c.converge(time.Minute)
	missed, given := c.height(), map[bool]int{}
	late.Ignore = func(from chain.ID, m message.Message) bool {
		if span, is := m.(*message.Span); is && late.height < missed {
			given[from == current.ID] += len(span.Chain)
		}
		return false
	}
	c.After(5*time.Second, func() { c.start(late) })
	c.keepWaiting(50, 25*time.Second)
	if late.height < missed || given[true] < 2*given[false] || c.Err != nil {
		t.Errorf("it reached %d of %d, with %d blocks from the observer and %d from the busy validators (%v)", late.height, missed, given[true], given[false], c.Err)
	}
}
