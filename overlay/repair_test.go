package overlay

import (
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/overlay/topology"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

// reportFor has everyone report to the root for a while. The children of one node say that they are cut off.
func (n *testNode) reportFor(d time.Duration, cutter int) {
	n.now += d
	for position := range n.Shape.Size() {
		n.Heard(position, waves.Report{CutOff: position != n.Self && n.tree.Parent(position) == cutter})
	}
	n.Tick()
}

// Each stand-in cuts its children off in turn. They are too few to call for a star, and leaves never run out.
func TestTheRootTriesAStarAfterSwapsFailInARow(t *testing.T) {
	for name, c := range map[string]struct {
		gap    time.Duration
		starAt int
	}{
		"in a row":  {gap: testSilence, starAt: 3},
		"far apart": {gap: (firstBackoff + 1) * testSilence},
	} {
		t.Run(name, func(t *testing.T) {
			shape := topology.NewShape(31, 5)
			root := newTestNode(t, shape, shape.Root(1), nil)
			root.Disseminate(nil, nil)
			for failure := 1; failure <= 4; failure++ {
				cutter := root.tree.Inner()[1]
				root.reportFor(c.gap, cutter)
				if star := root.tree.Revision().Star; star != (failure == c.starAt) {
					t.Fatalf("after failure %d the tree is %+v", failure, root.tree.Revision())
				} else if star {
					break
				}
				if len(root.tree.Children(cutter)) > 0 {
					t.Fatalf("after failure %d, %d is still an inner node", failure, cutter)
				}
			}
			if root.reportFor(firstSlowBackoff*testSilence, nobody); root.tree.Revision().Star {
				t.Error("the root never goes back to a tree")
			}
		})
	}
}
