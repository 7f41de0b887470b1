package topology

import (
	"errors"
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
)

// A Tree places every validator, by position, in a Shape. It never changes.
type Tree struct {
	shape    *Shape
	revision Revision
	order    []int // the position in each slot
	slot     []int // the slot of each position
}

func newTree(shape *Shape, order []int, revision Revision) *Tree {
	t := &Tree{shape: shape, revision: revision, order: order, slot: make([]int, len(order))}
	for slot, position := range order {
		t.slot[position] = slot
	}
	return t
}

// Shape is the tree's layout.
func (t *Tree) Shape() *Shape { return t.shape }

// Revision is how the tree differs from its view's plan.
func (t *Tree) Revision() Revision { return t.revision }

// Root is the leader's position.
func (t *Tree) Root() int { return t.order[0] }

// Inner lists the root and the other nodes that have children.
func (t *Tree) Inner() []int { return t.order[:t.shape.inner] }

// Leaves lists the nodes that have no children.
func (t *Tree) Leaves() []int { return t.order[t.shape.inner:] }

// Slot is a validator's place in the Shape.
func (t *Tree) Slot(position int) int { return t.slot[position] }

// Parent gives −1 for the root.
func (t *Tree) Parent(position int) int {
	if position == t.Root() {
		return -1
	}
	return t.order[t.shape.parent[t.slot[position]]]
}

// Children must not be changed by the caller.
func (t *Tree) Children(position int) []int {
	slot := t.slot[position]
	return t.order[t.shape.firstChild[slot]:t.shape.firstChild[slot+1]]
}

// Subtree is a node and all beneath it.
func (t *Tree) Subtree(position int) bitmap.Set {
	var set bitmap.Set
	for queue := []int{position}; len(queue) > 0; queue = append(queue[1:], t.Children(queue[0])...) {
		set.Add(queue[0])
	}
	return set
}

// Covers reports whether every signer is in the subtree of top.
func (t *Tree) Covers(top int, signers bitmap.Set) bool {
	if !signers.Below(len(t.order)) {
		return false
	}
	for signer := range signers.All() {
		slot := t.slot[signer]
		for slot > t.slot[top] {
			slot = t.shape.parent[slot]
		}
		if slot != t.slot[top] {
			return false
		}
	}
	return true
}

// Height is the number of hops down to the farthest leaf. First children have the deepest subtrees.
func (t *Tree) Height(position int) int {
	if children := t.Children(position); len(children) > 0 {
		return 1 + t.Height(children[0])
	}
	return 0
}

// A Revision is the root's change to its view's plan. Every wave carries the one
// that it travels by, so no replica can be left on an old tree.
type Revision struct {
	Number uint64
	Star   bool
	Swaps  []Swap
}

// A Swap exchanges two places: in a repair, those of an inner node and a leaf.
type Swap struct{ Out, In int }

var errBadRevision = errors.New("the revision moves the root, or a validator that does not exist")

// Revise applies a revision to a plan.
func (t *Tree) Revise(r Revision) (*Tree, error) {
	shape := t.shape
	if r.Star {
		shape = NewShape(shape.Size(), shape.Size()-1)
	}
	revised := newTree(shape, slices.Clone(t.order), r)
	for _, s := range r.Swaps {
		if max(s.Out, s.In) >= shape.Size() || s.Out == t.Root() || s.In == t.Root() {
			return nil, errBadRevision
		}
		revised.swap(s)
	}
	return revised, nil
}

// swap is only for a tree that is being made.
func (t *Tree) swap(s Swap) {
	out, in := t.slot[s.Out], t.slot[s.In]
	t.order[out], t.order[in] = s.In, s.Out
	t.slot[s.Out], t.slot[s.In] = in, out
}

// IsRepair reports whether a revision of this plan only swaps inner nodes for leaves, as a placement by the map does not.
func (t *Tree) IsRepair(r Revision) bool {
	return !slices.ContainsFunc(r.Swaps, func(s Swap) bool { return t.slot[s.Out] >= t.shape.inner || t.slot[s.In] < t.shape.inner })
}

// SamePlaces reports whether both revisions give the same tree.
func (r Revision) SamePlaces(o Revision) bool {
	return r.Star == o.Star && slices.Equal(r.Swaps, o.Swaps)
}

// Append encodes the revision.
func (r Revision) Append(b []byte) []byte {
	b = wire.Uvarint(wire.Bool(wire.Uvarint(b, r.Number), r.Star), uint64(len(r.Swaps)))
	for _, s := range r.Swaps {
		b = wire.Uvarint(wire.Uvarint(b, uint64(s.Out)), uint64(s.In))
	}
	return b
}

// ReadRevision decodes a revision.
func ReadRevision(r *wire.Reader) Revision {
	revision := Revision{Number: r.Uvarint(), Star: r.Bool()}
	for range r.Count(bitmap.MaxPositions) {
		revision.Swaps = append(revision.Swaps, Swap{r.Int(bitmap.MaxPositions), r.Int(bitmap.MaxPositions)})
	}
	return revision
}
