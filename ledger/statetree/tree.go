package statetree

import (
	"errors"
	"sync"

	"github.com/kauri-ledger/kauri/internal/chain"
)

// A Tree holds the committed leaves, and a chain of versions above them. It is safe
// for concurrent use. The zero Tree is empty, and holds everything in memory, at about
// 70 bytes a leaf, until it has a Disk.
type Tree struct {
	mu   sync.RWMutex
	root position
	arena
	pages pages
	twigs twigs
	// versions wait to be committed, oldest first.
	versions versions
	// broken is why a commit stopped halfway. Nothing in the tree can be trusted after it.
	broken error
}

// ErrInconsistent means that records which the Disk vouched for do not fit together.
var ErrInconsistent = errors.New("the pages of the state tree do not match its hashes")

// Root is the state root of the committed leaves.
func (t *Tree) Root() chain.Hash {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.root.root()
}

// Bytes gives the size of the records that the tree holds in memory for want of a Disk, and of those that it uses there.
func (t *Tree) Bytes() (held, onDisk int64) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.pages.heldBytes, t.pages.diskBytes
}

// twigAt finds the root of the twig that a path is in.
func (t *Tree) twigAt(path *Path) (p *position, at place) {
	for p = &t.root; p.twig == 0 && p.kind == forkKind; {
		side := path.bit(at.depth)
		p, at = &t.children(p)[side], at.child(side)
	}
	return p, at
}
