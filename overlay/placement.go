package overlay

import (
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/overlay/topology"
)

const (
	// replaceAfter is the least time between two looks at the map, in times Config.Silence.
	replaceAfter = 8
	// trialWaves is how many lone, small waves judge a placement.
	trialWaves = 9
)

// A placement is the root's tree by the map. The map is hearsay, so a placement
// stays only while it delivers sooner than the plan was expected to.
type placement struct {
	// tree is nil if the plan is nearly as good.
	tree     *topology.Tree
	planTrip time.Duration
	lookedAt time.Duration
	looked   bool
	took     []time.Duration
	failed   topology.Backoff
}

// much reports whether a is enough less than b to be worth a change.
func much(a, b time.Duration) bool { return a < b*85/100 }

// placed gives the tree by the map, or nil if the plan should be used.
func (h *health) placed() *topology.Tree {
	p, now := &h.placement, h.host.Now()
	if p.failed.Holds(now) {
		return nil
	}
	sound := p.tree != nil && !slices.ContainsFunc(p.tree.Inner()[1:], func(inner int) bool { return !h.mayRelay(inner) })
	if p.looked && now-p.lookedAt < replaceAfter*h.Silence && (sound || p.tree == nil) {
		return p.tree
	}
	m := h.host.Map()
	if m == nil {
		p.tree = nil
		return nil
	}
	p.looked, p.lookedAt, p.planTrip = true, now, m.Trip(h.plan, h.Quorum)
	var best *topology.Tree
	if revision, ok := m.Place(h.plan, h.mayRelay); ok {
		best, _ = h.plan.Revise(revision) // It keeps the root.
	}
	switch {
	case sound && (best == nil || !much(m.Trip(best, h.Quorum), m.Trip(p.tree, h.Quorum))):
	case best != nil && much(m.Trip(best, h.Quorum), p.planTrip):
		p.tree, p.took = best, nil
	default:
		p.tree = nil
	}
	return p.tree
}

// delivered judges the placement by the time that a small wave took, with none ahead of it.
func (h *health) delivered(tree *topology.Tree, took time.Duration) {
	p := &h.placement
	if p.tree == nil || !tree.Revision().SamePlaces(p.tree.Revision()) {
		return
	}
	if p.took = append(p.took, took); len(p.took) < trialWaves {
		return
	}
	// The map leaves out syncs and signatures. Liars can lengthen the plan's trip on it, but not the measured patience.
	if slices.Sort(p.took); p.took[trialWaves/2] > min(p.planTrip+h.Silence/16, 2*h.host.Patience(0)) {
		h.backOff(&p.failed)
		p.tree = nil
	}
	p.took = nil
}
