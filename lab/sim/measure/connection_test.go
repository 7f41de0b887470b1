package measure

import (
	"math"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/gauge"
	"github.com/kauri-ledger/kauri/overlay/lanes"
)

const testFrameBytes = 64 << 10

// idleRun is three replicas with next to no load of their own.
func idleRun(t *testing.T, loss float64) *run {
	e := Experiment{Network: Networks["large-scale"], Replicas: 3, OfferedOps: 1, Seed: 1}
	if e.Loss = loss; e.Check() != nil {
		t.Fatal(e.Check())
	}
	return newRun(t.Context(), e)
}

// transfer gives the seconds that node 2 takes to send so many frames to each of the others named.
func transfer(t *testing.T, r *run, frames int, to ...chain.ID) float64 {
	began, missing, entry := r.world.Now(), frames*len(to), chain.NewEntry(make([]byte, testFrameBytes))
	for _, id := range to {
		next := uint64(0)
		r.world.Nodes[id].Ignore = func(_ chain.ID, m message.Message) bool {
			p, is := m.(*message.Payload)
			if is {
				if p.Height != next {
					t.Fatalf("frame %d came in place of %d", p.Height, next)
				}
				next, missing = next+1, missing-1
			}
			return is
		}
		for i := range uint64(frames) {
			r.world.Nodes[2].Send(id, lanes.Forward, (&message.Payload{Height: i, Entry: entry}).Frame())
		}
	}
	if !r.world.RunUntil(5*time.Minute, func() bool { return missing == 0 }) {
		t.Fatalf("%d frames never came: %v", missing, r.world.Err)
	}
	return (r.world.Now() - began).Seconds()
}

func TestAConnectionStartsSlowlyAndSharesItsLink(t *testing.T) {
	r := idleRun(t, 0)
	// Windows of 32, 64, 128 and 256 packets carry half a mebibyte.
	within(t, "a first transfer", transfer(t, r, 8, 0), 3.5*0.2, 5*0.2)
	transfer(t, r, 300, 0, 1)
	alone := r.model.timeOf(onWire(300 * testFrameBytes)).Seconds()
	within(t, "two at once, over the link's time for one", transfer(t, r, 300, 0, 1)/alone, 2, 2.4)
}

func TestLossHoldsAConnectionToRenosRate(t *testing.T) {
	const loss = 0.02
	r := idleRun(t, loss)
	r.model.machines[2].spares = gauge.MaxSparesInAll
	rate := 100 * testFrameBytes / transfer(t, r, 100, 0)
	// This is the formula of Mathis and others, for a window that is cut to 0.7.
	predicted := packetPayload / 0.2 * math.Sqrt((1+keptAfterLoss)/(2*(1-keptAfterLoss))/loss)
	within(t, "the rate over the formula's", rate/predicted, 0.75, 1.25)
	r.model.machines[2].spares = 0
	within(t, "the gain of spare connections", 300*testFrameBytes/transfer(t, r, 300, 0)/rate, 4, 10)
}
