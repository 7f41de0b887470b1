package faults

import (
	"slices"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
	"github.com/kauri-ledger/kauri/lab/sim"
	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

// readTimeout is the API's default.
const readTimeout = 5 * time.Second

func (r *replica) ready() bool { return r.Replica.Status().State == report.Ready }

// followers lists the validators that do not lead the first view, and then the observers.
func (c *cluster) followers() []*replica {
	return slices.Delete(slices.Clone(c.replicas), c.shape().Root(1), c.shape().Root(1)+1)
}

// commitLargeBlocks commits blocks one by one, each of which takes about a third of a second to execute.
func (c *cluster) commitLargeBlocks(at *replica, count int) {
	for range count {
		height := at.height
		c.expect(at.Replica.Submit(c.costlyEntry(chain.MaxBlockWork*9/10)) == nil, "an entry was refused")
		c.await("a commit", 5*time.Second, func() bool { return at.height > height })
	}
}

// timeRead gives the time that a linearizable read takes.
func (c *cluster) timeRead(at *replica) time.Duration {
	began := c.Now()
	c.read(at)
	c.awaitAnswers(5 * time.Minute)
	return c.Now() - began
}

func TestAReplicaThatMissedAFewLargeBlocksIsNotReadyUntilItsReadsAreQuick(t *testing.T) {
	t.Parallel()
	for _, way := range []string{"restart", "partition", "observer"} {
		t.Run(way, func(t *testing.T) {
			c := scenario(t, setup{voters: 4, observers: 1})
			c.timeExecution()
			c.start(c.replicas...)
			gateway, late := c.followers()[0], c.followers()[2]
			if way == "observer" {
				late = c.replicas[4]
			}
			c.commit(late, time.Second)
			if way == "partition" {
				c.network.partition(func(a, b *sim.Node) bool { return a == late.Node || b == late.Node })
			} else {
				late.crash()
			}
			c.commitLargeBlocks(gateway, 30)
			c.network.heal()
			c.start(late)
			returned := c.Now()
			// The replica needs a few milliseconds to check the first certificate that it is shown.
			c.Run(20 * time.Millisecond)
			c.await("its being ready", time.Minute, late.ready)
			waited, read := c.Now()-returned, c.timeRead(late)
			c.expect(waited > readTimeout && read < time.Second, "it was ready after %s, and a read then took %s", waited, read)
		})
	}
}

func TestAReplicaThatExecutesTooSlowlyIsNotReadyWhenItsReadsTimeOut(t *testing.T) {
	t.Parallel()
	c := scenario(t, setup{voters: 4})
	c.timeExecution()
	gateway, slow, usual := c.followers()[0], c.followers()[2], c.network.executing
	c.network.executing = func(n *sim.Node) time.Duration {
		if n == slow.Node {
			return 4 * usual(n)
		}
		return usual(n)
	}
	c.start(c.replicas...)
	c.commit(slow, time.Second)
	timeouts := 0
	for range 20 {
		c.commitLargeBlocks(gateway, 1)
		done := false
		slow.Replica.Barrier(func() { done = true })
		c.After(readTimeout, func() {
			if !done {
				timeouts++
				c.expect(!slow.ready(), "it is ready at height %d of %d, and a read has timed out", slow.height, c.height())
			}
		})
	}
	c.Run(readTimeout)
	c.expect(timeouts > 10, "only %d reads timed out", timeouts)
	c.await("its being ready", time.Minute, slow.ready)
	c.expect(c.timeRead(slow) < time.Second, "its reads are still slow")
}

// claimToBeAhead makes the others fetch spans from the adversary, which serves true ones.
func claimToBeAhead(a *adversary) {
	a.every(100*time.Millisecond, func(s report.Status) { a.emitAll(lanes.Control, &message.Standing{Epoch: s.Epoch + 1, View: 1}) })
	a.self.Ignore = func(_ chain.ID, m message.Message) bool {
		if fetch, is := m.(*message.FetchSpan); is {
			fetch.Wait = true // The answer then leaves with the next commit, just before the asker would have applied that.
		}
		return false
	}
}

// claimThatAllAreSilent is for a leader, which otherwise does its work.
func claimThatAllAreSilent(a *adversary) {
	intercept(a, func(to chain.ID, w *message.Wave, lane lanes.Lane) bool {
		if w.Pulse == nil {
			return false
		}
		pulse := *w.Pulse
		pulse.Silent = bitmap.Of(0, 1, 2, 3)
		beat := &waves.Wave{Stamp: w.Stamp, Heartbeat: true, Revision: w.Revision, Note: pulse.Note()}
		beat.Seal(a.chain, a.self.Config.Crypto.SignWave)
		a.emit(to, lane, beat.Frame())
		return true
	})
}

func TestNeitherFullLoadNorALiarMakesAReplicaUnready(t *testing.T) {
	t.Parallel()
	for name, lie := range map[string]func(*adversary){"nobody lies": nil, "ahead": claimToBeAhead, "silent": claimThatAllAreSilent} {
		t.Run(name, func(t *testing.T) {
			c := scenario(t, setup{voters: 4, observers: 1, delay: 20 * time.Millisecond})
			c.timeExecution()
			if leader := c.replicas[c.shape().Root(1)]; lie != nil {
				leader.behaviours, leader.Tamper = []string{name}, leader.Transmit
				lie(&adversary{c, leader, name, leader.Transmit})
			}
			c.start(c.replicas...)
			c.Run(time.Second)
			c.flood(c.followers()[0], func() chain.Entry { return c.costlyEntry(chain.MaxBlockWork / 4) })
			faltered := c.RunUntil(10*time.Second, func() bool {
				return slices.ContainsFunc(c.running(), func(r *replica) bool { return !r.ready() })
			})
			c.expect(!faltered, "a correct replica is not ready")
			c.expect(c.height() > 15 && (lie == nil || c.seen[name] > 10), "there were %d blocks and %d lies", c.height(), c.seen[name])
		})
	}
}

func TestAQuorumThatHangsWithItsLinksUpMakesTheRestUnready(t *testing.T) {
	c := scenario(t, setup{voters: 4})
	c.start(c.replicas...)
	c.commit(c.replicas[0], time.Second)
	for _, hung := range c.followers()[1:] {
		hung.behaviours, hung.Tamper = []string{"hang"}, func(chain.ID, *sim.Packet) {}
	}
	c.Run(3 * time.Second)
	for _, r := range c.running() {
		c.expect(r.Replica.Status().State == report.NoQuorum, "replica %d is %s", r.ID, r.Replica.Status().State)
	}
}
