package faults

import (
	"fmt"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/sim"
)

func promote(id int) string {
	return fmt.Sprintf(`{"op":"update_member","id":%d,"member":{"role":"validator"}}`, id)
}

func remove(id int) string { return fmt.Sprintf(`{"op":"remove_member","id":%d}`, id) }

func (c *cluster) expectEpoch(epoch uint64, replicas ...*replica) {
	for _, r := range replicas {
		c.await(fmt.Sprintf("epoch %d at replica %d", epoch, r.ID), 10*time.Second, func() bool { return r.Replica.Status().Epoch == epoch })
	}
}

func TestAnObserverFollowsForwardsAndReadsButDoesNotSign(t *testing.T) {
	c := scenario(t, setup{voters: 4, observers: 1})
	observer := c.replicas[4]
	c.start(c.replicas...)
	c.checks.steady = true
	for range 5 {
		c.commit(observer, 100*time.Millisecond)
		c.commit(c.replicas[0], 100*time.Millisecond)
		c.read(observer)
		c.awaitAnswers(100 * time.Millisecond)
	}
	c.Run(5 * time.Second)
	s := observer.Replica.Status()
	c.expect(observer.syncs == 0 && !s.Voting && s.State == report.Ready, "it synced %d times, and is %+v", observer.syncs, s)
}

func TestEveryFounderIsReplacedUnderLoad(t *testing.T) {
	c := scenario(t, setup{voters: 4, observers: 4, delay: 5 * time.Millisecond})
	c.start(c.replicas...)
	for i := range 4 {
		for range 5 {
			c.write(c.replicas[4+i], 0)
		}
		c.administer(c.replicas[7], promote(4+i), remove(i))
		c.write(c.replicas[7], 0)
		c.expectEpoch(uint64(2+i), c.replicas[i:]...)
		c.replicas[i].crash()
	}
	c.awaitAnswers(5 * time.Second)
	c.converge(time.Second)
	c.expectIdle()
}

// The leader's last certificate reaches one replica, which moves on alone. If that
// one is then cut off, the rest certify the same block again in a later view.
func TestTheLastCertificateIsShownToOneReplica(t *testing.T) {
	for _, isolated := range []bool{false, true} {
		t.Run(fmt.Sprint("isolated=", isolated), func(t *testing.T) {
			c := scenario(t, setup{voters: 7, observers: 1, fanout: 6})
			leader, confidant := c.replicas[c.shape().Root(1)], c.replicas[4]
			leader.turn("twin")
			deciding := false
			leader.Tamper = func(to chain.ID, p *sim.Packet) {
				m, _ := p.Message()
				w, _ := m.(*message.Wave)
				decide := w != nil && w.Pulse != nil && w.Pulse.High != nil && len(w.Pulse.High.Ladder) == 2 && w.Pulse.High.LastRung().Height == 1
				if deciding = deciding || decide; !deciding || decide && to == confidant.ID {
					leader.Transmit(to, p)
				}
			}
			c.start(c.replicas...)
			c.administer(c.replicas[0], promote(7))
			c.RunUntil(time.Second, func() bool { return deciding })
			if isolated {
				c.network.partition(func(a, _ *sim.Node) bool { return a == confidant.Node })
			}
			c.expectEpoch(2, c.running()...)
			c.network.heal()
			_, first, _ := confidant.Span(1, 1, 0)
			_, other, _ := c.replicas[0].Span(1, 1, 0)
			c.expect(first != nil && other != nil && (first.View != other.View) == isolated, "the block's certificates are %+v and %+v", first, other)
			c.commit(confidant, 10*time.Second)
			c.converge(5 * time.Second)
		})
	}
}

func TestAReplicaLeftInAnOldEpochServesNoStaleRead(t *testing.T) {
	c := scenario(t, setup{voters: 4, observers: 3})
	lagging := c.replicas[0]
	c.start(c.replicas...)
	c.commit(lagging, time.Second)
	c.network.partition(func(a, b *sim.Node) bool { return a == lagging.Node || b == lagging.Node })
	c.administer(c.replicas[2], promote(4), promote(5), promote(6), remove(1), remove(2), remove(3))
	c.expectEpoch(2, c.replicas[1:]...)
	c.commit(c.replicas[4], 5*time.Second)

	// It now reaches only the old validators, a quorum of its epoch, who lack the last write.
	c.network.partition(func(a, b *sim.Node) bool { return a == lagging.Node && b.ID > 3 || b == lagging.Node && a.ID > 3 })
	c.read(lagging)
	c.Run(5 * time.Second)
	c.expect(c.seen["read"] == 0 && lagging.Replica.Status().Epoch == 2, "it is %+v", lagging.Replica.Status())
	c.network.heal()
	c.awaitAnswers(5 * time.Second)
}

func TestCrashesAndEquivocationAtTheBoundary(t *testing.T) {
	for seed := range uint64(120) {
		c := scenario(t, setup{seed: seed, voters: 4, observers: 1, phases: 2 + int(seed%2), delay: 5 * time.Millisecond})
		if seed%3 == 0 {
			c.replicas[c.shape().Root(1)].turn("equivocate")
		}
		c.start(c.replicas...)
		change := c.administer(c.replicas[0], promote(4))
		c.After(c.delay, func() { c.write(c.replicas[2], 0) })
		c.Run(time.Duration(seed) * time.Millisecond / 2)
		for _, r := range c.replicas {
			if c.chance(0.6) {
				r.crash()
			}
		}
		c.start(c.replicas...)
		c.send(change, c.replicas[3])
		c.expectEpoch(2, c.running()...)
		c.commit(c.replicas[4], 15*time.Second)
		c.converge(5 * time.Second)
	}
}

func TestANewcomerCatchesUpFromOnePeerAfterEveryFounderHasLeft(t *testing.T) {
	c := scenario(t, setup{voters: 2, observers: 3})
	seed, newcomer := c.replicas[2], c.replicas[4]
	c.start(c.replicas[:4]...)
	for i, op := range []string{promote(2), remove(0), promote(3), remove(1)} {
		c.administer(seed, op)
		c.expectEpoch(uint64(2+i), c.replicas[2:4]...)
	}
	c.replicas[0].crash()
	c.replicas[1].crash()
	c.network.partition(func(a, b *sim.Node) bool { return a.ID+b.ID == 3+4 })
	lost := 0
	newcomer.Ignore = func(_ chain.ID, m message.Message) bool {
		_, isSpan := m.(*message.Span)
		if isSpan {
			lost++
		}
		return isSpan && lost == 2
	}
	c.start(newcomer)
	c.expectEpoch(5, newcomer)
}
