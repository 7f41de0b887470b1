package statetree

// readTwigs visits the twigs in order while commits go on, so each is seen as some commit left it.
// It calls between with no lock held.
func (t *Tree) readTwigs(visit func(r *reader, root *position) error, between func() error) (err error) {
	for from, more := (Path{}), true; more && err == nil; {
		err = t.read(func(r *reader) error {
			p, at := t.twigAt(&from)
			from, more = at.next()
			p, err := r.enter(p)
			if err != nil {
				return err
			}
			return visit(r, p)
		})
		if err == nil {
			err = between()
		}
	}
	return err
}

// Check reads every record, and hashes all that is in it again. It calls between now and then, and stops at its error.
func (t *Tree) Check(between func() error) error {
	return t.readTwigs(func(r *reader, root *position) error {
		var stored, computed []*Node
		hashing := newPlan()
		var visit func(p *position, depth int) *Node
		visit = func(p *position, depth int) *Node {
			out := new(Node)
			if stored, computed = append(stored, &p.Node), append(computed, out); p.kind == bucketKind {
				hashing.addBucket(out, p.page, r.in.appendWaiting(r.changes[:0], p))
			} else {
				children := r.in.children(p)
				hashing.addFork(depth, forkJob{out, visit(&children[0], depth+1), visit(&children[1], depth+1)})
			}
			return out
		}
		visit(root, 0)
		err := hashing.run(&t.pages)
		for i := range stored {
			if err == nil && *stored[i] != *computed[i] {
				err = ErrInconsistent
			}
		}
		return err
	}, between)
}
