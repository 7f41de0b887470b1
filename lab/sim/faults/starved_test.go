package faults

import (
	"slices"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/lanes"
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

// starve has a leader take the victim's entries only from the replicas that relay them, and so would time them.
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
	const eachLeader = 75 * time.Second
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
	began, limit := c.Now(), time.Duration(terms)*eachLeader
	for c.Err == nil && slices.ContainsFunc(backlog, func(w *write) bool { return w.receipt == nil }) && c.Now()-began < 2*limit {
		c.write(bystander, size)
		c.Run(every)
	}
	took := c.Now() - began
	if t.Logf("among %d, after %d such leaders, the backlog took %s", voters, terms, took); c.Err != nil || took > limit || c.checks.deposed() > 0 {
		t.Errorf("among %d that is too long, or one of %d correct leaders fell (%v)", voters, c.checks.deposed(), c.Err)
	}
}

func TestLeadersThatStarveOneGatewayAreReplaced(t *testing.T) {
	for _, voters := range attackedSizes(t) {
		for terms := 1; terms <= min(chain.Faults(voters), usualTerms); terms++ {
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

func TestOneThatPretendsToStarveGetsALeaderChangedOnlyOnceAMinute(t *testing.T) {
	for _, voters := range attackedSizes(t) {
		c := evenlyApart(voters)
		liar := c.takeOver(c.replicas[c.shape().Root(c.status().View+uint64(voters)-1)])
		liar.every(300*time.Millisecond, func(s report.Status) {
			liar.emitAll(lanes.Control, &message.Plea{Epoch: s.Epoch, View: s.View})
		})
		before := c.checks.deposed()
		c.checks.tried = map[uint64]bool{}
		median := c.medianUnderLoad(130 * time.Second)
		if changes := len(c.checks.tried); c.Err != nil || changes != 2 || c.checks.deposed() > before || median > time.Second {
			t.Errorf("among %d it got %d changes in 130 s, %d leaders were blamed, and a write took %s (%v)", voters, changes, c.checks.deposed()-before, median, c.Err)
		}
	}
}

func TestAGatewayStarvedByItsOwnLinkLeavesTheLeaderAlone(t *testing.T) {
	c := evenlyApart(7)
	view := c.status().View
	thin := c.replicas[c.shape().Root(view+3)]
	c.network.rates[thin.Index] = arenaLink / 16
	for range 400 {
		c.write(thin, heavyWrite)
	}
	if c.Run(150 * time.Second); c.Err != nil || c.status().View != view {
		t.Errorf("view %d gave way to %d (%v)", view, c.status().View, c.Err)
	}
}
