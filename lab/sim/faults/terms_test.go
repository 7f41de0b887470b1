package faults

import (
	"slices"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
)

// evenlyApart gives a running network on thin links, where no leader is better placed than another.
func evenlyApart(voters int) *cluster {
	c := newCluster(setup{voters: voters, delay: 50 * time.Millisecond})
	c.network.overhear, c.network.rates, c.network.pooled = nil, slices.Repeat([]int{arenaLink}, voters), voters >= leastLarge
	c.shareBlocks()
	c.start(c.replicas...)
	stop := c.load(300*time.Millisecond, 0)
	c.Run(15 * time.Second)
	stop()
	return c
}

// starve has a leader leave out the victim's entries, and be prompt with all others.
func starve(a *adversary, victim chain.ID) {
	cling(a)
	a.self.Ignore = func(from chain.ID, m message.Message) bool {
		switch m := m.(type) {
		case *message.Payload:
			return len(m.Entry.Bytes) >= heavyWrite
		case *message.Forward:
			return a.leads() && from == victim
		}
		return false
	}
}

// outlastStarvers gives a gateway a backlog, which so many leaders in a row starve while a bystander writes entries of some size.
func outlastStarvers(t *testing.T, voters, terms, size int, every time.Duration) {
	c := evenlyApart(voters)
	view := c.status().View
	root := func(later int) *replica { return c.replicas[c.shape().Root(view+uint64(later))] }
	victim, bystander := root(terms+1), root(terms)
	for term := range terms {
		starve(c.takeOver(root(term)), victim.ID)
	}
	// The victim's link needs half a minute to spread these alone.
	var backlog []*write
	for range max(1500/(voters-1), 50) {
		backlog = append(backlog, c.write(victim, heavyWrite))
	}
	began, limit := c.Now(), time.Duration(terms)*term(voters)+15*time.Second
	for c.Err == nil && slices.ContainsFunc(backlog, func(w *write) bool { return w.receipt == nil }) && c.Now()-began < 2*limit {
		c.write(bystander, size)
		c.Run(every)
	}
	took := c.Now() - began
	if t.Logf("among %d, after %d such leaders, the backlog took %s", voters, terms, took); c.Err != nil || took > limit || c.checks.deposed > 0 {
		t.Errorf("among %d that is too long, or one of %d correct leaders fell (%v)", voters, c.checks.deposed, c.Err)
	}
}

func TestLeadersThatStarveOneGatewayAreReplaced(t *testing.T) {
	for _, voters := range attackedSizes(t) {
		for terms := 1; terms <= min(chain.Faults(voters), 2); terms++ {
			outlastStarvers(t, voters, terms, 0, time.Second)
		}
	}
}

func TestOthersLightLoadDoesNotHideThatALeaderStarvesOneGateway(t *testing.T) {
	t.Parallel()
	for _, voters := range append(attackedSizes(t), leastLarge) {
		outlastStarvers(t, voters, 1, 7000, 150*time.Millisecond)
	}
}

// leaders gives those of the views that begin in some time.
func (c *cluster) leaders(d time.Duration) (ids []chain.ID) {
	for view, end := c.status().View, c.Now()+d; c.Now() < end && c.Err == nil; c.Run(100 * time.Millisecond) {
		if s := c.status(); s.View != view {
			view, ids = s.View, append(ids, s.Leader)
		}
	}
	return ids
}

func TestOneThatFeignsDissatisfactionGetsOneHandoverInEachTermAndNobodyIsBlamedOrUnready(t *testing.T) {
	for _, voters := range attackedSizes(t) {
		c := scenario(t, setup{voters: voters, regions: true})
		c.replicas[c.shape().Root(uint64(voters)-1)].turn("feign dissatisfaction")
		c.start(c.replicas...)
		c.checks.steady = true
		c.load(time.Second, 0)
		c.Run(10 * time.Second)
		before := c.status().View
		var watch func()
		watch = func() {
			c.expect(!slices.ContainsFunc(c.running(), func(r *replica) bool { return !r.ready() }), "a replica is not ready")
			c.After(20*time.Millisecond, watch)
		}
		watch()
		led := c.leaders(2 * term(voters))
		c.expect(len(led) == 2 && c.status().View == before+2 && c.status().Timeout <= time.Second, "among %d, two terms had the leaders %v, and it is %+v", voters, led, c.status())
	}
}

func TestALightlyLoadedNetworkKeepsItsBestPlacedLeader(t *testing.T) {
	t.Parallel()
	for _, s := range []setup{{voters: 4}, {voters: 7}, {voters: 4, regions: true}, {voters: 7, observers: 2, regions: true}, {voters: 20, regions: true}, {voters: leastLarge, regions: true}} {
		c := scenario(t, s)
		c.start(c.replicas...)
		c.Run(10 * time.Second)
		c.load(400*time.Millisecond, 0)
		c.readEverywhere(7*time.Second, func() bool { return false })
		led := c.leaders(2 * term(s.voters))
		c.expect(len(led) == 0, "among %d, the lead went to %v", s.voters, led)
	}
}

func TestTheMapPassesOverALeaderThatWasSlowForARotation(t *testing.T) {
	c := wide(t, 4, nil)
	c.Run(10 * time.Second)
	best := c.status().Leader
	strategy{IntakeMS: 2000}.adopt(c.takeOver(c.replicas[best]))
	c.load(500*time.Millisecond, 0)
	led := c.leaders(4*term(4) + 20*time.Second)
	c.expect(len(led) > 0 && !slices.Contains(led, best), "after replica %d, the lead went to %v", best, led)
}

func TestAHandoverPassesOverAValidatorThatIsDown(t *testing.T) {
	c := scenario(t, setup{voters: 7})
	c.replicas[6].turn("feign dissatisfaction")
	c.start(c.replicas...)
	c.checks.steady = true
	c.replicas[c.shape().Root(2)].crash()
	c.Run(term(7) + time.Second)
	c.expect(c.status().View == 3, "it is %+v", c.status())
	c.commit(c.running()[0], 100*time.Millisecond)
}

func TestAnObserversWriteIsNotLeftOutForEver(t *testing.T) {
	c := scenario(t, setup{voters: 4, observers: 1})
	observer, leader := c.replicas[4], c.takeOver(c.root())
	leader.self.Ignore = func(from chain.ID, m message.Message) bool {
		_, is := m.(*message.Forward)
		return is && from == observer.ID
	}
	c.start(c.replicas...)
	c.checks.steady = true
	c.After(0, func() { c.load(time.Second, 0) })
	took := c.commit(observer, term(4)+3*time.Second)
	c.expect(took >= term(4) && c.checks.handovers == 1, "it took %s, and %d handovers", took, c.checks.handovers)
}
