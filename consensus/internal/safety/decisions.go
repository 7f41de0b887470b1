package safety

import (
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain"
)

// maxDecisions bounds the commits that wait for their blocks or for the Ledger.
const maxDecisions = 64

// Decisions holds the epoch's certificates that commit a block, until the Ledger has applied them.
type Decisions struct {
	phases int
	// best is the best known, and applied the best that the Ledger has. Each is the anchor at first.
	best, applied *chain.Certificate
	// pending holds those in between, lowest first.
	pending []*chain.Certificate
}

// CommitRank is how far a committing certificate, or the anchor, takes a replica.
func CommitRank(c *chain.Certificate) chain.Rank {
	return chain.Rank{Epoch: c.Epoch, View: c.View, Height: c.LastRung().Height}
}

// Best is the best that is known.
func (d *Decisions) Best() *chain.Certificate { return d.best }

// Applied is the best that the Ledger has.
func (d *Decisions) Applied() *chain.Certificate { return d.applied }

// Pending gives those that wait, lowest first. The caller must not change them.
func (d *Decisions) Pending() []*chain.Certificate { return d.pending }

// Rank is how far the best takes a replica.
func (d *Decisions) Rank() chain.Rank { return CommitRank(d.best) }

// HasApplied reports whether the Ledger has committed up to a rank.
func (d *Decisions) HasApplied(rank chain.Rank) bool { return !CommitRank(d.applied).Below(rank) }

// AdvancedBy reports whether a certificate would take the commit further than any known.
func (d *Decisions) AdvancedBy(c *chain.Certificate) bool {
	return commits(c.Ladder, d.phases) && d.Rank().Below(CommitRank(c))
}

// Add takes a valid certificate that advances the commit. It makes room where the
// decisions are closest, so that no commit has to be much larger than the rest.
func (d *Decisions) Add(c *chain.Certificate) {
	d.best, d.pending = c, append(d.pending, c)
	if len(d.pending) <= maxDecisions {
		return
	}
	gapWithout := func(i int) uint64 { return d.pending[i+1].LastRung().Height - d.pending[i-1].LastRung().Height }
	closest := 1
	for i := 2; i < maxDecisions; i++ {
		if gapWithout(i) <= gapWithout(closest) {
			closest = i
		}
	}
	d.pending = slices.Delete(d.pending, closest, closest+1)
}

func (d *Decisions) startFrom(c *chain.Certificate) { d.best, d.applied, d.pending = c, c, nil }

func (d *Decisions) markApplied(c *chain.Certificate) {
	d.applied = c
	d.pending = slices.DeleteFunc(d.pending, func(other *chain.Certificate) bool { return d.HasApplied(CommitRank(other)) })
}
