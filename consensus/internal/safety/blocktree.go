package safety

import (
	"slices"

	"github.com/kauri-ledger/kauri/consensus/internal/env"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/limits"
)

const (
	// No replica votes for, or commits at once, more than this above its commit. So
	// committed blocks can always be served in spans of this size, each with a certificate.
	MaxPathBlocks = message.MaxBlocks
	MaxPathBytes  = limits.Path
	// MaxTreeBlocks has room for forks, and for blocks that came before their parents.
	MaxTreeBlocks = 4 * MaxPathBlocks
	// workPerByte is the work that budgets and timers take for a byte. That allows a dozen times
	// what it should need, and is little gain for a leader whose entries only look costly.
	workPerByte = 64
)

// A Node is a block above the commit.
type Node struct {
	*chain.Block
	work  chain.Work
	saved bool
	// mayEndEpoch is by its entries' own claim, until executing it shows otherwise.
	mayEndEpoch bool
	// whole is set once it is known that no ancestor is missing.
	whole bool
	// checkpoint is the digest of its checkpoint, once it has been executed.
	checkpoint *chain.Hash
}

// Unexecuted reports whether the block is held, and the Ledger has yet to run it.
func (n *Node) Unexecuted() bool { return n != nil && n.checkpoint == nil }

// MayEndEpoch reports whether it may be the last block of its epoch.
func (n *Node) MayEndEpoch() bool { return n.mayEndEpoch }

// Executed takes what the Ledger made of the block. A false claim to end the epoch so stalls nothing.
func (n *Node) Executed(checkpoint chain.Checkpoint, e *env.Epoch) {
	n.checkpoint = new(checkpoint.Digest())
	n.mayEndEpoch = n.mayEndEpoch && checkpoint.Validators != e.Digest
}

// A BlockTree holds the blocks above the last committed one, its root.
type BlockTree struct {
	mayEndEpoch func(entry []byte) bool
	weigh       func(chain.Entry) chain.Work
	needed      func() []chain.Ref

	root           chain.Ref
	rootTime       int64
	rootCheckpoint chain.Hash
	nodes          map[chain.Hash]*Node
	bytes          int
	committedBytes int
}

// Root is the last committed block.
func (t *BlockTree) Root() chain.Ref { return t.root }

// RootTime is its time.
func (t *BlockTree) RootTime() int64 { return t.rootTime }

// CommittedBytes only grows. A block that is small and costly counts for more than its size.
func (t *BlockTree) CommittedBytes() int { return t.committedBytes }

// Find gives nil if the block is not held.
func (t *BlockTree) Find(ref chain.Ref) *Node {
	if n := t.nodes[ref.Hash]; n != nil && n.Height == ref.Height {
		return n
	}
	return nil
}

// Holds reports whether there is any block of a height.
func (t *BlockTree) Holds(height uint64) bool {
	for _, n := range t.nodes {
		if n.Height == height {
			return true
		}
	}
	return false
}

// Wants reports whether a block would be new, and near enough to be of use.
func (t *BlockTree) Wants(ref chain.Ref) bool {
	return ref.Height > t.root.Height && ref.Height <= t.root.Height+2*MaxPathBlocks && t.Find(ref) == nil
}

// Offer keeps a block that is wanted, if room can be made for it.
func (t *BlockTree) Offer(b *chain.Block) {
	if !t.Wants(b.Ref()) {
		return
	}
	fits := func() bool { return len(t.nodes) < MaxTreeBlocks && t.bytes+b.Size <= limits.Blocks }
	if !fits() {
		t.KeepOnly(t.needed()...)
	}
	if fits() {
		t.add(b, false)
	}
}

func (t *BlockTree) add(b *chain.Block, saved bool) {
	mayEnd := slices.ContainsFunc(b.Entries, func(e chain.Entry) bool { return t.mayEndEpoch(e.Bytes) })
	t.nodes[b.Hash] = &Node{Block: b, work: t.workOf(b), saved: saved, mayEndEpoch: mayEnd}
	t.bytes += b.Size
}

// workOf stops once the block is over the limit.
func (t *BlockTree) workOf(b *chain.Block) (work chain.Work) {
	if n := t.nodes[b.Hash]; n != nil {
		return n.work
	}
	for i := 0; i < len(b.Entries) && work.Fits(); i++ {
		work = work.Plus(t.weigh(b.Entries[i]))
	}
	return work
}

// CheckpointOf gives the digest of the ledger after a block, if that has been executed.
func (t *BlockTree) CheckpointOf(block chain.Ref) (digest chain.Hash, executed bool) {
	if block == t.root {
		return t.rootCheckpoint, true
	}
	if n := t.Find(block); n != nil && n.checkpoint != nil {
		return *n.checkpoint, true
	}
	return digest, false
}

// A Gap says why there is no path to a tip.
type Gap uint8

const (
	// NoGap means that there is one.
	NoGap Gap = iota
	// MissingBlock may be mended by fetching.
	MissingBlock
	// OtherBranch means that the tip is below the root, or does not descend from it.
	OtherBranch
)

// PathTo gives the path, or the highest block that it lacks.
func (t *BlockTree) PathTo(tip chain.Ref) (p Path, missing chain.Ref, why Gap) {
	for tip.Height > t.root.Height {
		n := t.Find(tip)
		if n == nil {
			return nil, tip, MissingBlock
		}
		p, tip = append(p, n), n.ParentRef()
	}
	if tip != t.root {
		return nil, tip, OtherBranch
	}
	slices.Reverse(p)
	return p, tip, NoGap
}

// Unsaved gives the blocks up to a tip that no vote has saved, if they are all at hand.
func (t *BlockTree) Unsaved(tip chain.Ref) Path {
	path, _, _ := t.PathTo(tip)
	return slices.DeleteFunc(path, func(n *Node) bool { return n.saved })
}

// Lacks gives the highest missing ancestor of a tip, if there is one.
func (t *BlockTree) Lacks(tip chain.Ref) (chain.Ref, bool) {
	n := t.Find(tip)
	if n != nil && n.whole {
		return tip, false
	}
	_, missing, gap := t.PathTo(tip)
	if n != nil {
		n.whole = gap == NoGap
	}
	return missing, gap == MissingBlock
}

// Extends reports whether tip is the ancestor, or descends from it by blocks that are held.
func (t *BlockTree) Extends(tip, ancestor chain.Ref) bool {
	for tip.Height > ancestor.Height {
		n := t.Find(tip)
		if n == nil {
			return false
		}
		tip = n.ParentRef()
	}
	return tip == ancestor
}

// advance moves the root up to the last of some newly committed blocks.
func (t *BlockTree) advance(blocks []*chain.Block, checkpoint chain.Hash) {
	for _, b := range blocks {
		t.committedBytes += max(b.Size, t.workOf(b).Own/workPerByte)
	}
	head := blocks[len(blocks)-1]
	t.root, t.rootTime, t.rootCheckpoint = head.Ref(), head.Time, checkpoint
	t.drop(func(n *Node) bool { return n.Height <= head.Height })
}

// KeepOnly drops every block that is not an ancestor of one of the tips. Those
// that this replica voted for stay on disk, from where it still serves them.
func (t *BlockTree) KeepOnly(tips ...chain.Ref) {
	kept := map[*Node]bool{}
	for _, tip := range tips {
		for n := t.Find(tip); n != nil && !kept[n]; n = t.Find(n.ParentRef()) {
			kept[n] = true
		}
	}
	t.drop(func(n *Node) bool { return !kept[n] })
}

func (t *BlockTree) drop(unwanted func(*Node) bool) {
	for hash, n := range t.nodes {
		if unwanted(n) {
			t.bytes -= n.Size
			delete(t.nodes, hash)
		}
	}
}

// A Path is the blocks from above the root up to a tip.
type Path []*Node

// Bytes is the size of its blocks.
func (p Path) Bytes() (size int) {
	for _, n := range p {
		size += n.Size
	}
	return size
}

// WithinLimits reports whether a replica may vote for all of it, or commit it at once.
func (p Path) WithinLimits() bool { return len(p) <= MaxPathBlocks && p.Bytes() <= MaxPathBytes }

// OverworkedAbove spares the blocks that are certified already. The first release certified
// blocks of any weight, and a network that it left with one uncommitted must still commit it.
// A block that lacks a body is too heavy as well, so its first certificate shows that a quorum held them all.
func (p Path) OverworkedAbove(certified uint64) bool {
	return slices.ContainsFunc(p, func(n *Node) bool { return n.Height > certified && !n.work.Fits() })
}

// UnexecutedWork is what the Ledger has yet to do.
func (p Path) UnexecutedWork() (work chain.Work) {
	for _, n := range p {
		if n.Unexecuted() {
			work = work.Plus(n.work)
		}
	}
	return work
}

// MayEndEpoch reports whether any of its blocks may.
func (p Path) MayEndEpoch() bool { return slices.ContainsFunc(p, (*Node).MayEndEpoch) }

// Blocks gives them alone.
func (p Path) Blocks() []*chain.Block {
	blocks := make([]*chain.Block, len(p))
	for i, n := range p {
		blocks[i] = n.Block
	}
	return blocks
}
