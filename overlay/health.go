package overlay

import (
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
	"github.com/kauri-ledger/kauri/overlay/topology"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

// firstBackoff is how long something that failed stays out of use, in times Config.Silence.
// What is only slow takes seconds to find out, and so stays out for firstSlowBackoff.
const firstBackoff, firstSlowBackoff = 4, 24

func (h *health) backOffSlow(s *topology.Backoff) {
	s.Impose(h.host.Now(), firstSlowBackoff*h.Silence, firstBackoff*h.Silence<<7)
}

func (h *health) backOff(s *topology.Backoff) {
	s.Impose(h.host.Now(), firstBackoff*h.Silence, firstBackoff*h.Silence<<7)
}

// health is what the root knows of the others.
type health struct {
	*Config
	host waves.Host
	plan *topology.Tree
	// distrusted is the overlay's.
	distrusted *bitmap.Set

	heard   []time.Duration
	reports []waves.Report
	// present holds those that it has heard from in this view. The rest get the benefit of the doubt at first.
	present bitmap.Set
	// barred keeps a node from inner places.
	barred []topology.Backoff
	// star stands in for the tree, and plain for striping.
	star, plain topology.Backoff
	// stalls counts those since the last commit.
	stalls int
	// restriped is set if a stripe has left since the last stall.
	restriped bool
	revisedAt time.Duration
	// leftStarAt is when a tree last took over from a star.
	leftStarAt time.Duration
	// quorumSince is when a quorum came to be alive. It is kept only until the first round.
	quorumSince time.Duration
	placement   placement
}

func newHealth(config *Config, host waves.Host, plan *topology.Tree, distrusted *bitmap.Set) *health {
	n, now := config.Shape.Size(), host.Now()
	return &health{
		Config: config, host: host, plan: plan, distrusted: distrusted,
		heard: slices.Repeat([]time.Duration{now}, n), reports: make([]waves.Report, n), barred: make([]topology.Backoff, n), revisedAt: now, quorumSince: now,
	}
}

func (h *health) bar(position int, why string) {
	h.backOff(&h.barred[position])
	h.host.Barred(position, why)
}

func (h *health) alive(position int) bool {
	return position == h.Self || h.host.Now()-h.heard[position] < h.Silence && h.host.Reachable(position)
}

// silent is who the root has not heard from lately.
func (h *health) silent() (silent bitmap.Set) {
	for position := range h.Shape.Size() {
		if !h.alive(position) {
			silent.Add(position)
		}
	}
	return silent
}

func (h *health) quorumAlive() bool { return h.Shape.Size()-h.silent().Count() >= h.Quorum }

// awaitsLatecomers keeps a root with nothing to send from repairing around replicas that are only starting.
func (h *health) awaitsLatecomers() bool {
	now := h.host.Now()
	if !h.quorumAlive() {
		h.quorumSince = now
	}
	return now-h.quorumSince < firstBackoff*h.Silence
}

// barShortfalls blames the inner nodes that passed on less than they should. If
// no votes came at all, the fault is more likely the root's own link.
func (h *health) barShortfalls(p *passage, tree *topology.Tree) {
	if len(p.answered) == 0 {
		return
	}
	for _, inner := range tree.Inner()[1:] {
		missing := func(position int) bool { return h.usable(position) && !p.signers.Has(position) }
		if h.alive(inner) && (missing(inner) || slices.ContainsFunc(tree.Children(inner), missing)) {
			h.bar(inner, "its subtree fell short of votes in a stall")
		}
	}
}

// barCutters blames an inner node if most of its children say that they are cut
// off and it does not. Fewer prove nothing, since a faulty leaf can say so too.
func (h *health) barCutters(tree *topology.Tree) {
	now := h.host.Now()
	if now-max(h.revisedAt, h.quorumSince) < h.Silence {
		return
	}
	for _, inner := range tree.Inner()[1:] {
		cut, alive := 0, 0
		for _, child := range tree.Children(inner) {
			if h.alive(child) {
				alive++
				if h.reports[child].CutOff {
					cut++
				}
			}
		}
		if 2*cut > alive && h.mayRelay(inner) && (!h.reports[inner].CutOff || tree.Parent(inner) == h.Self) {
			h.backOffSlow(&h.barred[inner])
			h.host.Barred(inner, "most of its children hear the root late, or not at all")
		}
	}
}

// leftStar reports whether the tree has only just taken over from one.
func (h *health) leftStar() bool {
	now := h.host.Now()
	return h.leftStarAt > 0 && now-h.leftStarAt < firstBackoff*h.Silence && !h.star.Holds(now)
}

func (h *health) usable(position int) bool {
	return h.alive(position) && !h.reports[position].Unfit
}

func (h *health) mayRelay(position int) bool {
	return h.usable(position) && !h.barred[position].Holds(h.host.Now()) && !h.distrusted.Has(position) && !h.host.Lagging(position)
}

func (h *health) bestRevision(tree *topology.Tree) topology.Revision {
	if h.star.Holds(h.host.Now()) || h.host.Direct() {
		return topology.Revision{Star: true}
	}
	if placed := h.placed(); placed != nil {
		return placed.Revision()
	}
	var standIns []topology.Swap
	if h.plan.IsRepair(tree.Revision()) {
		standIns = tree.Revision().Swaps
	}
	var revision topology.Revision
	var taken bitmap.Set
	for _, swap := range standIns {
		taken.Add(swap.In)
	}
	leaves := h.plan.Leaves()
	for _, inner := range h.plan.Inner()[1:] {
		if h.mayRelay(inner) {
			continue
		}
		// A stand-in that works stays, so that one repair does not undo another.
		kept := slices.IndexFunc(standIns, func(s topology.Swap) bool { return s.Out == inner && h.mayRelay(s.In) })
		if kept >= 0 {
			revision.Swaps = append(revision.Swaps, standIns[kept])
			continue
		}
		i := slices.IndexFunc(leaves, func(leaf int) bool { return !taken.Has(leaf) && h.mayRelay(leaf) })
		if i < 0 {
			return topology.Revision{Star: true}
		}
		revision.Swaps, leaves = append(revision.Swaps, topology.Swap{Out: inner, In: leaves[i]}), leaves[i+1:]
	}
	return revision
}
