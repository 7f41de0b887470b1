package faults

import (
	"fmt"
	"math/bits"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/sim"
	"github.com/kauri-ledger/kauri/overlay/topology"
)

// scenario makes a cluster whose story is told if the test fails.
func scenario(t *testing.T, s setup) *cluster {
	var story strings.Builder
	s.log = &story
	c := newCluster(s)
	t.Cleanup(func() {
		if c.Err != nil {
			t.Error(c.Err)
		}
		if lines := strings.SplitAfter(story.String(), "\n"); t.Failed() {
			t.Log("\n" + strings.Join(lines[max(0, len(lines)-150):], ""))
		}
	})
	return c
}

// commit writes at a replica, and gives the time until the answer.
func (c *cluster) commit(at *replica, within time.Duration) time.Duration {
	start, w := c.Now(), c.write(at, 0)
	if !c.RunUntil(within, func() bool { return w.receipt != nil }) {
		c.Fail("a write at replica %d did not commit within %s", at.ID, within)
	}
	return c.Now() - start
}

func (c *cluster) expect(holds bool, format string, args ...any) {
	if !holds {
		c.Fail(format, args...)
	}
}

func (c *cluster) expectTree(view uint64, mode string) {
	c.await(fmt.Sprintf("view %d in mode %s", view, mode), 30*time.Second, func() bool {
		return !slices.ContainsFunc(c.running(), func(r *replica) bool { return r.Replica.Tree().View != view || r.Replica.Tree().Mode != mode })
	})
}

// load writes at random running replicas until stop is called.
func (c *cluster) load(interval time.Duration, padding int) (stop func()) {
	stopped := false
	var next func()
	next = func() {
		if running := c.running(); !stopped {
			c.write(pick(c, running), padding)
			c.After(interval, next)
		}
	}
	c.After(0, next)
	return func() { stopped = true }
}

func TestEverySizeCommitsInViewOneAndThenWritesNothing(t *testing.T) {
	for _, voters := range []int{1, 2, 3, 4, 5, 6, 7, 13, 31} {
		for _, phases := range []int{2, 3} {
			t.Run(fmt.Sprintf("N=%d,phases=%d", voters, phases), func(t *testing.T) {
				c := scenario(t, setup{voters: voters, phases: phases})
				c.start(c.replicas...)
				c.checks.steady = true
				for _, r := range c.replicas {
					c.commit(r, 100*time.Millisecond)
				}
				c.converge(time.Second)
				c.expectIdle()
				c.expect(c.height() == uint64(voters), "%d writes made %d blocks", voters, c.height())
				for _, r := range c.replicas {
					c.expect(r.Replica.Status().State == report.Ready, "replica %d is %s", r.ID, r.Replica.Status().State)
				}
			})
		}
	}
}

func crashSets(voters int) (sets [][]int) {
	f, shape := chain.Faults(voters), topology.NewShape(voters, 0)
	if voters <= 13 {
		for mask := range uint(1) << voters {
			var set []int
			for rest := mask; rest != 0 && bits.OnesCount(mask) <= f; rest &= rest - 1 {
				set = append(set, bits.TrailingZeros(rest))
			}
			if set != nil {
				sets = append(sets, set)
			}
		}
		return sets
	}
	// The worst for the leaders, the worst for the first tree, and a few at random.
	var leaders []int
	for view := range uint64(min(f, 33)) {
		leaders = append(leaders, shape.Root(1+view))
	}
	random := rand.New(rand.NewPCG(1, uint64(voters)))
	inner := slices.Clone(shape.Plan(1).Inner()[1:])
	for _, p := range random.Perm(voters) {
		if len(inner) < f && p != shape.Root(1) && !slices.Contains(inner, p) {
			inner = append(inner, p)
		}
	}
	if sets = [][]int{inner, random.Perm(voters)[:f]}; voters <= 100 {
		return append(sets, leaders, random.Perm(voters)[:f], random.Perm(voters)[:f])
	}
	return append(sets, append(leaders[:4:4], inner[:f-4]...))
}

// With repair, a view fails only if its root has crashed.
func TestAnyFCrashesGiveCommitsWithinFPlusOneViews(t *testing.T) {
	t.Parallel()
	sizes := []int{7, 13, 100, 400}
	if testing.Short() {
		sizes = sizes[:1]
	}
	for _, voters := range sizes {
		for i, set := range crashSets(voters) {
			t.Run(fmt.Sprintf("N=%d,set=%d", voters, i), func(t *testing.T) {
				c := scenario(t, setup{seed: uint64(i), voters: voters, delay: 5 * time.Millisecond})
				c.start(c.replicas...)
				c.commit(c.replicas[0], time.Second)
				for _, id := range set {
					c.replicas[id].crash()
				}
				at, firstLive := c.running()[0], uint64(1)
				for slices.Contains(set, c.shape().Root(firstLive)) {
					firstLive++
				}
				c.commit(at, time.Duration(firstLive+1)*2*time.Second)
				view := at.Replica.Status().View
				c.expect(view == firstLive && view <= uint64(len(set)+1), "crashes %v: it committed in view %d, and view %d has a live root", set, view, firstLive)
			})
		}
	}
}

func TestRepairThenStarThenBackToTheTree(t *testing.T) {
	c := scenario(t, setup{voters: 13, fanout: 3})
	plan := c.shape().Plan(1)
	c.start(c.replicas...)
	c.commit(c.replicas[0], time.Second)
	// These cover all three bins, so no view's plan is robust.
	crashed := []*replica{c.replicas[0], c.replicas[plan.Inner()[1]], c.replicas[plan.Inner()[2]], c.replicas[8]}
	for _, r := range crashed {
		r.crash()
	}
	c.commit(c.replicas[12], 2*time.Second)
	c.expectTree(1, "repaired")
	c.start(crashed...)
	c.expectTree(1, "tree")

	// Here two inner nodes, and then their stand-ins, pass heartbeats but no votes.
	c = scenario(t, setup{voters: 13, fanout: 3})
	for _, id := range []int{plan.Inner()[1], plan.Inner()[2], 0, 1} {
		c.replicas[id].turn("pass only heartbeats")
	}
	c.start(c.replicas...)
	c.checks.steady = true
	c.commit(c.replicas[12], 2*time.Second)
	c.expectTree(1, "star")
	for _, r := range c.replicas {
		r.Tamper = r.Transmit
	}
	c.expectTree(1, "tree")
}

func TestADeadLeafCostsNothing(t *testing.T) {
	c := scenario(t, setup{voters: 7, delay: 20 * time.Millisecond, noShortcuts: true})
	leader := c.replicas[c.shape().Root(1)]
	c.start(c.replicas...)
	total := func() (sum time.Duration) {
		for range 30 {
			sum += c.commit(leader, time.Second)
		}
		return sum
	}
	before := total()
	// With a leaf gone under each inner node, every vote that is left is needed. The
	// leaves keep their connections, so only impatience can spare the wait.
	c.replicas[0].turn("fall silent")
	c.replicas[6].turn("fall silent")
	first := c.commit(leader, time.Second)
	after := total()
	c.expect(first > before/30*5/4 && after <= before*21/20, "30 writes took %s before and %s after, the first %s", before, after, first)
	c.expectTree(1, "tree")
}

func TestCommitsResumeSoonAfterALongLossOfQuorum(t *testing.T) {
	t.Parallel()
	for seed := range uint64(12) {
		c := scenario(t, setup{seed: seed, voters: 7, delay: 25 * time.Millisecond})
		c.start(c.replicas...)
		c.commit(c.replicas[0], time.Second)
		away := c.Rand.Perm(7)[:3]
		if seed%2 == 0 {
			c.network.partition(func(a, b *sim.Node) bool { return slices.Contains(away, a.Index) != slices.Contains(away, b.Index) })
		}
		for i := 0; seed%2 == 1 && i < len(away); i++ {
			c.replicas[away[i]].crash()
		}
		w := c.write(c.running()[0], 0)
		c.Run(10 * time.Minute)
		for _, r := range c.running() {
			s := r.Replica.Status()
			c.expect(w.receipt == nil && s.State == report.NoQuorum && s.View <= 2 && r.syncs < 20, "without a quorum, replica %d synced %d times and is %+v", r.ID, r.syncs, s)
		}
		c.network.heal()
		c.start(c.replicas[away[0]])
		c.awaitAnswers(5 * time.Second)
	}
}

func TestCatchUpOutrunsTheLoadAndLeavesBadPeersBehind(t *testing.T) {
	c := scenario(t, setup{voters: 7, delay: 10 * time.Millisecond})
	late := c.replicas[6]
	c.replicas[0].turn("lie about blocks")
	c.replicas[1].turn("lie about blocks")
	c.start(c.replicas...)
	stop := c.load(10*time.Millisecond, 0)
	c.Run(time.Second)
	late.crash()
	c.Run(30 * time.Second)
	sources := map[chain.ID]bool{}
	late.Ignore = func(from chain.ID, m message.Message) bool {
		if frame := m.Frame(); len(frame) > 10_000 {
			sources[from] = true
		}
		return false
	}
	behind := c.height() - late.height
	c.start(late)
	c.await("its noticing", time.Second, func() bool { return late.Replica.Status().State == report.CatchingUp })
	c.await("catching up under load", 5*time.Second, func() bool { return late.height+10 > c.height() })
	c.expect(behind > 1000 && len(sources) > 2, "it fetched %d blocks from %v", behind, sources)
	stop()
	c.awaitAnswers(5 * time.Second)
	c.converge(time.Second)
}

func TestEachKindOfBadLeaderIsDeposed(t *testing.T) {
	for _, name := range []string{"equivocate", "stall", "crawl", "censor", "censor and reconnect", "hide a certificate", "pad a round", "fall silent"} {
		t.Run(name, func(t *testing.T) {
			c := scenario(t, setup{seed: 3, voters: 7})
			leader := c.replicas[c.shape().Root(1)]
			leader.turn(name)
			c.start(c.replicas...)
			c.checks.steady = true
			stop := c.load(200*time.Millisecond, 0)
			// No timer shows a leader that leaves out some entries, so it has its term.
			if strings.HasPrefix(name, "censor") {
				c.Run(term(7) - time.Second)
			}
			c.expectTree(2, "tree")
			stop()
			c.awaitAnswers(10 * time.Second)
			c.converge(10 * time.Second)
			caught := slices.Repeat([]chain.ID{leader.ID}, 6)
			c.expect(slices.Equal(c.checks.evidence, caught) == (name == "equivocate"), "the evidence is against %v", c.checks.evidence)
		})
	}
}

func TestFaultyReplicasCannotDeposeACorrectLeader(t *testing.T) {
	t.Parallel()
	for i, b := range slices.Repeat(slices.Concat(relayBehaviours, liarBehaviours, wideBehaviours), 2) {
		noShortcuts := i < len(behaviours)-len(leaderBehaviours)
		t.Run(fmt.Sprint(b.name, ", shortcuts ", !noShortcuts), func(t *testing.T) {
			c := scenario(t, setup{voters: 13, fanout: 4, delay: 20 * time.Millisecond, noShortcuts: noShortcuts})
			for _, inner := range c.shape().Plan(1).Inner()[1:] {
				c.replicas[inner].turn(b.name)
			}
			c.start(c.replicas...)
			c.checks.steady = true
			stop := c.load(500*time.Millisecond, 20_000)
			c.Run(25 * time.Second)
			stop()
			c.awaitAnswers(5 * time.Second)
			c.converge(5 * time.Second)
		})
	}
}

func TestOverloadIsRefusedAndDeposesNobody(t *testing.T) {
	c := scenario(t, setup{voters: 4, delay: 100 * time.Millisecond})
	const limit = 6 << 20
	for _, r := range c.replicas {
		r.Config.MaxPendingBytes, r.Config.Stretch, r.Config.BlockBytes = limit, 1, 100_000
	}
	c.start(c.replicas...)
	stop := c.load(40*time.Millisecond, 100_000) // four times what commits
	for range 20 {
		c.Run(time.Second)
		for _, r := range c.replicas {
			c.expect(r.Replica.Status().PendingBytes <= limit, "replica %d holds %d bytes", r.ID, r.Replica.Status().PendingBytes)
		}
	}
	stop()
	c.expect(c.seen["overload"] > 100, "only %d writes were refused", c.seen["overload"])
	c.awaitAnswers(time.Minute)
	c.expect(c.checks.deposed == 0, "a correct leader was deposed")
}

func TestAFullDiskStopsWritesAndResumesAlone(t *testing.T) {
	c := scenario(t, setup{voters: 4})
	leader := c.replicas[c.shape().Root(1)]
	c.start(c.replicas...)
	c.commit(leader, time.Second)
	c.Run(time.Second)
	leader.Replica.SetDiskFull(true)
	syncs := leader.syncs
	for range 5 {
		c.commit(c.replicas[0], 300*time.Millisecond)
	}
	c.expect(leader.syncs == syncs && leader.height == 1 && leader.Replica.Status().State == report.DiskFull, "it wrote, or is %+v", leader.Replica.Status())
	leader.Replica.SetDiskFull(false)
	c.replicas[3].crash()
	c.commit(leader, 2*time.Second)
}

func TestAWipedValidatorSignsNothingUntilAQuorumOfOthersAnswers(t *testing.T) {
	c := scenario(t, setup{voters: 4})
	wiped, away := c.replicas[0], c.replicas[3]
	c.start(c.replicas...)
	c.commit(wiped, time.Second)
	away.crash()
	wiped.wipe()
	c.start(wiped)
	syncs, w := wiped.syncs, c.write(c.replicas[1], 0)
	c.Run(20 * time.Second)
	c.expect(w.receipt == nil && wiped.syncs == syncs && !wiped.Replica.Status().Voting, "it took part with two answers")
	c.start(away)
	c.awaitAnswers(5 * time.Second)
	c.converge(time.Second)
	c.await("its voting", time.Second, func() bool { return wiped.Replica.Status().Voting })
}

// One replica hears every complaint and moves on, while the others hear none and then think better of it.
func TestAReplicaThatLeftTheViewAloneIsNotLeftThere(t *testing.T) {
	for _, restart := range []bool{false, true} {
		c := scenario(t, setup{voters: 7})
		alone := c.replicas[c.shape().Root(2)]
		c.start(c.replicas...)
		c.commit(alone, time.Second)
		c.network.partition(func(a, b *sim.Node) bool { return b != alone.Node || a.ID == 3 })
		c.await("its view change", 2*time.Second, func() bool { return alone.Replica.Status().View == 2 })
		for _, r := range c.replicas {
			r.Ignore = func(_ chain.ID, m message.Message) bool { _, is := m.(*message.Complaint); return is }
			if restart && r != alone && r.ID != 3 {
				c.Run(10 * time.Millisecond)
				r.crash()
			}
		}
		c.network.partition(func(a, b *sim.Node) bool { return a == alone.Node || b == alone.Node })
		c.start(c.replicas...)
		c.Run(10 * time.Second)
		for _, r := range c.replicas {
			r.Ignore = nil
		}
		c.Run(10 * time.Second)
		c.expect(c.replicas[0].Replica.Status().View == 1, "the others did not stay behind")
		c.network.heal()
		c.commit(alone, 5*time.Second)
		c.await("its being ready", 5*time.Second, func() bool { return alone.Replica.Status().State == report.Ready })
	}
}

func TestAReplicaThatOutrunsTheParentsDoesNotGetThemReplaced(t *testing.T) {
	c := scenario(t, setup{voters: 13, fanout: 3, delay: 10 * time.Millisecond, noShortcuts: true})
	inner := c.shape().Plan(1).Inner()
	c.replicas[inner[1]].turn("outrun the parents")
	for _, slow := range inner[2:] {
		r := c.replicas[slow]
		r.Tamper = func(to chain.ID, p *sim.Packet) { r.After(30*time.Millisecond, func() { r.Transmit(to, p) }) }
	}
	c.start(c.replicas...)
	c.load(300*time.Millisecond, 0)
	c.Run(20 * time.Second)
	c.expect(c.seen["revised to repaired"]+c.seen["revised to star"] == 0, "the tree was revised: %v", c.seen)
}
