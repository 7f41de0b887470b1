package measure

import (
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/consensus/report"
)

// A loadedWorld is the five regions on links with short queues, and clients that wait for their commits.
type loadedWorld struct {
	*run
	blamed []report.Suspected
}

// fullLoad is more waiting writes than it takes to fill the links.
const fullLoad = 12_800

func loadWorld(t *testing.T, replicas, waiting int, gateways ...int) *loadedWorld {
	if testing.Short() {
		t.Skip("it is one goroutine, so the race detector has nothing to find")
	}
	e := Experiment{System: Systems["kauri"], Network: Network{Regions: true, BitsPerSecond: 25e6}, Replicas: replicas, Seed: 1}
	if realistic(&e); e.Check() != nil {
		t.Fatal(e.Check())
	}
	w := &loadedWorld{run: newIdleRun(t.Context(), e)}
	w.model.longestWait = 100 * time.Millisecond
	for _, n := range w.world.Nodes {
		n.OnEvent = func(event report.Event) {
			if s, is := event.(report.Suspected); is && s.Why != report.Lagging {
				w.blamed = append(w.blamed, s)
			}
		}
	}
	var feed func()
	feed = func() {
		const batch = 100
		w.world.After(5*time.Millisecond, feed)
		for _, at := range gateways {
			if w.clients.gateways[at].ops < waiting/len(gateways) {
				if s := w.clients.depart(at, batch, []time.Duration{w.world.Now()}); w.world.Nodes[at].Replica.Submit(s.Entry) != nil {
					w.clients.Refused(s)
				}
			}
		}
	}
	w.world.After(2*time.Second, feed)
	w.world.Run(10 * time.Second)
	return w
}

// expect runs for so many spans of 4 s. Each must fill a share of the link, and leave few replicas behind.
func (w *loadedWorld) expect(t *testing.T, spans int, share float64, behind int) {
	t.Helper()
	const span = 4 * time.Second
	for range spans {
		start := w.world.Now()
		w.world.Run(span)
		within(t, "the share of the link", float64(w.clients.blocks.since(start).ops())/span.Seconds()/w.OpsPerSecond(), share, 1.2)
		lagging := 0
		for _, n := range w.world.Nodes {
			if len(w.clients.blocks)-int(n.Replica.Status().Height) > 64 {
				lagging++
			}
		}
		within(t, "the number of replicas behind", float64(lagging), 0, float64(behind))
	}
}

func TestOneGatewayFillsMostOfItsLinkAndBlamesNobody(t *testing.T) {
	for _, replicas := range []int{4, 7} {
		w := loadWorld(t, replicas, fullLoad, 3)
		if w.expect(t, 6, 0.65, 0); w.blamed != nil {
			t.Errorf("among %d correct replicas, the suspects are %v", replicas, w.blamed)
		}
	}
}

func TestEqualLinksKeepUpAndAHalvedOneHoldsNobodyBack(t *testing.T) {
	w := loadWorld(t, 7, fullLoad, 0, 1, 2, 3, 4, 5, 6)
	w.expect(t, 6, 0.75, 0)
	halved := &w.model.machines[3]
	w.model.slowed = map[*time.Duration]int{&halved.uplink: 2, &halved.downlink: 2}
	w.expect(t, 6, 0.65, 1)
}

func TestAReplicaCatchesUpWhileEveryUplinkIsBusy(t *testing.T) {
	w := loadWorld(t, 7, fullLoad/4, 0, 1, 2, 4, 5, 6)
	away := &w.model.machines[3]
	w.model.slowed = map[*time.Duration]int{&away.downlink: 20}
	w.expect(t, 4, 0.3, 1)
	lag := func() float64 {
		return float64(len(w.clients.blocks)) - float64(w.world.Nodes[3].Replica.Status().Height)
	}
	within(t, "the lag on a thin link", lag(), 200, 1000)
	w.model.slowed = nil
	w.expect(t, 14, 0.3, 1)
	within(t, "the lag afterwards", lag(), 0, 20)
}

func TestRelaysAreNotHeldBackForWhatSlowsEveryCommit(t *testing.T) {
	w := loadWorld(t, 7, 2*fullLoad, 3)
	w.model.meter.Sync = 250 * time.Millisecond
	w.world.Run(10 * time.Second)
	w.expect(t, 3, 0.5, 0)
}
