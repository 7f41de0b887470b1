package measure

import (
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/sim"
	"github.com/kauri-ledger/kauri/overlay/topology"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

// rateWith gives the operations a second, some time after the chosen replicas have begun to hold back what is unwanted.
func rateWith(t *testing.T, system string, delay time.Duration, faulty func(*topology.Tree) []int, unwanted func(message.Message) bool) float64 {
	e := Experiment{System: Systems[system], Network: Networks["large-scale"], Replicas: 34, Seed: 1}
	if err := e.Check(); err != nil {
		t.Fatal(err)
	}
	if testing.Short() {
		t.Skip("it is one goroutine, so the race detector has nothing to find")
	}
	r := newRun(t.Context(), e)
	r.world.Run(5 * time.Second)
	for _, id := range faulty(topology.NewShape(e.Replicas, 0).Plan(1)) {
		n := r.world.Nodes[id]
		n.Tamper = func(to chain.ID, p *sim.Packet) {
			if m, _ := p.Message(); !unwanted(m) {
				n.Transmit(to, p)
			} else if delay > 0 {
				n.After(delay, func() { n.Transmit(to, p) })
			}
		}
	}
	r.world.Run(30 * time.Second)
	const measured = 10 * time.Second
	start := r.world.Now()
	if r.world.Run(measured); r.world.Err != nil || r.views != 1 {
		t.Fatalf("it reached view %d: %v", r.views, r.world.Err)
	}
	return float64(r.clients.blocks.since(start).ops()) / measured.Seconds()
}

func TestStripingFallsBackByDegreesAndNeverBelowThePlainTree(t *testing.T) {
	isShard := func(m message.Message) bool { _, is := m.(*waves.Shard); return is }
	plain := rateWith(t, "kauri-tree", 0, func(*topology.Tree) []int { return nil }, nil)
	droppers := rateWith(t, "kauri", 0, func(plan *topology.Tree) []int { return plan.Leaves()[:10] }, isShard)
	dawdlers := rateWith(t, "kauri", 700*time.Millisecond, func(plan *topology.Tree) []int { return plan.Leaves()[:6] }, isShard)
	inner := rateWith(t, "kauri", 0, func(plan *topology.Tree) []int { return plan.Inner()[1:2] }, func(m message.Message) bool {
		w, is := m.(*message.Wave)
		return is && w.Stripe.Shards > 0 || isShard(m)
	})
	if droppers < plain || dawdlers < 2*plain || inner < plain {
		t.Errorf("the plain tree gives %.0f, ten that drop shards %.0f, six that delay them %.0f, and an inner node that drops stripes %.0f", plain, droppers, dawdlers, inner)
	}
}
