package faults

import (
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/memstore"
	"github.com/kauri-ledger/kauri/lab/sim"
)

// backUp gives a function that makes what restoring a backup would: the commits
// and the saved blocks, but no vote state.
func (r *replica) backUp() (restore func() *memstore.Store) {
	stored := r.Stored()
	blocks, certificate, _ := r.Span(1, int(stored.Head.Height), 1<<30)
	return func() *memstore.Store {
		store := memstore.New(r.cluster.genesis)
		_, err := store.Ledger().Commit(blocks, certificate)
		r.cluster.expect(err == nil && store.SaveVotes(nil, stored.Blocks) == nil, "restoring: %v", err)
		return store
	}
}

// Under load a certificate's tip is above the block that it commits, and the next leader must build on that tip.
func TestAWholeNetworkResumesFromOneBackupTakenUnderLoad(t *testing.T) {
	for _, voters := range []int{1, 4, 7} {
		c := scenario(t, setup{voters: voters, delay: 10 * time.Millisecond})
		source := c.replicas[c.shape().Root(1)]
		c.start(c.replicas...)
		stop := c.load(time.Millisecond, 0)
		reached := c.RunUntil(5*time.Second, func() bool {
			last := source.Stored().Certificate
			return source.height > 5 && last.Tip().Height > source.height && source.height == c.height()
		})
		if !reached {
			t.Fatalf("with %d replicas, no certificate had a tip above its commit", voters)
		}
		stop()
		restore := source.backUp()
		for _, r := range c.replicas {
			r.wipe()
			r.Store = restore()
		}
		c.start(c.replicas...)
		c.commit(c.replicas[0], 5*time.Second)
		c.converge(time.Second)
	}
}

// In its first epoch the founder is a quorum by itself, and has no other validator to ask.
func TestAWipedLoneFounderDoesNotStartTheChainAgain(t *testing.T) {
	for _, grown := range []bool{false, true} {
		c := scenario(t, setup{voters: 1, observers: 3})
		founder := c.replicas[0]
		c.start(c.replicas...)
		c.commit(founder, time.Second)
		if grown {
			c.administer(founder, promote(1), promote(2), promote(3))
			c.expectEpoch(2, c.replicas...)
		}
		c.converge(time.Second)
		founder.wipe()
		c.network.partition(func(a, b *sim.Node) bool { return a == founder.Node || b == founder.Node })
		c.start(founder)
		c.write(founder, 0)
		c.read(founder)
		c.Run(10 * time.Second)
		c.expect(founder.height == 0 && c.seen["read"] == 0, "cut off, it is %+v", founder.Replica.Status())
		c.network.heal()
		c.awaitAnswers(10 * time.Second)
		c.converge(time.Second)
		c.await("its voting", time.Second, func() bool { return founder.Replica.Status().Voting })
	}
}

func TestALoneValidatorWithNobodyToAskNeedsABackupAndNoSeeds(t *testing.T) {
	c := scenario(t, setup{voters: 1})
	lone := c.replicas[0]
	c.start(lone)
	c.commit(lone, time.Second)
	restore := lone.backUp()
	votesAfterStarting := func(store *memstore.Store, seeds ...chain.ID) bool {
		lone.wipe()
		lone.Store, lone.Config.Seeds = store, seeds
		c.start(lone)
		c.Run(5 * time.Second)
		return lone.Replica.Status().Voting
	}
	c.expect(!votesAfterStarting(memstore.New(c.genesis)), "it votes with no ledger")
	c.expect(!votesAfterStarting(restore(), 7), "it votes before its seed has answered")
	c.expect(votesAfterStarting(restore()), "it does not vote once restored")
}
