// Package topology plans the tree of each view from the paper's bins, and applies
// the root's revisions to it.
package topology

import "slices"

// SmallestTree is the least number of validators for which a tree is the default.
const SmallestTree = 7

// A Shape is the balanced tree for a number of validators and a fanout, before
// anyone is placed in it. Slots are numbered level by level from the root, so
// the inner nodes are the first ones.
type Shape struct {
	fanout, inner, depth int
	parent               []int
	// The children of slot s are the slots from firstChild[s] up to firstChild[s+1].
	firstChild []int
}

// defaultFanout is the least fanout whose tree has two levels below the root.
func defaultFanout(n int) int {
	if n < SmallestTree {
		return n - 1
	}
	m := 2
	for 1+m+m*m < n {
		m++
	}
	return m
}

// NewShape lays out n slots. A fanout of 0 picks the default, and n−1 or more a star.
func NewShape(n, fanout int) *Shape {
	if fanout == 0 {
		fanout = defaultFanout(n)
	}
	s := &Shape{fanout: min(max(fanout, 2), n-1), parent: []int{-1}}
	for level := 0; len(s.parent) < n; s.depth++ {
		width := len(s.parent) - level
		below := min(width*s.fanout, n-len(s.parent))
		for i := range width {
			s.firstChild = append(s.firstChild, len(s.parent))
			share := below / width
			if i < below%width {
				share++
			}
			s.parent = append(s.parent, slices.Repeat([]int{level + i}, share)...)
		}
		level += width
	}
	for len(s.firstChild) <= n {
		s.firstChild = append(s.firstChild, n)
	}
	s.inner = max(1, s.parent[n-1]+1)
	return s
}

// Size is the number of validators.
func (s *Shape) Size() int { return len(s.parent) }

// Fanout is the number of the root's children.
func (s *Shape) Fanout() int { return s.fanout }

// Depth is the number of hops from the root to the farthest leaf.
func (s *Shape) Depth() int { return s.depth }

// Bins splits the positions into disjoint groups, each enough for a tree's inner
// nodes. Views take them in turn, so t faults spoil at most t views in a row
// while t is less than the number of bins: the paper's Optimal Conformity.
func (s *Shape) Bins() [][]int {
	bins := make([][]int, s.Size()/s.inner)
	for b := range bins {
		for i := range s.inner {
			bins[b] = append(bins[b], b*s.inner+i)
		}
	}
	return bins
}

// Root is the position that leads a view.
func (s *Shape) Root(view uint64) int { return s.innerNode(view, 0) }

// NextView is the first view after the given one that a position leads. Those left over from the bins lead none.
func (s *Shape) NextView(after uint64, position int) (uint64, bool) {
	bins := s.Size() / s.inner
	if position < 0 || position >= bins*s.inner {
		return 0, false
	}
	cycle, turn := uint64(bins*s.inner), uint64(position%s.inner*bins+position/s.inner)
	return after + 1 + (turn+cycle-(after+1)%cycle)%cycle, true
}

func (s *Shape) innerNode(view uint64, slot int) int {
	bins := uint64(s.Size() / s.inner)
	turn := int(view / bins % uint64(s.inner))
	return int(view%bins)*s.inner + (turn+slot)%s.inner
}

// Plan is the tree that a view starts with.
func (s *Shape) Plan(view uint64) *Tree {
	order := make([]int, 0, s.Size())
	for slot := range s.inner {
		order = append(order, s.innerNode(view, slot))
	}
	bin := order[0] / s.inner
	for position := range s.Size() {
		if position/s.inner != bin {
			order = append(order, position)
		}
	}
	return newTree(s, order, Revision{})
}
