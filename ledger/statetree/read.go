package statetree

import "sync"

// A reader walks the committed tree, and changes nothing in it. So a flood of reads
// holds up no other, and evicts nothing that writes need.
type reader struct {
	tree *Tree
	// in holds what is under the position that the walk has reached.
	in *arena
	// borrowed holds the last twig that was read from the disk.
	borrowed     arena
	borrowedRoot position
	room         pageRoom
	record       []byte
	changes      []Leaf
	leaves       []Node
}

var readers = sync.Pool{New: func() any { return new(reader) }}

func (t *Tree) read(do func(*reader) error) error {
	t.mu.RLock()
	defer t.mu.RUnlock()
	if t.broken != nil {
		return t.broken
	}
	r := readers.Get().(*reader)
	defer readers.Put(r)
	r.tree, r.in = t, &t.arena
	err := do(r)
	r.tree, r.in = nil, nil
	return err
}

// enter gives a position that is a bucket or a fork.
func (r *reader) enter(p *position) (_ *position, err error) {
	if p.kind != evictedKind {
		return p, nil
	}
	r.borrowed.release(&r.borrowedRoot)
	r.in, r.borrowedRoot = &r.borrowed, position{Node: p.Node}
	r.record, err = r.in.readTwig(&r.borrowedRoot, r.tree.pages.disk, r.tree.twigs.of(p).record, r.record)
	return &r.borrowedRoot, err
}

// descend goes towards a path, and shows passed each sibling. It stops at a bucket,
// or sooner at a node that shows whether the path is there.
func (r *reader) descend(path *Path, passed func(*Node)) (p *position, err error) {
	p = &r.tree.root
	for depth := 0; p.leadsTo(path); depth++ {
		if p, err = r.enter(p); err != nil || p.kind == bucketKind {
			break
		}
		children, side := r.in.children(p), path.bit(depth)
		if p = &children[side]; passed != nil && !children[1-side].isEmpty() {
			passed(&children[1-side].Node)
		}
	}
	return p, err
}

// leadsTo reports whether the node has several leaves, among which path would be.
func (n *Node) leadsTo(path *Path) bool { return n.Bits < pathBits && !n.isEmpty() && n.covers(path) }

// leavesOf is valid until it is called again.
func (r *reader) leavesOf(bucket *position) ([]Node, error) {
	page, err := r.tree.pages.read(&r.room, bucket.page)
	r.changes = r.in.appendWaiting(r.changes[:0], bucket)
	r.leaves = appendLeaves(r.leaves[:0], page, r.changes)
	return r.leaves, err
}

// Has reports whether the committed tree has a leaf at path.
func (t *Tree) Has(path Path) (has bool, err error) {
	err = t.read(func(r *reader) error {
		p, err := r.descend(&path, nil)
		if err != nil || !p.leadsTo(&path) {
			has = p.Bits == pathBits && p.Prefix == path
			return err
		}
		r.changes = r.in.appendWaiting(r.changes[:0], p)
		for i := range r.changes {
			if r.changes[i].Path == path {
				has = !r.changes[i].removes()
				return nil
			}
		}
		page, err := t.pages.read(&r.room, p.page)
		has = holds(page, &path)
		return err
	})
	return has, err
}

// Prove gives the cut of the committed tree towards path.
func (t *Tree) Prove(path Path) (cut Cut, err error) {
	err = t.read(func(r *reader) error {
		p, err := r.descend(&path, func(sibling *Node) { cut = append(cut, *sibling) })
		if err != nil || !p.leadsTo(&path) {
			cut = append(cut, p.Node)
			return err
		}
		leaves, err := r.leavesOf(p)
		if err != nil {
			return err
		}
		if len(leaves) == 0 {
			return ErrInconsistent
		}
		var top Node
		if cut, top = cutLeaves(cut, leaves, &path); top != p.Node {
			return ErrInconsistent
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return cut, nil
}

// cutLeaves continues a cut through one or more sorted leaves, which it uses up, and gives their node.
func cutLeaves(cut Cut, leaves []Node, path *Path) (_ Cut, top Node) {
	if top.span(&leaves[0].Prefix, &leaves[len(leaves)-1].Prefix); len(leaves) == 1 || !top.covers(path) {
		top = *fold(leaves)
		return append(cut, top), top
	}
	i, side := halve(leaves), path.bit(int(top.Bits))
	halves := [2][]Node{leaves[:i], leaves[i:]}
	var children [2]Node
	children[1-side] = *fold(halves[1-side])
	cut, children[side] = cutLeaves(append(cut, children[1-side]), halves[side], path)
	top.join(&children[0], &children[1])
	return cut, top
}

// fold hashes one or more sorted leaves in place, into the first.
func fold(leaves []Node) *Node {
	if len(leaves) > 1 {
		i := halve(leaves)
		leaves[0].join(fold(leaves[:i]), fold(leaves[i:]))
	}
	return &leaves[0]
}

// halve splits two or more sorted leaves at the first bit where they differ.
func halve(leaves []Node) int {
	at, i := shared(&leaves[0].Prefix, &leaves[len(leaves)-1].Prefix), 1
	for leaves[i].Prefix.bit(at) == 0 {
		i++
	}
	return i
}
