package statetree

import "math"

// A record is where something is on the disk. Its size is 0 if it is not there.
type record struct {
	address uint64
	size    int
}

// A twig is the part of the tree that is read, cached and written as one.
type twig struct {
	root *position
	// record holds it, unless it has changed since. So do the next two fields.
	record record
	// oldest is the lowest address that it uses, and pageBytes the size of its pages.
	oldest    uint64
	pageBytes int64
	changed   bool
	// used spares it the next time that it could be evicted.
	used bool
}

// twigs keeps those in memory within a budget, by the clock algorithm.
type twigs struct {
	all []twig
	// cached numbers those in memory, and hand is the index in it of the next to go.
	cached []uint32
	hand   int
	budget int64
	// encoded is room for one record.
	encoded []byte
}

func (ts *twigs) of(root *position) *twig { return &ts.all[root.twig-1] }

func (ts *twigs) add(w twig) {
	ts.all = append(ts.all, w)
	if w.root.twig = uint32(len(ts.all)); w.root.kind != evictedKind {
		ts.cached = append(ts.cached, w.root.twig)
	}
}

// begin gives a zero Tree its twig.
func (ts *twigs) begin(root *position) {
	if len(ts.all) == 0 {
		ts.add(twig{root: root, changed: true})
	}
}

// splitTwig moves forks from a twig that has changed to the top, until what is under each is small enough.
func (t *Tree) splitTwig(root *position) {
	buckets := 0
	if t.eachBucket(root, func(*position) { buckets++ }); buckets <= twigBuckets {
		return
	}
	left, right := &t.children(root)[0], &t.children(root)[1]
	t.twigs.of(root).root, left.twig, root.twig = left, root.twig, 0
	t.twigs.add(twig{root: right, changed: true})
	t.splitTwig(left)
	t.splitTwig(right)
}

func (t *Tree) loadTwig(root *position) (err error) {
	ts := &t.twigs
	if ts.of(root).used = true; root.kind != evictedKind {
		return nil
	}
	if ts.encoded, err = t.readTwig(root, t.pages.disk, ts.of(root).record, ts.encoded); err == nil {
		ts.cached = append(ts.cached, root.twig)
	}
	return err
}

// prefetchTwigs lets the disk read together the twigs that sorted changes will need.
func (t *Tree) prefetchTwigs(changes []Leaf) {
	if len(t.twigs.cached) == len(t.twigs.all) {
		return
	}
	for len(changes) > 0 {
		root, at := t.twigAt(&changes[0].Path)
		if w := t.twigs.of(root); root.kind == evictedKind {
			t.pages.disk.Prefetch(w.record.address, w.record.size)
		}
		changes = changes[len(at.within(changes)):]
	}
}

// twigOverhead is the memory of a twig outside the arena, with the slack of the slices that hold it.
const twigOverhead = 80

func (t *Tree) memory() int64 { return t.bytes() + twigOverhead*int64(len(t.twigs.all)) }

// memoryIsAmple reports whether all the twigs would take under a third of the budget.
func (t *Tree) memoryIsAmple() bool {
	const usualTwigBytes, budgetWithNoDisk = 5500, 64 << 20
	budget := t.twigs.budget
	if t.pages.disk == nil {
		budget = budgetWithNoDisk
	}
	return usualTwigBytes*int64(len(t.twigs.all)) < budget/3
}

// evictTwigs waits until Save has moved the pages that are held in memory. To move
// them here could stall a commit for long, and would free those that a plan has yet to read.
func (t *Tree) evictTwigs() error {
	if t.pages.disk == nil || t.pages.heldBytes > 0 {
		return nil
	}
	for ts := &t.twigs; len(ts.cached) > 0 && t.memory() > ts.budget; ts.hand++ {
		ts.hand %= len(ts.cached)
		w := &ts.all[ts.cached[ts.hand]-1]
		if w.used {
			w.used = false
			continue
		}
		if err := t.writeTwig(w, 0); err != nil {
			return err
		}
		t.release(w.root)
		last := len(ts.cached) - 1
		w.root.kind, w.root.page = evictedKind, page{}
		ts.cached[ts.hand], ts.cached = ts.cached[last], ts.cached[:last]
	}
	return nil
}

// writeTwig leaves all of a twig on the disk, and none of it below an address. If the twig must be written, it is in memory.
func (t *Tree) writeTwig(w *twig, lowest uint64) (err error) {
	if !w.changed && w.oldest >= lowest {
		return nil
	}
	w.changed, w.oldest, w.pageBytes = true, math.MaxUint64, 0
	t.eachBucket(w.root, func(bucket *position) {
		if p := bucket.page; err == nil && (p.held || p.onDisk() && p.address() < lowest) {
			err = t.movePage(bucket)
		}
		if p := bucket.page; p.onDisk() {
			w.oldest, w.pageBytes = min(w.oldest, p.address()), w.pageBytes+int64(p.size())
		}
	})
	if err != nil {
		return err
	}
	b := t.appendTwig(t.twigs.encoded[:0], w.root)
	address, err := t.pages.disk.Append(b)
	if t.twigs.encoded = b; err != nil {
		return err
	}
	t.pages.diskBytes += int64(len(b) - w.record.size)
	w.record, w.oldest, w.changed = record{address, len(b)}, min(w.oldest, address), false
	return nil
}

// movePage writes a bucket's page again, with the changes that wait for it if they fit.
func (t *Tree) movePage(bucket *position) error {
	r := readers.Get().(*reader)
	defer readers.Put(r)
	old, err := t.pages.read(&r.room, bucket.page)
	if err != nil {
		return err
	}
	r.changes = t.appendWaiting(r.changes[:0], bucket)
	r.leaves = appendLeaves(r.leaves[:0], old, r.changes)
	fits := len(r.leaves) <= pageLeaves
	if !fits {
		r.leaves = appendStored(r.leaves[:0], old)
	}
	moved, err := t.pages.write(r.leaves)
	if err != nil {
		return err
	}
	if t.pages.release(bucket.page); fits {
		t.setWaiting(bucket, nil)
	}
	bucket.page = moved
	return nil
}
