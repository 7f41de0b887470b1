package faults

import (
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/internal/memstore"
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
