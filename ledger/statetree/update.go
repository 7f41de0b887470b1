package statetree

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"slices"
	"sync"

	"github.com/kauri-ledger/kauri/internal/chain"
)

// A Version is changes that are not yet committed, and the hashes that they give.
type Version struct {
	// Root is the state root.
	Root chain.Hash
	// Replaced lists, in order, the changed paths that had a leaf before. It may list some that had only lately lost theirs.
	Replaced []Path

	number  uint32
	changes []Leaf
	// steps starts with one that is unused, and then that of the root.
	steps []step
	// kept has the pages that its commit will write again, which so need no second read.
	kept []keptPage
	room *keptRoom
}

type keptPage struct {
	page
	leaves []byte
}

// A keptRoom is enough for the pages that a block of some thousands of changes overflows. Any more are read again.
type keptRoom [2 << 20]byte

var keptRooms = sync.Pool{New: func() any { return new(keptRoom) }}

// keptLeaves gives nil unless the step has kept this very page. An address on the disk is never used twice.
func (v *Version) keptLeaves(s *step, p page) []byte {
	if s == nil || s.kept == 0 || v.kept[s.kept-1].page != p {
		return nil
	}
	return v.kept[s.kept-1].leaves
}

const rootStep = 1

// A step is what a version makes of one position.
type step struct {
	Node
	depth uint8
	// bucket is set if the position was one. A commit may have divided it since.
	bucket bool
	// kept is the number, from 1, of its page among the version's.
	kept  uint16
	below [2]stepRef
}

// A stepRef that is zero, or of a version that has been committed, stands for what is committed.
type stepRef struct{ version, index uint32 }

// versions are those that are pending. Each was made from the one before.
type versions struct {
	pending []*Version
	// first is the number of the first that is pending.
	first uint32
}

// spareSteps holds those of committed versions.
var spareSteps = sync.Pool{New: func() any { return new([]step) }}

func (vs *versions) step(ref stepRef) *step {
	if i := ref.version - vs.first; ref.index != 0 && i < uint32(len(vs.pending)) {
		return &vs.pending[i].steps[ref.index]
	}
	return nil
}

// Update makes a version from the last that is pending, or else from the committed
// tree. It sorts the changes, whose paths must differ, and keeps them.
func (t *Tree) Update(changes []Leaf) (*Version, error) {
	slices.SortFunc(changes, compareLeaves)
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.broken != nil {
		return nil, t.broken
	}
	vs := &t.versions
	v := &Version{number: vs.first + uint32(len(vs.pending)), changes: changes, steps: append(*spareSteps.Get().(*[]step), step{})}
	switch earlier := vs.step(stepRef{v.number - 1, rootStep}); {
	case len(changes) > 0:
		t.twigs.begin(&t.root)
		t.prefetchTwigs(changes)
		u := update{Version: v, tree: t, hashing: newPlan(), replaced: make([]bool, len(changes))}
		if _, err := u.visit(&t.root, place{}, changes, earlier, false); err != nil {
			return nil, err
		}
		if err := u.hash(); err != nil {
			return nil, err
		}
		for i, replaced := range u.replaced {
			if replaced {
				v.Replaced = append(v.Replaced, changes[i].Path)
			}
		}
	case earlier != nil:
		v.steps = append(v.steps, *earlier)
		v.steps[rootStep].kept = 0
	default:
		v.steps = append(v.steps, step{Node: t.root.Node})
	}
	v.Root, vs.pending = v.steps[rootStep].root(), append(vs.pending, v)
	return v, nil
}

func compareLeaves(a, b Leaf) int {
	if order := cmp.Compare(binary.BigEndian.Uint64(a.Path[:]), binary.BigEndian.Uint64(b.Path[:])); order != 0 {
		return order
	}
	return bytes.Compare(a.Path[:], b.Path[:])
}

// Drop gives up a version, and those made from it.
func (t *Tree) Drop(v *Version) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if i := slices.Index(t.versions.pending, v); i >= 0 {
		t.versions.pending = slices.Delete(t.versions.pending, i, len(t.versions.pending))
	}
}

// An update reads the tree as the pending versions leave it. It keeps nothing that points
// into a twig, so that one can be evicted as soon as it has been visited.
type update struct {
	*Version
	tree           *Tree
	hashing        *plan
	merged, merges []Leaf
	// replaced says of each change whether it belongs in Replaced, and visited counts those whose buckets have been visited.
	replaced []bool
	visited  int
	// roomUsed counts the bytes of the pages that are kept.
	roomUsed int
	// warm is set while the positions under visit have been fetched already.
	warm    bool
	touched byte
}

// visit adds the step for a position. earlier is the newest pending step for it, if there is one.
// If blind is set, some pending version has changed what is here, but has no steps this deep.
func (u *update) visit(p *position, at place, changes []Leaf, earlier *step, blind bool) (ref stepRef, err error) {
	t := u.tree
	if p.twig != 0 {
		if err := t.loadTwig(p); err != nil {
			return ref, err
		}
	}
	ref = stepRef{u.number, uint32(len(u.steps))}
	u.steps = append(u.steps, step{depth: uint8(at.depth), bucket: p.kind == bucketKind})
	switch {
	case p.kind == bucketKind:
		u.visitBucket(p, at, changes, earlier != nil || blind)
	case !u.warm && len(changes) <= fetchedAtOnce:
		u.touched += t.fetch(p, at.depth, changes)
		u.warm = true
		err = u.visitFork(ref.index, p, at, changes, earlier, blind)
		u.warm = false
	default:
		err = u.visitFork(ref.index, p, at, changes, earlier, blind)
	}
	if p.twig != 0 && err == nil {
		err = t.evictTwigs()
	}
	return ref, err
}

func (u *update) visitFork(index uint32, p *position, at place, changes []Leaf, earlier *step, blind bool) (err error) {
	blind = blind || earlier != nil && earlier.bucket
	children := u.tree.children(p)
	for side, part := range sides(changes, at.depth) {
		var ref stepRef
		if earlier != nil {
			ref = earlier.below[side]
		}
		// Until it is hashed, a step holds the node of a child that has no step in this version.
		switch below := u.tree.versions.step(ref); {
		case len(part) > 0 || blind:
			if ref, err = u.visit(&children[side], at.child(side), part, below, blind); err != nil {
				return err
			}
		case below != nil:
			u.steps[index].Node = below.Node
		default:
			ref, u.steps[index].Node = stepRef{}, children[side].Node
		}
		u.steps[index].below[side] = ref
	}
	return nil
}

func (u *update) visitBucket(p *position, at place, changes []Leaf, changedEarlier bool) {
	merge := func(newer []Leaf) { u.merged, u.merges = overlay(u.merges[:0], u.merged, newer), u.merged }
	u.merged = u.tree.appendWaiting(u.merged[:0], p)
	if changedEarlier {
		for _, v := range u.tree.versions.pending {
			merge(at.within(v.changes))
		}
	}
	replaced := u.replaced[u.visited:][:len(changes)]
	u.visited += len(changes)
	for i := range u.merged {
		if at, found := slices.BinarySearchFunc(changes, u.merged[i], compareLeaves); found {
			replaced[at] = true
		}
	}
	merge(changes)
	job := u.hashing.addBucket(nil, p.page, u.merged)
	job.sought, job.found = changes, replaced
	if size := p.page.size(); len(changes) > 0 && len(u.merged) > waitingLeaves && p.page.onDisk() && u.roomUsed+size <= len(keptRoom{}) {
		if u.room == nil {
			u.room = keptRooms.Get().(*keptRoom)
		}
		job.keep, u.roomUsed = u.room[u.roomUsed:][:size], u.roomUsed+size
		u.kept = append(u.kept, keptPage{p.page, job.keep})
		u.steps[len(u.steps)-1].kept = uint16(len(u.kept))
	}
}

// hash completes the plan, now that the steps have stopped moving, and runs it.
func (u *update) hash() error {
	buckets := u.hashing.buckets
	for i := rootStep; i < len(u.steps); i++ {
		s := &u.steps[i]
		if s.bucket {
			buckets[0].out, buckets = &s.Node, buckets[1:]
			continue
		}
		children := [2]*Node{&s.Node, &s.Node}
		for side, ref := range s.below {
			if ref.index != 0 && ref.version == u.number {
				children[side] = &u.steps[ref.index].Node
			}
		}
		u.hashing.addFork(int(s.depth), forkJob{&s.Node, children[0], children[1]})
	}
	return u.hashing.run(&u.tree.pages)
}
