package overlay

import (
	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
	"github.com/kauri-ledger/kauri/internal/network/waves"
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
		toStar = o.stalledAmongMany(p)
	} else {
		toStar = o.stalledAmongFew(p)
	}
	switch {
	case o.tree.Shape().Depth() < 2:
	case toStar:
		h.setBack(&h.star)
	case p.tree == o.starTree:
		h.barShortfalls(p, o.tree) // Its votes came straight, but its bulk went down the tree.
	default:
		h.barShortfalls(p, p.tree)
	}
	o.repair()
}

// stalledAmongFew gives up stripes before the tree.
func (o *Overlay) stalledAmongFew(p *passage) (toStar bool) {
	h := o.health
	if p.striped && (!o.striper.upgrade() || h.stalls > 1) {
		h.setBack(&h.plain)
	}
	return h.stalls > 1 && !p.striped
}

// stalledAmongMany gives them up last. The plain tree has a fraction of the rate that the most parity
// has, and one window of plain waves in a star would fill the root's link for longer than the view lasts.
func (o *Overlay) stalledAmongMany(p *passage) (toStar bool) {
	const mostStalls = 3
	h := o.health
	// What is sent again is timed by its last wave, which may be a small one above the stripes that fail.
	striped := p.striped || h.stalls > 1 && h.restriped
	if o.striper.order, h.restriped = nil, false; h.leftStar() {
		h.setBack(&h.star) // Its stripes did well, and each try of the tree costs seconds.
		return true
	}
	if striped {
		if o.striper.upgrade(); h.stalls > mostStalls {
			h.setBack(&h.plain)
		}
	}
	return h.stalls > 1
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
