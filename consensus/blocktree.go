package consensus

import (
	"maps"
	"slices"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/limits"
)

// No replica votes for, or commits at once, more than this above its commit. So
// committed blocks can always be served in spans of this size, each with a certificate.
const (
	maxPathBlocks = message.MaxBlocks
	maxPathBytes  = limits.Path
)

// The whole tree has room for forks and for blocks that came before their parents.
const (
	maxTreeBlocks = 4 * maxPathBlocks
	maxTreeBytes  = limits.Blocks
)

// A node is a block above the commit.
type node struct {
	*chain.Block
	work  chain.Work
	saved bool
	// mayEndEpoch is by its entries' own claim, until executing it shows otherwise.
	mayEndEpoch bool
	// upgrades is set once it is known to end the epoch with no change of members.
	upgrades bool
	// whole is set once it is known that no ancestor is missing.
	whole bool
	// checkpoint is the digest of its checkpoint, once it has been executed.
	checkpoint *chain.Hash
}

// A blockTree holds the blocks above the last committed one, its root.
type blockTree struct {
	mayEndEpoch func(entry []byte) bool
	weigh       func(entry []byte) chain.Work
	// needed gives the tips whose ancestors must stay when room runs out.
	needed func() []chain.Ref

	root           chain.Ref
	rootTime       int64
	rootCheckpoint chain.Hash
	nodes          map[chain.Hash]*node
	bytes          int
}

func (t *blockTree) find(ref chain.Ref) *node {
	if n := t.nodes[ref.Hash]; n != nil && n.Height == ref.Height {
		return n
	}
	return nil
}

// holds reports whether there is any block of a height.
func (t *blockTree) holds(height uint64) bool {
	for _, n := range t.nodes {
		if n.Height == height {
			return true
		}
	}
	return false
}

// wants reports whether a block would be new, and near enough to be of use.
func (t *blockTree) wants(ref chain.Ref) bool {
	return ref.Height > t.root.Height && ref.Height <= t.root.Height+2*maxPathBlocks && t.find(ref) == nil
}

func (t *blockTree) hasRoomFor(b *chain.Block) bool {
	return len(t.nodes) < maxTreeBlocks && t.bytes+b.Size <= maxTreeBytes
}

// offer keeps a block that is wanted, if room can be made for it.
func (t *blockTree) offer(b *chain.Block) {
	if !t.wants(b.Ref()) {
		return
	}
	if !t.hasRoomFor(b) {
		t.keepOnly(t.needed()...)
	}
	if t.hasRoomFor(b) {
		t.add(b, false)
	}
}

func (t *blockTree) add(b *chain.Block, saved bool) {
	mayEnd := slices.ContainsFunc(b.Entries, func(e chain.Entry) bool { return t.mayEndEpoch(e.Bytes) })
	t.nodes[b.Hash] = &node{Block: b, work: workOf(b, t.weigh), saved: saved, mayEndEpoch: mayEnd}
	t.bytes += b.Size
}

// workOf stops once the block is over the limit.
func workOf(b *chain.Block, weigh func(entry []byte) chain.Work) (work chain.Work) {
	for i := 0; i < len(b.Entries) && work.Fits(); i++ {
		work = work.Plus(weigh(b.Entries[i].Bytes))
	}
	return work
}

func (t *blockTree) checkpointOf(block chain.Ref) (digest chain.Hash, executed bool) {
	if block == t.root {
		return t.rootCheckpoint, true
	}
	if n := t.find(block); n != nil && n.checkpoint != nil {
		return *n.checkpoint, true
	}
	return digest, false
}

// A path is the blocks from above the root up to a tip.
type path []*node

// A gap says why there is no path to a tip.
type gap uint8

const (
	noGap gap = iota
	// missingBlock may be mended by fetching.
	missingBlock
	// otherBranch means that the tip is below the root, or does not descend from it.
	otherBranch
)

// pathTo gives the path, or the highest block that it lacks.
func (t *blockTree) pathTo(tip chain.Ref) (p path, missing chain.Ref, why gap) {
	for tip.Height > t.root.Height {
		n := t.find(tip)
		if n == nil {
			return nil, tip, missingBlock
		}
		p, tip = append(p, n), n.ParentRef()
	}
	if tip != t.root {
		return nil, tip, otherBranch
	}
	slices.Reverse(p)
	return p, tip, noGap
}

// lacks gives the highest missing ancestor of a tip, if there is one.
func (t *blockTree) lacks(tip chain.Ref) (chain.Ref, bool) {
	n := t.find(tip)
	if n != nil && n.whole {
		return tip, false
	}
	_, missing, gap := t.pathTo(tip)
	if n != nil {
		n.whole = gap == noGap
	}
	return missing, gap == missingBlock
}

func (t *blockTree) extends(tip, ancestor chain.Ref) bool {
	for tip.Height > ancestor.Height {
		n := t.find(tip)
		if n == nil {
			return false
		}
		tip = n.ParentRef()
	}
	return tip == ancestor
}

// advance moves the root up to a newly committed block.
func (t *blockTree) advance(head *chain.Block, checkpoint chain.Hash) {
	t.root, t.rootTime, t.rootCheckpoint = head.Ref(), head.Time, checkpoint
	t.drop(func(n *node) bool { return n.Height <= head.Height })
}

// keepOnly drops every block that is not an ancestor of one of the tips. Those
// that this replica voted for stay on disk, from where it still serves them.
func (t *blockTree) keepOnly(tips ...chain.Ref) {
	kept := map[*node]bool{}
	for _, tip := range tips {
		for n := t.find(tip); n != nil && !kept[n]; n = t.find(n.ParentRef()) {
			kept[n] = true
		}
	}
	t.drop(func(n *node) bool { return !kept[n] })
}

func (t *blockTree) drop(unwanted func(*node) bool) {
	maps.DeleteFunc(t.nodes, func(_ chain.Hash, n *node) bool {
		if !unwanted(n) {
			return false
		}
		t.bytes -= n.Size
		return true
	})
}

func (p path) bytes() (size int) {
	for _, n := range p {
		size += n.Size
	}
	return size
}

func (p path) withinLimits() bool { return len(p) <= maxPathBlocks && p.bytes() <= maxPathBytes }

// overworkedAbove spares the blocks that are certified already. The first release certified
// blocks of any weight, and a network that it left with one uncommitted must still commit it.
func (p path) overworkedAbove(certified uint64) bool {
	return slices.ContainsFunc(p, func(n *node) bool { return n.Height > certified && !n.work.Fits() })
}

// unexecuted is the work that the Ledger has yet to do.
func (p path) unexecuted() (work chain.Work) {
	for _, n := range p {
		if n.checkpoint == nil {
			work = work.Plus(n.work)
		}
	}
	return work
}

func (p path) mayEndEpoch() bool {
	return slices.ContainsFunc(p, func(n *node) bool { return n.mayEndEpoch })
}

func (p path) blocks() []*chain.Block {
	blocks := make([]*chain.Block, len(p))
	for i, n := range p {
		blocks[i] = n.Block
	}
	return blocks
}
