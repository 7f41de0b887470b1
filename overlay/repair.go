package overlay

import (
	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

// Heard gives the root a replica's report.
func (o *Overlay) Heard(from int, report waves.Report) {
	if o.isRoot() {
		o.health.heard[from], o.health.reports[from] = o.host.Now(), report
		o.health.present.Add(from)
	}
}

// Entered tells the root of replicas that are in its view, and may not have reported yet.
func (o *Overlay) Entered(positions bitmap.Set) { o.health.present = o.health.present.Union(positions) }

// Silent is who the root has not heard from lately.
func (o *Overlay) Silent() bitmap.Set { return o.health.silent() }

// Progressed tells the root that a block has committed.
func (o *Overlay) Progressed() { o.health.stalls = 0 }

// Stalled tells the root that a wave has not gathered a quorum in good time. The first time, it
// replaces the inner nodes that fell short, and gives stripes more parity. In the end it falls
// back to plain waves in a star, which no faulty node can cut.
func (o *Overlay) Stalled(seq uint64) {
	h, p := o.health, o.waves[seq]
	if p == nil || !h.quorumAlive() {
		return
	}
	h.stalls++
	var toStar bool
	if o.Teams {
		toStar = o.striper.stalledAmongMany(p)
	} else {
		toStar = o.striper.stalledAmongFew(p)
	}
	switch {
	case o.tree.Shape().Depth() < 2:
	case toStar:
		h.backOff(&h.star)
	case p.tree == o.starTree:
		h.barShortfalls(p, o.tree) // Its votes came straight, but its bulk went down the tree.
	default:
		h.barShortfalls(p, p.tree)
	}
	o.repair()
}

// HeldUp tells the root that its stripes come late, though they do not stall. With more parity they need not wait for the slow.
func (o *Overlay) HeldUp() { o.striper.upgrade() }

// repair moves to the best tree that the root can make now. That is the plan
// again as soon as the plan's inner nodes are all well.
func (o *Overlay) repair() {
	if o.Shape.Depth() < 2 {
		return
	}
	o.health.barCutters(o.tree)
	revision := o.health.bestRevision(o.tree)
	if revision.SamePlaces(o.tree.Revision()) {
		return
	}
	revision.Number = o.tree.Revision().Number + 1
	if tree, err := o.plan.Revise(revision); err == nil {
		if o.health.revisedAt = o.host.Now(); o.tree.Revision().Star {
			o.health.leftStarAt = o.host.Now()
		}
		o.adopt(tree)
	}
}
