package consensus

import (
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay"
)

// A State says whether a replica can commit.
type State string

// The states.
const (
	Ready      State = "ready"
	CatchingUp State = "catching_up"
	NoQuorum   State = "no_quorum"
	DiskFull   State = "disk_full"
)

// Status is where a replica stands, by its own account.
type Status struct {
	State       State
	Epoch, View uint64
	Leader      chain.ID
	// Voting is false for an observer, and for a validator that is recovering.
	Voting bool
	// Height is the last committed height.
	Height uint64
	// PendingBytes counts the entries submitted here and not yet committed.
	PendingBytes int
	// Stretch is the number of rounds that the leader allows in flight.
	Stretch int
	// Timeout is how long the leader may now stay silent.
	Timeout time.Duration
	// Absent lists the voters missing from the last commit's certificate.
	Absent []chain.ID
}

// Status reports without asking anyone.
func (r *Replica) Status() Status {
	e, v := r.epoch, r.view
	status := Status{
		State: r.state(), Epoch: e.Epoch, View: v.number, Leader: v.leader, Voting: e.self >= 0 && r.recovery == nil,
		Height: r.blocks.root.Height, PendingBytes: r.pool.own.bytes, Stretch: v.pulse.Stretch, Timeout: r.timing.grown(r.timing.silence()),
	}
	for position, voter := range e.Voters {
		if e.committed != e.anchor && !e.committed.Signers.Has(position) {
			status.Absent = append(status.Absent, voter.ID)
		}
	}
	return status
}

func (r *Replica) state() State {
	e, v := r.epoch, r.view
	present := 0
	for position := range e.Voters {
		if position == e.self || v.Reachable(position) && !v.pulse.Silent.Has(position) {
			present++
		}
	}
	led := r.leading() != nil || v.heard && r.now()-v.heardAt < r.timing.silence()
	switch {
	case r.diskFull:
		return DiskFull
	case r.farBehind() || len(r.catchUp.spans) > 0 && e.self >= 0:
		return CatchingUp
	case r.halted || present < e.quorum || !led || v.number > max(1, e.decided.View):
		return NoQuorum
	case r.recovery != nil || r.missingTooLong() && r.fetching.missing.Height <= commitRank(e.decided).Height:
		return CatchingUp
	}
	return Ready
}

// A Tree is a view's topology, by replica id.
type Tree struct {
	Epoch, View, Revision uint64
	// Mode is "tree", "repaired" or "star".
	Mode                   string
	Root                   chain.ID
	Fanout, Depth, Stretch int
	Bins                   [][]chain.ID
	// Nodes is in order of id.
	Nodes []TreeNode
}

// A TreeNode is one validator's place in a Tree.
type TreeNode struct {
	ID   chain.ID
	Name string
	// Parent is nil at the root.
	Parent   *chain.ID
	Children []chain.ID
	// Silent is set if the root has not heard from it lately.
	Silent bool
}

// Tree is the tree in use. An observer, which is in none, gives the view's plan.
func (r *Replica) Tree() Tree {
	v := r.view
	if v.overlay == nil {
		return r.Plan(v.number)
	}
	tree := r.describe(v.number, v.overlay.Tree())
	for position := range tree.Nodes {
		tree.Nodes[position].Silent = v.pulse.Silent.Has(position)
	}
	return tree
}

// Plan is the tree that a view of this epoch starts with.
func (r *Replica) Plan(view uint64) Tree { return r.describe(view, r.epoch.shape.Plan(view)) }

func (r *Replica) describe(view uint64, t *overlay.Tree) Tree {
	e := r.epoch
	ids := func(positions []int) []chain.ID {
		list := make([]chain.ID, len(positions))
		for i, position := range positions {
			list[i] = e.id(position)
		}
		return list
	}
	tree := Tree{
		Epoch: e.Epoch, View: view, Revision: t.Revision().Number, Mode: "tree", Root: e.id(t.Root()),
		Fanout: t.Shape().Fanout(), Depth: t.Shape().Depth(), Stretch: max(1, r.view.pulse.Stretch),
	}
	if tree.Depth < 2 {
		tree.Mode = "star"
	} else if len(t.Revision().Swaps) > 0 {
		tree.Mode = "repaired"
	}
	for _, bin := range e.shape.Bins() {
		tree.Bins = append(tree.Bins, ids(bin))
	}
	for position, voter := range e.Voters {
		node := TreeNode{ID: voter.ID, Name: voter.Name, Children: ids(t.Children(position))}
		if parent := t.Parent(position); parent >= 0 {
			node.Parent = new(e.id(parent))
		}
		tree.Nodes = append(tree.Nodes, node)
	}
	return tree
}
