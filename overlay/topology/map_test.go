package topology

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestPlacingKeepsEveryoneAndPutsOnlyTheFitInside(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 200 {
		n := 7 + random.IntN(60)
		m, unfit := make(Map, n), random.IntN(n)
		for i := range m {
			for range n {
				m[i] = append(m[i], Distance(random.IntN(3000)))
			}
		}
		plan := NewShape(n, 0).Plan(random.Uint64N(100))
		revision, ok := m.Place(plan, func(p int) bool { return p >= unfit })
		if fit := n - unfit; !ok {
			if fit > len(plan.Inner()) {
				t.Fatalf("%d fit of %d were not placed", fit, n)
			}
			continue
		}
		tree, err := plan.Revise(revision)
		if err != nil || tree.Subtree(plan.Root()).Count() != n || slices.ContainsFunc(tree.Inner()[1:], func(p int) bool { return p < unfit }) {
			t.Fatalf("with the first %d of %d unfit, the inner nodes are %v (%v)", unfit, n, tree.Inner(), err)
		}
	}
}

func TestALiarCannotShortenALinkToACorrectValidator(t *testing.T) {
	m := Map{{0, 900, 50}, {0, 0, 0}, nil}
	if m.Between(1, 0) != 900 || m.Between(0, 2) != Unreachable {
		t.Errorf("the distances are %d and %d", m.Between(1, 0), m.Between(0, 2))
	}
}

func TestNextViewIsTheFirstThatAPositionLeads(t *testing.T) {
	for n := 1; n < 45; n++ {
		shape := NewShape(n, 0)
		for after := range uint64(2 * n) {
			for position := range n {
				want, leads := after+1, false
				for ; want <= after+uint64(n); want++ {
					if leads = shape.Root(want) == position; leads {
						break
					}
				}
				if got, ok := shape.NextView(after, position); ok != leads || ok && got != want {
					t.Fatalf("of %d, position %d after view %d: got %d, %t", n, position, after, got, ok)
				}
			}
		}
	}
}
