package consensus

import (
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/topology"
)

// Status reports without asking anyone.
func (r *Replica) Status() report.Status {
	e, v := r.core.Epoch(), r.core.View()
	status := report.Status{
		State: r.readiness.state(), Epoch: e.Epoch, View: v.Number, Leader: v.Leader, Voting: e.Votes() && !r.core.Recovering(),
		Height: r.core.Height(), PendingBytes: r.mempool.OwnBytes(), Stretch: r.core.Contact().Pulse.Stretch, Timeout: r.core.Timing().Grown(r.core.Timing().Silence()),
	}
	for position, voter := range e.Voters {
		if applied := r.core.Decisions.Applied(); applied != e.Anchor && !applied.Signers.Has(position) {
			status.Absent = append(status.Absent, voter.ID)
		}
	}
	return status
}

// Tree is the tree in use. An observer, which is in none, gives the view's plan.
func (r *Replica) Tree() report.Tree {
	v := r.core.View()
	if v.Overlay == nil {
		return r.Plan(v.Number)
	}
	tree := r.describe(v.Number, v.Overlay.Tree())
	if tree.Depth < 2 && r.core.Timing().Direct() || r.core.Contact().Straight {
		tree.Layout = "direct"
	}
	if r.core.Contact().Named {
		tree.Payload = "everyone"
	}
	if r.core.Contact().Open {
		tree.Votes = "everyone"
	}
	for position := range tree.Nodes {
		tree.Nodes[position].Silent = r.core.Contact().Pulse.Silent.Has(position)
	}
	return tree
}

// Plan is the tree that a view of this epoch starts with.
func (r *Replica) Plan(view uint64) report.Tree {
	return r.describe(view, r.core.Epoch().Shape.Plan(view))
}

func (r *Replica) describe(view uint64, t *topology.Tree) report.Tree {
	e := r.core.Epoch()
	ids := func(positions []int) []chain.ID {
		list := make([]chain.ID, len(positions))
		for i, position := range positions {
			list[i] = e.ID(position)
		}
		return list
	}
	tree := report.Tree{
		Epoch: e.Epoch, View: view, Revision: t.Revision().Number, Mode: "tree", Root: e.ID(t.Root()),
		Fanout: t.Shape().Fanout(), Depth: t.Shape().Depth(), Stretch: max(1, r.core.Contact().Pulse.Stretch),
		Layout: "bins", Payload: "tree", Votes: "tree",
	}
	if tree.Depth < 2 {
		tree.Mode = "star"
	} else if !e.Shape.Plan(view).IsRepair(t.Revision()) {
		tree.Layout = "map"
	} else if len(t.Revision().Swaps) > 0 {
		tree.Mode = "repaired"
	}
	distances := r.pacemaker.Map()
	for _, bin := range e.Shape.Bins() {
		tree.Bins = append(tree.Bins, ids(bin))
	}
	for position, voter := range e.Voters {
		node := report.TreeNode{ID: voter.ID, Name: voter.Name, Children: ids(t.Children(position))}
		if parent := t.Parent(position); parent >= 0 {
			node.Parent = new(e.ID(parent))
			if d := distances.Between(position, parent); d != topology.Unreachable {
				node.RoundTrip = d.Duration()
			}
		}
		tree.Nodes = append(tree.Nodes, node)
	}
	return tree
}
