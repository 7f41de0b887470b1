package faults

import (
	"slices"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain/protocol"
)

func (c *cluster) expectUpgraded(replicas ...*replica) {
	c.expectEpoch(2, replicas...)
	for _, r := range replicas {
		got := r.Stored().Validators.Protocol
		c.expect(got == protocol.First.Next(), "replica %d is at protocol %d", r.ID, got)
	}
}

// The leader dies at each moment from before it has the upgrade until after it has committed it.
func TestTheLeaderFailsInTheBlockThatUpgrades(t *testing.T) {
	tookOver := 0
	for moment := range 80 {
		c := scenario(t, setup{seed: uint64(moment), voters: 4 + 3*(moment%2), phases: 2 + moment/2%2, delay: 5 * time.Millisecond, protocol: protocol.First})
		leader := c.replicas[c.shape().Root(1)]
		gateway := c.replicas[(leader.Index+1)%c.voters]
		c.start(c.replicas...)
		c.commit(gateway, time.Second)
		c.upgrade(gateway)
		c.After(c.delay, func() { c.write(gateway, 0) })
		c.Run(time.Duration(moment) * time.Millisecond)
		leader.crash()

		c.expectUpgraded(c.running()...)
		c.awaitAnswers(10 * time.Second)
		if receipt := c.client.upgrade.receipt; receipt != nil {
			if _, certificate, _ := gateway.Span(receipt.Height, 1, 0); certificate.View > 1 {
				tookOver++
			}
		}
		c.start(leader)
		c.expectUpgraded(leader)
		c.commit(leader, 10*time.Second)
		c.converge(5 * time.Second)
	}
	if tookOver == 0 || tookOver == 80 {
		t.Errorf("a later leader finished the upgrade in %d runs of 80", tookOver)
	}
}

func TestAReplicaSleepsThroughTheUpgradeAndThenVotes(t *testing.T) {
	for id := range 4 {
		c := scenario(t, setup{voters: 4, delay: 5 * time.Millisecond, protocol: protocol.First})
		sleeper := c.replicas[id]
		others := slices.Delete(slices.Clone(c.replicas), id, id+1)
		c.start(c.replicas...)
		c.commit(sleeper, time.Second)
		sleeper.crash()
		c.upgrade(others[0])
		c.expectUpgraded(others...)
		for range 20 {
			c.commit(others[0], 10*time.Second)
		}
		c.start(sleeper)
		c.read(sleeper)
		c.expectUpgraded(sleeper)
		others[0].crash()
		c.commit(sleeper, 10*time.Second)
		c.awaitAnswers(5 * time.Second)
		c.converge(5 * time.Second)
	}
}
