package statetree

import (
	"cmp"
	"encoding/binary"
	"errors"
	"slices"
	"sort"
)

// committedAtOnce bounds the twigs that a commit keeps in memory beyond the budget.
const committedAtOnce = 512

// Commit makes v, which is the first version that is pending, the committed tree. After an error the tree is of no more use.
func (t *Tree) Commit(v *Version) error { return t.commit(v, false) }

func (t *Tree) commit(v *Version, loading bool) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	vs := &t.versions
	if len(vs.pending) == 0 || vs.pending[0] != v {
		return errors.New("the version of the state tree is not the next to commit")
	}
	c := commit{tree: t, version: v, pageLeaves: pageLeaves}
	// Loading goes in order, and would give all the small pages to the first paths.
	if !loading && t.memoryIsAmple() {
		c.pageLeaves = smallPageLeaves
	}
	for changes := range slices.Chunk(v.changes, committedAtOnce) {
		if t.broken == nil {
			t.broken = c.run(changes)
		}
	}
	vs.pending, vs.first = slices.Delete(vs.pending, 0, 1), vs.first+1
	spareSteps.Put(new(v.steps[:0]))
	if v.room != nil {
		keptRooms.Put(v.room)
	}
	v.steps, v.changes, v.kept, v.room = nil, nil, nil, nil
	return t.broken
}

// loadedAtOnce bounds the steps that loading holds.
const loadedAtOnce = 1 << 13

// Load commits changes, of which the last to a path counts, to a tree that has no version
// pending. The more there are in a call, the less each costs.
func (t *Tree) Load(changes []Leaf) error {
	// The start of each path is sorted with its index, since to fetch it for each comparison would miss the processor's cache.
	type rank struct {
		start uint64
		index int
	}
	order := make([]rank, len(changes))
	for i := range order {
		order[i] = rank{binary.BigEndian.Uint64(changes[i].Path[:]), i}
	}
	slices.SortFunc(order, func(a, b rank) int {
		if a.start != b.start {
			return cmp.Compare(a.start, b.start)
		}
		return cmp.Or(compareLeaves(changes[a.index], changes[b.index]), a.index-b.index)
	})
	sorted := make([]Leaf, 0, min(len(changes), loadedAtOnce))
	for ranks := range slices.Chunk(order, loadedAtOnce) {
		sorted = sorted[:0]
		for _, r := range ranks {
			i := r.index
			if n := len(sorted); n > 0 && sorted[n-1].Path == changes[i].Path {
				sorted = sorted[:n-1]
			}
			sorted = append(sorted, changes[i])
		}
		v, err := t.Update(sorted)
		if err == nil {
			err = t.commit(v, true)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// A commit copies a version's hashes into the tree, and hashes what is deeper than its steps.
type commit struct {
	tree    *Tree
	version *Version
	hashing *plan
	// pageLeaves is the most that it puts in a page.
	pageLeaves int
	// divided is set once a bucket of the twig under apply has been.
	divided         bool
	waiting, merged []Leaf
	leaves          []Node
	room            pageRoom
	touched         byte
}

func (c *commit) run(changes []Leaf) error {
	c.hashing = newPlan()
	for some := range slices.Chunk(changes, fetchedAtOnce) {
		c.touched += c.tree.fetch(&c.tree.root, 0, some)
	}
	if err := c.apply(&c.tree.root, 0, changes, &c.version.steps[rootStep]); err != nil {
		return err
	}
	if err := c.hashing.run(&c.tree.pages); err != nil {
		return err
	}
	return c.tree.evictTwigs()
}

func (c *commit) apply(p *position, depth int, changes []Leaf, s *step) (err error) {
	t := c.tree
	if p.twig != 0 {
		if err := t.loadTwig(p); err != nil {
			return err
		}
		t.twigs.of(p).changed, c.divided = true, false
	}
	if p.kind == bucketKind {
		err = c.applyToBucket(p, depth, changes, s)
	} else {
		for side, part := range sides(changes, depth) {
			var below *step
			if s != nil && !s.bucket && len(part) > 0 {
				below = &c.version.steps[s.below[side].index]
			}
			if len(part) > 0 && err == nil {
				err = c.apply(&t.children(p)[side], depth+1, part, below)
			}
		}
	}
	if s != nil {
		p.Node = s.Node
	} else {
		c.hash(p, depth)
	}
	if p.twig != 0 && c.divided {
		t.splitTwig(p)
	}
	return err
}

func (c *commit) hash(p *position, depth int) {
	if p.kind == bucketKind {
		c.waiting = c.tree.appendWaiting(c.waiting[:0], p)
		c.hashing.addBucket(&p.Node, p.page, c.waiting)
		return
	}
	children := c.tree.children(p)
	c.hashing.addFork(depth, forkJob{&p.Node, &children[0].Node, &children[1].Node})
}

func (c *commit) applyToBucket(p *position, depth int, changes []Leaf, s *step) (err error) {
	t := c.tree
	c.waiting = t.appendWaiting(c.waiting[:0], p)
	if c.merged = overlay(c.merged[:0], c.waiting, changes); len(c.merged) <= waitingLeaves {
		t.setWaiting(p, c.merged)
		return nil
	}
	page := c.version.keptLeaves(s, p.page)
	if page == nil {
		if page, err = t.pages.read(&c.room, p.page); err != nil {
			return err
		}
	}
	c.leaves = appendLeaves(c.leaves[:0], page, c.merged)
	t.setWaiting(p, nil)
	t.pages.release(p.page)
	return c.fill(p, depth, c.leaves)
}

// fill puts sorted leaves in a bucket, which it divides until they fit.
func (c *commit) fill(p *position, depth int, leaves []Node) (err error) {
	if len(leaves) <= c.pageLeaves {
		p.page, err = c.tree.pages.write(leaves)
		return err
	}
	c.divided = true
	children := c.tree.divide(p)
	i := sort.Search(len(leaves), func(i int) bool { return leaves[i].Prefix.bit(depth) == 1 })
	for side, part := range [2][]Node{leaves[:i], leaves[i:]} {
		if err := c.fill(&children[side], depth+1, part); err != nil {
			return err
		}
		c.hash(&children[side], depth+1)
	}
	return nil
}
