package topology

import (
	"cmp"
	"math"
	"slices"
	"time"
)

// A Distance is a round trip, in tenths of a millisecond.
type Distance uint16

// Unreachable is the distance where there is no connection.
const Unreachable = Distance(math.MaxUint16)

const distanceUnit = 100 * time.Microsecond

// DistanceOf rounds a round trip up.
func DistanceOf(roundTrip time.Duration) Distance {
	return Distance(min((roundTrip+distanceUnit-1)/distanceUnit, time.Duration(Unreachable-1)))
}

// Duration is the round trip.
func (d Distance) Duration() time.Duration { return time.Duration(d) * distanceUnit }

// A Map holds, by position, what each validator says of its distance to every other,
// or nil if it has said nothing. It never changes.
type Map [][]Distance

// Between believes the end that gives the longer distance. So a liar can make its own
// links seem worse than they are, but none to a correct validator seem better.
func (m Map) Between(a, b int) Distance {
	switch {
	case a == b:
		return 0
	case m[a] == nil || m[b] == nil:
		return Unreachable
	}
	return max(m[a][b], m[b][a])
}

// Lead is about how long a write takes under a leader: there and back from the median validator,
// and a quorum's answer in each phase. The leader's word prevails against the liars who differ most from it.
func (m Map) Lead(leader, quorum, phases, liars int) time.Duration {
	distances := make([]Distance, len(m))
	for other := range m {
		distances[other] = m.Between(leader, other)
	}
	for own := m[leader]; own != nil && liars > 0; liars-- {
		worst, most := leader, Distance(0)
		for other, d := range distances {
			if d > own[other] && d-own[other] > most {
				worst, most = other, d-own[other]
			}
		}
		distances[worst] -= most
	}
	slices.Sort(distances)
	return distances[len(m)/2].Duration() + time.Duration(phases)*distances[quorum-1].Duration()
}

// Trip is when the root of a tree has a quorum's votes for an empty round. A parent
// waits for each child that it can reach.
func (m Map) Trip(t *Tree, quorum int) time.Duration {
	type branch struct {
		took  time.Duration
		votes int
	}
	var gather func(parent, child int) branch
	gather = func(parent, child int) (b branch) {
		if m.Between(parent, child) == Unreachable {
			return b
		}
		for _, below := range t.Children(child) {
			sub := gather(child, below)
			b = branch{max(b.took, sub.took), b.votes + sub.votes}
		}
		return branch{b.took + m.Between(parent, child).Duration(), b.votes + 1}
	}
	var branches []branch
	for _, child := range t.Children(t.Root()) {
		branches = append(branches, gather(t.Root(), child))
	}
	slices.SortFunc(branches, func(a, b branch) int { return cmp.Compare(a.took, b.took) })
	votes := 1
	for _, b := range branches {
		if votes += b.votes; votes >= quorum {
			return b.took
		}
	}
	return math.MaxInt64 / 128
}

// placeChoices is how many of the validators nearest the root are tried for each inner place.
const placeChoices = 16

// Place revises a plan of two levels so that the nearest quorum answers soonest. Each
// inner place in turn gets the fit validator that can soonest answer for a full set of leaves.
func (m Map) Place(plan *Tree, fit func(position int) bool) (Revision, bool) {
	shape, root := plan.shape, plan.Root()
	if shape.depth != 2 {
		return Revision{}, false
	}
	nearest := func(to int, among []int) []int {
		return slices.SortedStableFunc(slices.Values(among), func(a, b int) int { return cmp.Compare(m.Between(to, a), m.Between(to, b)) })
	}
	order, unplaced := slices.Clone(plan.order), nearest(root, plan.order[1:])
	// Enough of the fit are kept back from the leaves for the inner places still to come.
	for slot := 1; slot <= shape.fanout; slot++ {
		choices := slices.DeleteFunc(slices.Clone(unplaced), func(p int) bool { return !fit(p) })
		spare := len(choices) - (shape.fanout - slot + 1)
		if spare < 0 {
			return Revision{}, false
		}
		var best []int
		bestTook := math.MaxInt
		for _, inner := range choices[:min(len(choices), placeChoices)] {
			family, room, took := []int{inner}, spare, 0
			for _, leaf := range nearest(inner, unplaced) {
				if len(family) > shape.firstChild[slot+1]-shape.firstChild[slot] {
					break
				}
				if leaf != inner && (room > 0 || !fit(leaf)) {
					if family, took = append(family, leaf), int(m.Between(inner, leaf)); fit(leaf) {
						room--
					}
				}
			}
			if took += int(m.Between(root, inner)); took < bestTook {
				best, bestTook = family, took
			}
		}
		order[slot] = best[0]
		copy(order[shape.firstChild[slot]:], best[1:])
		unplaced = slices.DeleteFunc(unplaced, func(p int) bool { return slices.Contains(best, p) })
	}
	return plan.swapsTo(order), true
}

// swapsTo gives the revision that puts the positions in that order.
func (t *Tree) swapsTo(order []int) (r Revision) {
	now := newTree(t.shape, slices.Clone(t.order), r)
	for slot, position := range order {
		if now.order[slot] != position {
			swap := Swap{Out: now.order[slot], In: position}
			r.Swaps = append(r.Swaps, swap)
			now.swap(swap)
		}
	}
	return r
}
