package faults

import (
	"slices"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/sim"
	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

const largeDelay = 50 * time.Millisecond

// large starts a network that has committed in its first view, whose leader must then keep its place.
func large(t *testing.T) *cluster {
	c := scenario(t, setup{voters: leastLarge + 1, delay: largeDelay})
	c.network.even = true
	c.start(c.replicas...)
	c.checks.steady = true
	for range 2 {
		c.commit(c.leaf(0), 2*time.Second)
		c.Run(500 * time.Millisecond)
	}
	return c
}

func (c *cluster) leaf(i int) *replica { return c.replicas[c.shape().Plan(1).Leaves()[i]] }

func (c *cluster) root() *replica { return c.replicas[c.shape().Root(1)] }

// count gives the number of messages of a type that are sent in some time.
func count[M message.Message](c *cluster, d time.Duration) (sent int) {
	c.network.overhear = func(_, _ *sim.Node, p *sim.Packet) {
		m, _ := p.Message()
		if _, is := m.(M); is {
			sent++
		}
	}
	c.Run(d)
	return sent
}

func TestALoneWriteSkipsALargeTree(t *testing.T) {
	// To the leader, two rounds and their votes, and the news. A block without its preview takes the tree's second hop.
	for behaviour, delays := range map[string]time.Duration{"": 6, "preview other entries": 7} {
		c := large(t)
		if behaviour != "" {
			c.leaf(1).turn(behaviour)
		}
		began, before := c.Now(), c.height()
		c.write(c.leaf(1), 0)
		c.RunUntil(time.Second, func() bool { return c.leaf(2).height > before })
		took := c.Now() - began
		c.expect(took/largeDelay == delays, "with behaviour %q, it took %s", behaviour, took)
		c.expect(c.leaf(2).Replica.Tree().Layout == "direct", "the tree does not say that rounds go straight")
	}
}

func TestAStalledStraightRoundGetsTheTreeRepaired(t *testing.T) {
	c := large(t)
	for _, inner := range c.shape().Plan(1).Inner()[1:5] {
		intercept(c.takeOver(c.replicas[inner]), func(_ chain.ID, w *message.Wave, _ lanes.Lane) bool { return w.Block != nil })
	}
	// It is too large for a preview.
	w := c.write(c.leaf(0), 4000)
	c.await("a commit", 3*time.Second, func() bool { return w.receipt != nil })
	c.expect(c.seen["revised to star"] == 0 && c.root().Replica.Tree().Mode == "repaired", "the root made %v", c.seen)
}

func TestReadsEverywhereShareRollCalls(t *testing.T) {
	c := large(t)
	stop, over := c.load(200*time.Millisecond, 0), false
	c.After(0, func() { c.readEverywhere(500*time.Millisecond, func() bool { return over }) })
	polled := count[*message.Query](c, time.Second)
	later := count[*message.Query](c, 5*time.Second)
	over = true
	stop()
	c.awaitAnswers(2 * time.Second)
	c.expect(polled >= leastLarge*leastLarge && later == 0, "the first reads took %d queries, and the later ones %d", polled, later)
}

func TestNoLieInARollCallMakesAReadStale(t *testing.T) {
	for _, lie := range []string{"understate a roll call", "forge a roll call's answer", "overstate a roll call"} {
		c := large(t)
		c.checks.steady = false
		victim, over := c.leaf(1), false
		c.readEverywhere(100*time.Millisecond, func() bool { return over })
		c.Run(time.Second)
		// The victim hears of nothing but roll calls, and so lags.
		victim.Ignore = func(_ chain.ID, m message.Message) bool {
			w, isWave := m.(*message.Wave)
			_, isBundle := m.(*message.Bundle)
			return !isBundle && (!isWave || w.Call == nil)
		}
		over = true
		c.awaitAnswers(2 * time.Second)
		c.commit(c.leaf(0), time.Second)
		c.root().turn(lie)
		over = false
		c.readEverywhere(100*time.Millisecond, func() bool { return over })
		c.Run(2 * time.Second)
		over, victim.Ignore = true, nil
		c.expect(c.seen[lie] > 0 && slices.Contains(c.client.reading, victim), "%q was not tried on a waiting reader", lie)
		c.awaitAnswers(5 * time.Second)
	}
}

func TestARootCannotHaveAVoterSignWithoutBound(t *testing.T) {
	c := large(t)
	a, call := c.takeOver(c.root()), &message.Call{Tokens: message.Tokens{{1}}, Rank: chain.Rank{Epoch: 1, View: 2}}
	for seq := range uint64(100) {
		w := &waves.Wave{Stamp: waves.Stamp{Epoch: 1, View: 1, Seq: 100 + seq}, Call: true, Note: call.Note()}
		w.Seal(c.chain, a.self.Config.Crypto.SignWave)
		a.emit(c.leaf(0).ID, lanes.Control, w.Frame())
	}
	signed := count[*waves.Votes](c, 2*largeDelay)
	c.expect(signed > 0 && signed < 10, "it signed %d answers", signed)
}

func TestOneThatDropsShardsCostsNothingAndAThirdStopNothing(t *testing.T) {
	for _, droppers := range []int{1, chain.Faults(leastLarge + 1)} {
		c := large(t)
		for i := range droppers {
			c.leaf(1 + 2*i).turn("drop shards")
		}
		var slowest time.Duration
		for range 12 {
			began, w := c.Now(), c.write(c.leaf(0), 70_000)
			c.await("a commit", 10*time.Second, func() bool { return w.receipt != nil })
			slowest = max(slowest, c.Now()-began)
		}
		c.expect(c.seen["teams"] > 0 && c.seen["drop shards"] > 0, "no shard of a team was dropped")
		c.expect(droppers > 1 || slowest < 14*largeDelay && c.network.sent[lanes.CatchUp] == 0, "a write took %s, and %d blocks were fetched", slowest, c.network.sent[lanes.CatchUp])
		c.converge(5 * time.Second)
	}
}

// Clients that wait for their answers leave the leader with single entries, which are too small to stripe.
func TestSmallBlocksDoNotTakeABusyRootsLink(t *testing.T) {
	t.Parallel()
	f, err := arena{Voters: 100, Wide: true, Heavy: true, Terms: 2}.try(strategy{Seats: "leaves"}, true)
	if share := f.rate * heavyWrite / arenaLink; err != nil || share < 0.7 {
		t.Errorf("the writes take %.2f of a link (%v)", share, err)
	}
}
