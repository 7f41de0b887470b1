package consensus

import (
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/topology"
)

// Status reports without asking anyone.
func (r *Replica) Status() report.Status {
	e, v := r.epoch, r.view
	status := report.Status{
		State: r.readiness.state(), Epoch: e.Epoch, View: v.number, Leader: v.leader, Voting: e.self >= 0 && !r.recovering,
		Height: r.blocks.root.Height, PendingBytes: r.pool.ownBytes(), Stretch: r.contact.pulse.Stretch, Timeout: r.timing.grown(r.timing.silence()),
	}
	for position, voter := range e.Voters {
		if applied := r.decisions.applied; applied != e.anchor && !applied.Signers.Has(position) {
			status.Absent = append(status.Absent, voter.ID)
		}
	}
	return status
}

// Tree is the tree in use. An observer, which is in none, gives the view's plan.
func (r *Replica) Tree() report.Tree {
	v := r.view
	if v.overlay == nil {
		return r.Plan(v.number)
	}
	tree := r.describe(v.number, v.overlay.Tree())
	if tree.Depth < 2 && r.timing.direct() || r.contact.straight {
		tree.Layout = "direct"
	}
	if r.contact.named {
		tree.Payload = "everyone"
	}
	if r.contact.open {
		tree.Votes = "everyone"
	}
	for position := range tree.Nodes {
		tree.Nodes[position].Silent = r.contact.pulse.Silent.Has(position)
	}
	return tree
}

// Plan is the tree that a view of this epoch starts with.
func (r *Replica) Plan(view uint64) report.Tree { return r.describe(view, r.epoch.shape.Plan(view)) }

func (r *Replica) describe(view uint64, t *topology.Tree) report.Tree {
	e := r.epoch
	ids := func(positions []int) []chain.ID {
		list := make([]chain.ID, len(positions))
		for i, position := range positions {
			list[i] = e.id(position)
		}
		return list
	}
	tree := report.Tree{
		Epoch: e.Epoch, View: view, Revision: t.Revision().Number, Mode: "tree", Root: e.id(t.Root()),
		Fanout: t.Shape().Fanout(), Depth: t.Shape().Depth(), Stretch: max(1, r.contact.pulse.Stretch),
		Layout: "bins", Payload: "tree", Votes: "tree",
	}
	if tree.Depth < 2 {
		tree.Mode = "star"
	} else if !e.shape.Plan(view).IsRepair(t.Revision()) {
		tree.Layout = "map"
	} else if len(t.Revision().Swaps) > 0 {
		tree.Mode = "repaired"
	}
	distances := r.surveyor.chart()
	for _, bin := range e.shape.Bins() {
		tree.Bins = append(tree.Bins, ids(bin))
	}
	for position, voter := range e.Voters {
		node := report.TreeNode{ID: voter.ID, Name: voter.Name, Children: ids(t.Children(position))}
		if parent := t.Parent(position); parent >= 0 {
			node.Parent = new(e.id(parent))
			if d := distances.Between(position, parent); d != topology.Unreachable {
				node.RoundTrip = d.Duration()
			}
		}
		tree.Nodes = append(tree.Nodes, node)
	}
	return tree
}
