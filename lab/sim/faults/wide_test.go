package faults

import (
	"slices"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/sim"
	"github.com/kauri-ledger/kauri/overlay/lanes"
)

// wide starts a network whose replicas lie in the five regions, in turn.
func wide(t *testing.T, voters int, prepare func(*cluster)) *cluster {
	c := scenario(t, setup{voters: voters, regions: true})
	if prepare != nil {
		prepare(c)
	}
	c.start(c.replicas...)
	return c
}

func (c *cluster) medianCommit(writes, padding int) time.Duration {
	var took []time.Duration
	for i := range writes {
		at, start := c.running()[i%len(c.running())], c.Now()
		w := c.write(at, padding)
		c.await("a commit", 20*time.Second, func() bool { return w.receipt != nil })
		took = append(took, c.Now()-start)
		c.Run(time.Second)
	}
	slices.Sort(took)
	return took[len(took)/2]
}

// countBytes sums what each replica sends.
func (c *cluster) countBytes() []int {
	sent := make([]int, len(c.replicas))
	c.network.overhear = func(from, _ *sim.Node, p *sim.Packet) { sent[from.Index] += len(p.Frame) }
	return sent
}

func TestALoneWriteTakesFourDelays(t *testing.T) {
	const delay = 50 * time.Millisecond
	for _, voters := range []int{4, 7, 16} {
		c := scenario(t, setup{voters: voters, delay: delay})
		c.network.even = true
		c.start(c.replicas...)
		c.checks.steady = true
		c.Run(2 * time.Second)
		c.commit(c.replicas[0], time.Second)
		c.Run(time.Second)
		took, tree := c.commit(c.replicas[0], time.Second), c.replicas[0].Replica.Tree()
		c.expect(took > 4*delay && took < 4*delay+15*time.Millisecond, "among %d, it took %s", voters, took)
		c.expect(tree.Mode == "star" && tree.Layout == "direct" && tree.Votes == "everyone" && tree.Payload == "tree" && tree.Nodes[0].RoundTrip == delay, "the tree is %+v", tree)
		c.expectIdle()
	}
}

func TestNearReplicasKeepTheTree(t *testing.T) {
	c := scenario(t, setup{voters: 7})
	c.start(c.replicas...)
	c.Run(10 * time.Second)
	c.commit(c.replicas[0], time.Second)
	tree := c.replicas[0].Replica.Tree()
	c.expect(tree.Mode == "tree" && tree.View == 1 && tree.Layout == "bins" && tree.Votes == "tree", "the tree is %+v", tree)
}

func TestThePapersBaselineTakesNoShortcut(t *testing.T) {
	c := scenario(t, setup{voters: 7, regions: true, noShortcuts: true})
	c.network.overhear = func(_, _ *sim.Node, p *sim.Packet) {
		switch m, _ := p.Message(); m := m.(type) {
		case *message.Payload, *message.Vote, *message.Survey:
			c.Fail("a %T was sent", m)
		case *message.Wave:
			c.expect(m.Round == nil || !m.Round.Open && !m.Round.Outlined, "a round took a shortcut")
		}
	}
	c.start(c.replicas...)
	c.load(50*time.Millisecond, 20_000)
	c.Run(10 * time.Second)
	c.expectTree(1, "tree")
}

func TestPayloadCrossesEachUplinkOnce(t *testing.T) {
	const size = 20_000
	for _, atOne := range []bool{false, true} {
		c := wide(t, 7, func(c *cluster) { c.network.rates = slices.Repeat([]int{3 << 20}, 7) })
		c.Run(8 * time.Second)
		sent, writes := c.countBytes(), 700
		for i := range writes {
			at := c.replicas[i%7]
			if atOne {
				at = c.replicas[2]
			}
			c.expect(c.send(c.newWrite(size), at), "write %d was refused", i)
			c.Run(12 * time.Millisecond) // Three times what one gateway could send by itself.
		}
		c.awaitAnswers(3 * time.Second)
		total := 0
		for _, bytes := range sent {
			total += bytes
		}
		c.expect(total < 6*writes*size*11/10 && slices.Max(sent) < total/3, "with all at one gateway %t, the replicas sent %v", atOne, sent)
		c.expect(c.running()[0].Replica.Tree().Payload == "everyone", "the tree does not say that payload is spread")
	}
}

func TestTheLeadMovesToABetterPlaceAndStays(t *testing.T) {
	c := wide(t, 7, nil)
	c.expect(c.status().Leader == 3, "the first leader is %d", c.status().Leader)
	c.load(100*time.Millisecond, 0)
	c.Run(10 * time.Second)
	moved := c.status()
	c.expect(moved.Leader%5 <= 1 && moved.Timeout <= time.Second, "after 10 s: %+v", moved)
	c.Run(2 * time.Minute)
	c.expect(c.status().View == moved.View, "the lead moved again, from %+v to %+v", moved, c.status())
}

func TestAThinLinkHoldsNobodyElseBackAndCatchesUp(t *testing.T) {
	t.Parallel()
	for _, leads := range []bool{false, true} {
		c := wide(t, 7, func(c *cluster) { c.network.rates = slices.Repeat([]int{3 << 20}, 7) })
		c.Run(term(7))
		thin := c.replicas[4]
		if leads {
			thin = c.replicas[c.status().Leader]
		}
		c.network.rates[thin.Index] = 250 << 10
		others := slices.DeleteFunc(slices.Clone(c.replicas), func(r *replica) bool { return r == thin })
		received := 0
		c.network.overhear = func(_, to *sim.Node, p *sim.Packet) {
			if to == thin.Node && p.Lane != lanes.Control {
				received += len(p.Frame)
			}
		}
		for i := range 1000 { // 25 s at four times what the thin link carries
			c.write(others[i%6], 25_000)
			c.Run(25 * time.Millisecond)
			if i == 800 {
				c.expect(len(c.client.waiting) < 40, "after 20 s %d writes wait, and the thin replica led: %t", len(c.client.waiting), leads)
			}
		}
		c.awaitAnswers(2 * time.Second)
		c.expect(others[0].Replica.Status().Leader != thin.ID && thin.height < c.height()/2, "the thin replica is at %d of %d", thin.height, c.height())
		c.converge(15 * time.Minute)
		// Until it has timed an answer, it asks each peer for the same span.
		c.expect(received < 1000*25_000*9/4, "it was sent %d bytes to catch up", received)
	}
}

func TestARegionIsCutOffWithTheLeaderInIt(t *testing.T) {
	c := wide(t, 7, nil)
	c.Run(10 * time.Second)
	region := int(c.status().Leader) % 5
	c.network.partition(func(a, b *sim.Node) bool { return (a.Index%5 == region) != (b.Index%5 == region) })
	c.commit(c.replicas[2], 6*time.Second)
	c.Run(term(7) + 10*time.Second) // The map may move the lead once more.
	settled := c.replicas[2].Replica.Status()
	c.Run(time.Minute)
	c.expect(c.replicas[2].Replica.Status().View == settled.View && c.commit(c.replicas[2], time.Second) > 0, "it did not settle")
}

func TestLiarsCannotTakeTheLeadOrKeepItMoving(t *testing.T) {
	c := wide(t, 7, func(c *cluster) {
		c.replicas[2].turn("lie about its links")
		c.replicas[4].turn("lie about its links")
	})
	views := map[uint64]chain.ID{}
	for range 300 {
		c.Run(time.Second)
		views[c.status().View] = c.status().Leader
	}
	c.expect(len(views) == 2 && c.status().Leader%5 <= 1, "in five minutes the leaders were %v", views)
}

func TestWithholdingCostsTheOthersLittle(t *testing.T) {
	latency := func(behaviour string) time.Duration {
		c := wide(t, 7, func(c *cluster) {
			c.replicas[2].turn(behaviour)
			c.replicas[4].turn(behaviour)
		})
		c.Run(10 * time.Second)
		took := c.medianCommit(15, 20_000)
		c.expect(c.checks.deposed == 0, "%q deposed a correct leader", behaviour)
		c.converge(5 * time.Second)
		return took
	}
	crashed := latency("fall silent")
	for _, b := range wideBehaviours {
		if took := latency(b.name); took > 2*crashed {
			t.Errorf("writes take %s beside replicas that %s, and %s beside silent ones", took, b.name, crashed)
		}
	}
}

func TestEntriesThatARelayDropsStillCommit(t *testing.T) {
	c := wide(t, 7, func(c *cluster) {
		c.network.rates = slices.Repeat([]int{3 << 20}, 7)
		c.replicas[4].turn("drop what it should relay")
	})
	c.Run(8 * time.Second)
	view := c.status().View
	for range 400 {
		c.write(c.replicas[2], 20_000)
		c.Run(12 * time.Millisecond)
	}
	c.awaitAnswers(4 * time.Second)
	c.expect(c.seen["drop what it should relay"] > 0 && c.status().View == view, "it saw %v", c.seen)
}

func TestALeaderThatNamesWhatNobodyHoldsIsDeposed(t *testing.T) {
	c := scenario(t, setup{voters: 7, delay: 20 * time.Millisecond})
	c.replicas[c.shape().Root(1)].turn("name what nobody holds")
	c.start(c.replicas...)
	c.checks.steady = true
	c.commit(c.replicas[0], 6*time.Second)
	c.expect(c.status().View == 2 && c.seen["name what nobody holds"] > 0, "it is %+v", c.status())
}

func TestAnyFCrashesAreSurvivedInTheWideArea(t *testing.T) {
	t.Parallel()
	for _, set := range crashSets(7) {
		c := wide(t, 7, nil)
		c.load(50*time.Millisecond, 10_000)
		c.Run(6 * time.Second)
		for _, id := range set {
			c.replicas[id].crash()
		}
		c.commit(c.running()[0], 8*time.Second)
	}
}

func TestALargeTreeFollowsTheMap(t *testing.T) {
	latency := func(noShortcuts bool, liars int) (time.Duration, report.Tree) {
		c := scenario(t, setup{voters: 43, noShortcuts: noShortcuts, regions: true})
		for id := range liars {
			c.replicas[5*id+3].turn("lie about its links")
		}
		c.start(c.replicas...)
		c.Run(30 * time.Second)
		// Smaller writes would skip the tree.
		return c.medianCommit(15, 13_000), c.running()[0].Replica.Tree()
	}
	planned, _ := latency(true, 0)
	for _, liars := range []int{0, 8} {
		if placed, tree := latency(false, liars); placed > planned*3/4 || tree.Revision == 0 || tree.Mode != "tree" {
			t.Errorf("with %d liars, writes take %s by the map and %s by the plan; the tree is %s, by %s", liars, placed, planned, tree.Mode, tree.Layout)
		}
	}
}
