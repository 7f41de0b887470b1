package statetree

import (
	"sort"

	"github.com/kauri-ledger/kauri/internal/chain"
)

const (
	// pageLeaves is the most that a page holds. More would spare memory, and cost hashing.
	pageLeaves = 48
	// smallPageLeaves is the most while memory is ample. Later those pages fill up, so it costs nothing for good.
	smallPageLeaves = 16
	// waitingLeaves is how many changes may wait in a bucket before its page is written again.
	waitingLeaves = 3
	// twigBuckets is the most that a twig holds.
	twigBuckets = 32
)

type kind uint8

const (
	// A bucket is a page of leaves, and the changes that wait to be written into it.
	bucketKind kind = iota
	// A fork has a position for each value of the next bit.
	forkKind
	// An evicted position is the root of a twig that is only on the disk.
	evictedKind
)

// A position stands for the paths that start with some bits: as many as it is deep.
// Its Node is that of their leaves, or zero if there are none. So hashes do not
// depend on where the buckets are.
type position struct {
	Node
	kind kind
	page page
	// below is a fork's pair, or the first of a bucket's waiting changes.
	below uint32
	// twig is the number, from 1, of the twig that has its root here.
	twig uint32
}

// A waiting change is in a list that is sorted by path.
type waiting struct {
	Leaf
	next uint32
}

// An arena holds what is under the root.
type arena struct {
	pairs   slab[[2]position]
	waiting slab[waiting]
}

func (a *arena) bytes() int64 { return a.pairs.bytes() + a.waiting.bytes() }

func (a *arena) children(fork *position) *[2]position { return a.pairs.at(fork.below) }

func (a *arena) divide(p *position) *[2]position {
	p.kind, p.page, p.below = forkKind, page{}, a.pairs.add([2]position{})
	return a.children(p)
}

func (a *arena) appendWaiting(leaves []Leaf, bucket *position) []Leaf {
	for i := bucket.below; i != 0; {
		w := a.waiting.at(i)
		leaves, i = append(leaves, w.Leaf), w.next
	}
	return leaves
}

func (a *arena) setWaiting(bucket *position, leaves []Leaf) {
	a.release(bucket)
	for i := len(leaves) - 1; i >= 0; i-- {
		bucket.below = a.waiting.add(waiting{leaves[i], bucket.below})
	}
}

// release frees all that is under a position.
func (a *arena) release(p *position) {
	if p.kind == forkKind {
		a.release(&a.children(p)[0])
		a.release(&a.children(p)[1])
		a.pairs.release(p.below)
	} else {
		for i := p.below; i != 0; i = a.waiting.at(i).next {
			a.waiting.release(i)
		}
	}
	p.below = 0
}

// eachBucket visits, in order, the buckets under a position of a twig that is in memory.
func (a *arena) eachBucket(p *position, visit func(*position)) {
	if p.kind == bucketKind {
		visit(p)
		return
	}
	a.eachBucket(&a.children(p)[0], visit)
	a.eachBucket(&a.children(p)[1], visit)
}

// A place names a position. The bits of prefix from depth on are zero.
type place struct {
	prefix Path
	depth  int
}

func (p place) child(side int) place {
	p.prefix[p.depth/8] |= byte(side) << (7 - p.depth%8)
	p.depth++
	return p
}

// next gives the first path after the place, if there is one.
func (p place) next() (Path, bool) {
	for i := p.depth - 1; i >= 0; i-- {
		if p.prefix[i/8] ^= 1 << (7 - i%8); p.prefix.bit(i) == 1 {
			return p.prefix, true
		}
	}
	return Path{}, false
}

// within gives those of some sorted leaves that are under the place.
func (p place) within(leaves []Leaf) []Leaf {
	leaves = leaves[sort.Search(len(leaves), func(i int) bool { return !less(&leaves[i].Path, &p.prefix) }):]
	count := 0
	for count < len(leaves) && shared(&leaves[count].Path, &p.prefix) >= p.depth {
		count++
	}
	return leaves[:count]
}

// sides splits sorted leaves, which agree in the bits before it, by one bit.
func sides(leaves []Leaf, bit int) [2][]Leaf {
	i := sort.Search(len(leaves), func(i int) bool { return leaves[i].Path.bit(bit) == 1 })
	return [2][]Leaf{leaves[:i], leaves[i:]}
}

// overlay appends two sorted lists of changes as one, in which the newer wins.
func overlay(out, older, newer []Leaf) []Leaf {
	for i := range newer {
		for len(older) > 0 && less(&older[0].Path, &newer[i].Path) {
			out, older = append(out, older[0]), older[1:]
		}
		if len(older) > 0 && older[0].Path == newer[i].Path {
			older = older[1:]
		}
		out = append(out, newer[i])
	}
	return append(out, older...)
}

func (l *Leaf) removes() bool { return l.Digest == chain.Hash{} }

func (n *Node) isEmpty() bool { return n.Hash == chain.Hash{} }
