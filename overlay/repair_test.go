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

func TestTheRootSwapsOutAnInnerNodeWhoseChildrenAreCutOff(t *testing.T) {
	shape := topology.NewShape(31, 5)
	root := newTestNode(t, shape, shape.Root(1), nil)
	root.Disseminate(nil, nil)
	for failure := range 4 {
		cutter := root.tree.Inner()[1]
		if root.reportFor(testSilence, cutter); len(root.tree.Children(cutter)) > 0 || root.tree.Revision().Star {
			t.Fatalf("after failure %d of %d, the tree is %+v", failure, cutter, root.tree.Revision())
		}
	}
	if root.reportFor(firstSlowBackoff*testSilence, nobody); len(root.tree.Revision().Swaps) > 0 {
		t.Error("the root never goes back to its plan")
	}
}
