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
	// slowTree has a star stand in for a tree that is only slow, unless starNoBetter holds.
	slowTree, starNoBetter topology.Backoff
	// reshuffles weighs the trees that have failed in quick succession, the last at reshuffledAt.
	reshuffles   int
	reshuffledAt time.Duration
	// stalls counts those since the last commit.
	stalls int
	// restriped is set if a stripe has left since the last stall.
	restriped bool
	revisedAt time.Duration
	// leftStarAt is when a tree last took over from a star.
	leftStarAt time.Duration
	// quorumSince is when a quorum came to be alive. It is kept only until the first round.
	quorumSince time.Duration
	// strikes counts the small waves in a row that each child has held up, and largeAt is when the last large one left.
	strikes map[int]int
	largeAt time.Duration

	placement placement
}

func newHealth(config *Config, host waves.Host, plan *topology.Tree, distrusted *bitmap.Set) *health {
	n, now := config.Shape.Size(), host.Now()
	return &health{
		Config: config, host: host, plan: plan, distrusted: distrusted, strikes: map[int]int{}, largeAt: now - 2*config.Silence,
		heard: slices.Repeat([]time.Duration{now}, n), reports: make([]waves.Report, n), barred: make([]topology.Backoff, n), revisedAt: now, quorumSince: now,
	}
}

func (h *health) bar(position int, why string) {
	if h.backOff(&h.barred[position]); h.host.Now()-h.largeAt >= 2*h.Silence {
		h.reshuffled(1)
	}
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

// reshuffled keeps a root from trying its faulty leaves as inner nodes one by one.
func (h *health) reshuffled(weight int) {
	const maxReshuffles = 5
	now := h.host.Now()
	if now == h.reshuffledAt {
		return
	}
	if now-h.reshuffledAt > firstBackoff*h.Silence {
		h.reshuffles = 0
	}
	if h.reshuffles, h.reshuffledAt = h.reshuffles+weight, now; h.reshuffles >= maxReshuffles && !h.starNoBetter.Holds(now) {
		h.reshuffles = 0
		h.backOffSlow(&h.slowTree)
	}
}

// barCutters blames an inner node if most of its children say that they are cut
// off and it does not. Fewer prove nothing, since a faulty leaf can say so too.
func (h *health) barCutters(tree *topology.Tree) {
	now := h.host.Now()
	if now-max(h.revisedAt, h.quorumSince) < h.Silence {
		return
	}
	// If other inner nodes have not helped, it may be leaves that keep their parents waiting. If a star is no better, it is the load.
	switch revision := tree.Revision(); {
	case !h.mostAreCutOff():
	case revision.Star && h.triesStar():
		h.starNoBetter.Impose(now, firstBackoff*h.Silence<<7, firstBackoff*h.Silence<<7)
	case len(revision.Swaps) > 0 && !h.starNoBetter.Holds(now):
		h.reshuffles = 0
		h.backOffSlow(&h.slowTree)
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
			h.reshuffled(2) // Children take longer to tell.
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

func (h *health) triesStar() bool {
	return h.slowTree.Holds(h.host.Now()) && !h.starNoBetter.Holds(h.host.Now())
}

func (h *health) mostAreCutOff() bool {
	cut := 0
	for position, report := range h.reports {
		if report.CutOff && h.alive(position) {
			cut++
		}
	}
	return 2*cut > len(h.reports)
}

func (h *health) usable(position int) bool {
	return h.alive(position) && !h.reports[position].Unfit
}

func (h *health) mayRelay(position int) bool {
	return h.usable(position) && !h.barred[position].Holds(h.host.Now()) && !h.distrusted.Has(position) && !h.host.Lagging(position)
}

func (h *health) bestRevision(tree *topology.Tree) topology.Revision {
	if h.star.Holds(h.host.Now()) || h.triesStar() || h.host.Direct() {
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

// maxStrikes is more than a pause or a lost packet explains.
const maxStrikes = 4

// timeQuorum blames the child whose votes a quorum keeps waiting for, long after
// a correct one would have given up on its own children. It may stay inside the stall timer.
func (h *health) timeQuorum(p *passage) {
	now := h.host.Now()
	if p.tree.Height(p.completer) == 0 || now-h.largeAt < 2*h.Silence {
		return
	}
	// Each level has a sync and an execution to wait for, as the root had.
	level := h.host.Patience(p.bulkSize) + 2*(p.votedAt-p.openedAt)
	if now-p.votedAt <= time.Duration(p.tree.Height(p.completer))*level+h.host.Patience(0) {
		delete(h.strikes, p.completer)
	} else if h.strikes[p.completer]++; h.strikes[p.completer] >= maxStrikes {
		// One strike will do when it is tried again.
		h.strikes[p.completer] = maxStrikes - 1
		h.bar(p.completer, "it keeps the quorum waiting")
	}
}
