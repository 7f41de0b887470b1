package faults

import (
	"slices"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/lab/memstore"
)

// rollBackTwo commits a write that only the witness then remembers, and leaves it and the two victims down.
// The victims and the fourth replica, which missed the write, are a quorum.
func rollBackTwo(t *testing.T, copied bool) (c *cluster, victims []*replica, witness, fourth *replica) {
	c = scenario(t, setup{voters: 4})
	victims, witness, fourth = c.replicas[:2], c.replicas[2], c.replicas[3]
	c.start(c.replicas...)
	c.commit(witness, time.Second)
	c.Run(time.Second)
	images := []*memstore.Store{victims[0].image(), victims[1].image()}
	fourth.crash()
	c.commit(witness, time.Second)
	witness.crash()
	for i, r := range victims {
		r.rollBack(images[i], copied)
	}
	return c, victims, witness, fourth
}

func TestTwoCopiesThatArePutBackWaitForTheReplicaThatKnowsMore(t *testing.T) {
	c, victims, witness, fourth := rollBackTwo(t, true)
	c.start(victims[0], victims[1], fourth)
	w := c.write(fourth, 0)
	c.read(victims[0])
	c.read(fourth)
	c.Run(20 * time.Second)
	c.expect(w.receipt == nil && c.seen["read"] == 0, "they went on without it")
	c.start(witness)
	c.awaitAnswers(10 * time.Second)
	c.converge(time.Second)
}

func TestTwoDiskImagesStopSigningOnceAPeerHasShownThemTheirVotes(t *testing.T) {
	c, victims, witness, fourth := rollBackTwo(t, false)
	c.start(victims[0], victims[1], witness)
	c.Run(100 * time.Millisecond)
	c.expect(c.seen["forgotten vote"] == 2, "%d noticed", c.seen["forgotten vote"])
	witness.crash()
	c.start(fourth)
	w := c.write(fourth, 0)
	c.read(fourth)
	c.Run(5 * time.Second)
	c.start(witness)
	c.awaitAnswers(10 * time.Second)
	c.expect(w.receipt != nil && w.receipt.Version == 3, "the next write has %+v", w.receipt)
	c.converge(time.Second)
}

func TestADiskImageIsNoticedThoughTheLatestCertificatesLackItsVote(t *testing.T) {
	for _, newEpoch := range []bool{false, true} {
		c := scenario(t, setup{voters: 4, observers: 1})
		victim, absent, other := c.replicas[0], c.replicas[3], c.replicas[2]
		c.start(c.replicas...)
		c.commit(other, time.Second)
		c.Run(time.Second)
		image := victim.image()
		if newEpoch {
			c.administer(other, `{"op":"remove_member","id":4}`)
			c.expectEpoch(2, c.replicas[:4]...)
		}
		absent.crash()
		c.commit(other, 5*time.Second)
		victim.rollBack(image, false)
		c.start(absent)
		for range 3 {
			c.commit(other, 5*time.Second)
		}
		c.start(victim)
		c.await("its noticing", 5*time.Second, func() bool { return c.seen["forgotten vote"] > 0 })
		c.await("its voting", 5*time.Second, func() bool { return victim.Replica.Status().Voting })
		c.converge(time.Second)
	}
}

// The commit is on no disk, so only the vote states show that it happened.
func TestANetworkThatIsMovedAfterAPowerCutResumesWithItsLastWrite(t *testing.T) {
	for _, voters := range []int{1, 2, 4, 7} {
		c := scenario(t, setup{voters: voters})
		c.start(c.replicas...)
		c.commit(c.replicas[0], time.Second)
		for _, r := range c.replicas {
			r.crash()
			r.Doubt()
		}
		c.expect(!slices.ContainsFunc(c.replicas, func(r *replica) bool { return r.Stored().Head.Height > 0 }), "among %d, a disk has the commit", voters)
		c.start(c.replicas...)
		c.commit(c.replicas[0], 5*time.Second)
		c.converge(time.Second)
	}
}
