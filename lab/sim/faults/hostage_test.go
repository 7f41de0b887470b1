package faults

import (
	"slices"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/sim"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

// medianUnderLoad writes twice a second at correct replicas for so long, and gives the median of the last third.
func (c *cluster) medianUnderLoad(length time.Duration) time.Duration {
	var took []time.Duration
	began := map[*write]time.Duration{}
	c.onCommit = func(r *replica, _ *effects.Executed) {
		c.After(0, func() {
			for _, w := range c.client.writes {
				if at, waits := began[w]; waits && w.receipt != nil {
					took = append(took, c.Now()-at)
					delete(began, w)
				}
			}
		})
	}
	for start := c.Now(); c.Now() < start+length && c.Err == nil; c.Run(500 * time.Millisecond) {
		if w := c.write(pick(c, c.running()), 0); c.Now() > start+length*2/3 {
			began[w] = c.Now()
		}
	}
	c.awaitAnswers(time.Minute)
	if slices.Sort(took); len(took) == 0 {
		return time.Hour
	}
	return took[len(took)/2]
}

// hoard makes a leader take entries only once a period, and claim so much load.
func hoard(a *adversary, period time.Duration, claim int) {
	var held []chain.Entry
	leads := func() bool { return a.self.Replica.Status().Leader == a.self.ID }
	a.self.Ignore = func(_ chain.ID, m message.Message) bool {
		forward, is := m.(*message.Forward)
		if is && !slices.ContainsFunc(held, func(e chain.Entry) bool { return e.Hash == forward.Entry.Hash }) {
			held = append(held, forward.Entry)
		}
		return is
	}
	var release func()
	release = func() {
		for _, entry := range held {
			_ = a.self.Replica.Submit(entry)
		}
		held = nil
		a.After(period, release)
	}
	a.After(period, release)
	intercept(a, func(to chain.ID, w *message.Wave, lane lanes.Lane) bool {
		if !leads() || w.Pulse == nil {
			return false
		}
		pulse := *w.Pulse
		pulse.Load = claim
		beat := &waves.Wave{Stamp: w.Stamp, Heartbeat: true, Revision: w.Revision, Note: pulse.Note()}
		beat.Seal(a.chain, a.self.Config.Crypto.SignWave)
		a.emit(to, lane, beat.Frame())
		return true
	})
	cling(a)
}

func TestALeaderThatStaysInsideEveryTimerIsReplaced(t *testing.T) {
	t.Parallel()
	for _, voters := range []int{4, 7, 31} {
		for period, claim := range map[time.Duration]int{2100 * time.Millisecond: 0, 25 * time.Second: 8 << 20} {
			c := scenario(t, setup{voters: voters})
			hoard(c.takeOver(c.replicas[c.shape().Root(1)]), period, claim)
			c.start(c.replicas...)
			c.checks.steady = true
			took := c.medianUnderLoad(time.Duration(30+4*voters) * time.Second)
			c.expect(c.status().View == 2 && took < 50*time.Millisecond, "among %d, with a period of %s, writes take %s in view %d", voters, period, took, c.status().View)
		}
	}
}

func TestAFarLeaderThatIsSlowToTheOnlyGatewayIsReplaced(t *testing.T) {
	c := scenario(t, setup{voters: 4, delay: 100 * time.Millisecond})
	leader := c.shape().Root(1)
	strategy{IntakeMS: 900}.adopt(c.takeOver(c.replicas[leader]))
	c.start(c.replicas...)
	for range 120 {
		c.write(c.replicas[(leader+2)%4], 0)
		c.Run(500 * time.Millisecond)
	}
	c.expect(c.status().Leader != chain.ID(leader), "it still leads")
}

func TestAnInnerNodeThatStaysInsideTheStallTimerIsBypassed(t *testing.T) {
	c := scenario(t, setup{voters: 7})
	a := c.takeOver(c.replicas[c.shape().Plan(1).Inner()[1]])
	intercept(a, func(to chain.ID, v *waves.Votes, lane lanes.Lane) bool {
		a.emitLater(450*time.Millisecond, to, lane, v.Frame())
		return true
	})
	c.start(c.replicas...)
	c.checks.steady = true
	took := c.medianUnderLoad(time.Minute)
	c.expect(took < 50*time.Millisecond, "writes take %s", took)
}

func TestAFalseClaimToEndTheEpochDoesNotEmptyThePipeline(t *testing.T) {
	latency := func(voters int, claims bool) time.Duration {
		c := scenario(t, setup{voters: voters, delay: 50 * time.Millisecond})
		a := c.takeOver(c.replicas[0])
		a.every(40*time.Millisecond, func(s report.Status) {
			entry := c.strangerEntry().Bytes
			if claims {
				entry[0] |= envelope.FlagMembership
			}
			a.emit(s.Leader, lanes.Forward, (&message.Forward{Height: s.Height, Entry: chain.NewEntry(entry)}).Frame())
		})
		c.start(c.replicas...)
		return c.medianUnderLoad(15 * time.Second)
	}
	for _, voters := range attackedSizes(t) {
		if honest, lied := latency(voters, false), latency(voters, true); lied > honest*11/10 {
			t.Errorf("among %d, writes take %s beside false claims, and %s without", voters, lied, honest)
		}
	}
}

func TestAMemberThatAsksForSpansWithoutEndGetsOnlyItsBudget(t *testing.T) {
	const burst, perSecond, lastSpan = 16 << 20, 8 << 20, 1 << 20
	for _, voters := range attackedSizes(t) {
		c := scenario(t, setup{voters: voters})
		greedy, asked := c.takeOver(c.replicas[0]), c.replicas[2]
		c.start(c.replicas...)
		w := c.write(asked, lastSpan/2)
		c.await("a commit", 10*time.Second, func() bool { return w.receipt != nil })
		given := 0
		c.network.overhear = func(from, to *sim.Node, p *sim.Packet) {
			if from.ID == asked.ID && to.ID == greedy.self.ID && p.Lane == lanes.CatchUp {
				given += len(p.Frame)
			}
		}
		for end := c.Now() + time.Second; c.Now() < end && c.Err == nil; c.Run(time.Millisecond) {
			greedy.emit(asked.ID, lanes.Control, (&message.FetchSpan{From: 1}).Frame())
		}
		c.expect(given > burst && given < burst+perSecond+lastSpan, "among %d, it was given %d bytes", voters, given)
	}
}

func TestWithholdersThatAreAskedFirstAndNeverAnswerDeposeNobody(t *testing.T) {
	c := scenario(t, setup{voters: 7})
	mute := strategy{Hold: map[string]treatment{"answers": {DropPercent: 100}, "votes": {DropPercent: 100}}, JunkMS: 400, JunkWay: "spread"}
	// They withhold from replica 0, without which there is no quorum.
	mute.adopt(c.takeOver(c.replicas[1]))
	mute.adopt(c.takeOver(c.replicas[2]))
	c.network.even = true
	c.start(c.replicas...)
	for range 20 {
		c.commit(c.replicas[4], 2*time.Second)
		c.Run(300 * time.Millisecond)
	}
	c.expect(c.checks.deposed == 0, "a correct leader was deposed")
}

func TestSlowExecutionEverywhereIsBlamedOnNobody(t *testing.T) {
	c := scenario(t, setup{voters: 7})
	c.network.executing = func(*sim.Node) time.Duration { return 220 * time.Millisecond }
	c.start(c.replicas...)
	c.checks.steady = true
	c.load(100*time.Millisecond, 0)
	c.Run(20 * time.Second)
	c.expect(c.seen["revised to repaired"]+c.seen["revised to star"] == 0, "the tree was revised")
}
