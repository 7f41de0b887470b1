package statetree

import (
	"io"
	"math"

	"github.com/kauri-ledger/kauri/internal/chain/wire"
)

// Attach gives a disk to a tree that has none, and a budget for its memory. The pages that it holds stay in memory,
// and the budget waits, until Save has moved them.
func (t *Tree) Attach(disk Disk, budget int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.pages.disk, t.twigs.budget = disk, budget
}

// savedAtOnce is how many twigs Save writes before it lets others have the tree.
const savedAtOnce = 8

// Save puts all the committed tree on its disk, at or above the address lowest, and writes the top
// for Open. Commits may go on, and each twig is as some commit left it. It gives the lowest
// address that the top needs. Neither the tree nor a later top will need a lower one.
func (t *Tree) Save(lowest uint64, top io.Writer) (needed uint64, err error) {
	s := save{tree: t, lowest: lowest, needed: math.MaxUint64}
	for more := true; more && err == nil; {
		if more, err = s.writeSome(); err == nil {
			_, err = top.Write(s.entries)
		}
	}
	return s.needed, err
}

type save struct {
	tree           *Tree
	lowest, needed uint64
	from           Path
	entries        []byte
}

func (s *save) writeSome() (more bool, err error) {
	t := s.tree
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.broken != nil {
		return false, t.broken
	}
	t.twigs.begin(&t.root)
	s.entries, more = s.entries[:0], true
	for n := 0; n < savedAtOnce && more; n++ {
		root, at := t.twigAt(&s.from)
		w := t.twigs.of(root)
		if w.oldest < s.lowest {
			if err := s.prepareToMove(root); err != nil {
				return false, err
			}
		}
		if err := t.writeTwig(w, s.lowest); err != nil {
			return false, err
		}
		b := root.appendShort(append(s.entries, byte(at.depth)))
		s.entries = wire.Uvarint(wire.Uvarint(wire.Uvarint(wire.Uvarint(b, w.record.address), uint64(w.record.size)), w.oldest), uint64(w.pageBytes))
		s.needed = min(s.needed, w.oldest)
		s.from, more = at.next()
	}
	return more, t.evictTwigs()
}

func (s *save) prepareToMove(root *position) error {
	t := s.tree
	if err := t.loadTwig(root); err != nil {
		return err
	}
	t.eachBucket(root, func(bucket *position) {
		if bucket.page.address() < s.lowest {
			t.pages.prefetch(bucket.page)
		}
	})
	return nil
}

// Open gives the tree whose top Save wrote. It reads nothing from the disk.
func Open(disk Disk, budget int64, top []byte) (*Tree, error) {
	t, in := new(Tree), wire.NewReader(top)
	t.Attach(disk, budget)
	hashing := newPlan()
	if !t.readTop(in, &t.root, 0, int(in.Byte()), hashing) || in.Finish() != nil {
		return nil, ErrInconsistent
	}
	return t, hashing.run(&t.pages)
}

// readTop reads the twigs under a position. The depth of the first has been read.
func (t *Tree) readTop(in *wire.Reader, p *position, depth, twigDepth int, hashing *plan) bool {
	if twigDepth < depth || twigDepth > pathBits || in.Err() != nil {
		return false
	}
	if twigDepth > depth {
		children := t.divide(p)
		hashing.addFork(depth, forkJob{&p.Node, &children[0].Node, &children[1].Node})
		return t.readTop(in, &children[0], depth+1, twigDepth, hashing) && t.readTop(in, &children[1], depth+1, int(in.Byte()), hashing)
	}
	const maxTwigBytes = 1 << 16
	p.readShort(in)
	p.kind = evictedKind
	w := twig{root: p, record: record{in.Uvarint(), in.Int(maxTwigBytes)}, oldest: in.Uvarint(), pageBytes: int64(in.Int(twigBuckets * pageLeaves * LeafBytes))}
	t.twigs.add(w)
	t.pages.diskBytes += int64(w.record.size) + w.pageBytes
	return true
}
