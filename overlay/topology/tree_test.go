package topology

import (
	"math/bits"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
)

func TestDefaultShapesAreThePapers(t *testing.T) {
	for _, want := range []struct{ n, fanout, depth, bins int }{
		{1, 0, 0, 1}, {2, 1, 1, 2}, {6, 5, 1, 6}, {7, 2, 2, 2}, {13, 3, 2, 3}, {100, 10, 2, 9}, {200, 14, 2, 13}, {400, 20, 2, 19}, {421, 20, 2, 20},
	} {
		if s := NewShape(want.n, 0); s.Fanout() != want.fanout || s.Depth() != want.depth || len(s.Bins()) != want.bins {
			t.Errorf("N = %d has fanout %d, depth %d and %d bins; want %+v", want.n, s.Fanout(), s.Depth(), len(s.Bins()), want)
		}
	}
}

func TestEveryPlanIsABalancedTreeFromOneBin(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 1500 {
		n := 1 + random.IntN(1+random.IntN(430))
		shape, view := NewShape(n, random.IntN(min(n, 25)+1)), random.Uint64N(1000)
		tree, bins := shape.Plan(view), shape.Bins()
		if tree.Root() != shape.Root(view) || tree.Subtree(tree.Root()).Count() != n || tree.Height(tree.Root()) != shape.Depth() {
			t.Fatalf("N = %d, fanout %d: the root does not reach everyone in %d hops", n, shape.Fanout(), shape.Depth())
		}
		if inner := slices.Sorted(slices.Values(tree.Inner())); !slices.Equal(inner, bins[view%uint64(len(bins))]) {
			t.Fatalf("N = %d, view %d: inner nodes %v are not its bin", n, view, inner)
		}
		for level := []int{tree.Root()}; len(level) > 0; {
			var below, counts []int
			for _, node := range level {
				children := tree.Children(node)
				below, counts = append(below, children...), append(counts, len(children))
				if slices.ContainsFunc(children, func(child int) bool { return tree.Parent(child) != node }) ||
					n > 1 && (len(children) > 0) != slices.Contains(tree.Inner(), node) {
					t.Fatalf("N = %d, fanout %d: node %d and its children disagree", n, shape.Fanout(), node)
				}
			}
			if slices.Max(counts) > shape.Fanout() || slices.Max(counts)-slices.Min(counts) > 1 {
				t.Fatalf("N = %d, fanout %d: a level's nodes have %v children", n, shape.Fanout(), counts)
			}
			level = below
		}
	}
}

// faultSets gives every set of up to most positions for a small n, and a sample for a large one.
func faultSets(n, most int) (sets []bitmap.Set) {
	if n <= 16 {
		for mask := range 1 << n {
			if bits.OnesCount(uint(mask)) <= most {
				sets = append(sets, bitmap.Set{byte(mask), byte(mask >> 8)})
			}
		}
		return sets
	}
	random := rand.New(rand.NewPCG(2, uint64(n)))
	bins := NewShape(n, 0).Bins()
	for i := range 200 {
		faults := 1 + random.IntN(most)
		positions := random.Perm(n)[:faults]
		for b := 0; i%2 == 0 && b < faults; b++ {
			// The worst case spoils a different bin with each fault.
			bin := bins[(i+b)%len(bins)]
			positions[b] = bin[random.IntN(len(bin))]
		}
		sets = append(sets, bitmap.Of(positions...))
	}
	return sets
}

func TestOptimalConformity(t *testing.T) {
	for _, n := range []int{7, 13, 100, 400} {
		shape := NewShape(n, 0)
		var inner []bitmap.Set
		for view := range uint64(n + len(shape.Bins())) {
			inner = append(inner, bitmap.Of(shape.Plan(view).Inner()...))
		}
		for _, faulty := range faultSets(n, len(shape.Bins())-1) {
			for first := range n {
				if !slices.ContainsFunc(inner[first:first+faulty.Count()+1], func(s bitmap.Set) bool { return !s.Overlaps(faulty) }) {
					t.Fatalf("N = %d, faults %v: no robust tree in %d views from %d", n, slices.Collect(faulty.All()), faulty.Count()+1, first)
				}
			}
		}
	}
}

func TestAnyFPlusOneViewsHaveDifferentRoots(t *testing.T) {
	for n := 1; n <= 130; n++ {
		for _, fanout := range []int{0, 2, 3, 5, n} {
			shape, f := NewShape(n, fanout), chain.Faults(n)
			for first := range uint64(n) {
				var roots bitmap.Set
				for view := first; view <= first+uint64(f); view++ {
					roots.Add(shape.Root(view))
				}
				if roots.Count() != f+1 {
					t.Fatalf("N = %d, fanout %d: views from %d have %d roots, not %d", n, fanout, first, roots.Count(), f+1)
				}
			}
		}
	}
}

func TestRevisionsKeepTheRootAndEveryone(t *testing.T) {
	plan := NewShape(13, 3).Plan(1)
	out, in := plan.Inner()[1], plan.Children(plan.Inner()[2])[0]
	repaired, err := plan.Revise(Revision{Swaps: []Swap{{out, in}}})
	if err != nil || repaired.Parent(in) != plan.Root() || len(repaired.Children(out)) != 0 || repaired.Subtree(plan.Root()).Count() != 13 {
		t.Errorf("the swap gave %v (%v)", repaired, err)
	}
	if star, err := plan.Revise(Revision{Star: true}); err != nil || len(star.Children(plan.Root())) != 12 {
		t.Errorf("the star is %v (%v)", star, err)
	}
	for _, bad := range []Swap{{plan.Root(), in}, {out, plan.Root()}, {out, 13}} {
		if _, err := plan.Revise(Revision{Swaps: []Swap{bad}}); err == nil {
			t.Errorf("swap %v was accepted", bad)
		}
	}
}
