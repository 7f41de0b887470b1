// Package ledger gives blocks their meaning: it authenticates and executes
// transactions, and computes checkpoints. It is deterministic, and knows nothing
// of networks, views or disks.
package ledger

import (
	"fmt"
	"slices"
	"sync"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/rules"
	"github.com/kauri-ledger/kauri/ledger/statetree"
)

// A Ledger executes blocks above a Store. One goroutine at a time calls Execute
// and Commit; the other methods are safe beside them.
type Ledger struct {
	chain     chain.Hash
	ancestors []chain.Hash
	open      bool
	store     effects.Store
	tree      *statetree.Tree
	onCommit  func(*effects.Executed)
	accounts  accountCache
	numbers   numberCache
	// pending is the executed branch above head.
	pending []*execution
	// changesEach is about how many keys each transaction of the last block wrote.
	changesEach int

	// mu keeps head and the committed tree in step for readers.
	mu   sync.RWMutex
	head effects.Position
	// rules is those that head left in force, or nil until a block has been committed.
	rules *rules.Set
}

// Resume continues from a stored position, whose state tree it takes over.
func Resume(g *Genesis, store effects.Store, at effects.Position, tree *statetree.Tree) *Ledger {
	return &Ledger{chain: g.ChainID(), ancestors: g.Ancestors(), open: g.Open, store: store, tree: tree, head: at}
}

// Found starts a chain, and puts block 0 in an empty store.
func Found(g *Genesis, store effects.Store) (*Ledger, error) {
	l := Resume(g, store, effects.Position{}, new(statetree.Tree))
	return l, l.commit([]*execution{l.found(g)}, nil)
}

// Checkpoint is that of the chain's first block.
func (g *Genesis) Checkpoint() chain.Checkpoint {
	if g.Ancestry != nil {
		return g.Ancestry.First
	}
	return Resume(g, nil, effects.Position{}, new(statetree.Tree)).found(g).Checkpoint
}

// OnCommit sets a function that Commit calls with each block once it can be read.
// Set it before the first Commit.
func (l *Ledger) OnCommit(notify func(*effects.Executed)) { l.onCommit = notify }

// Chain is the chain's id.
func (l *Ledger) Chain() chain.Hash { return l.chain }

// Head is the last committed block.
func (l *Ledger) Head() effects.Summary {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.head.Summary
}

// Validators is the membership after the last committed block.
func (l *Ledger) Validators() *chain.Validators {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.head.Validators
}

// Prove gives the last committed block, and its state tree's cut towards a key.
func (l *Ledger) Prove(key string) (effects.Summary, statetree.Cut, error) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	cut, err := l.tree.Prove(statetree.PathOf(key))
	return l.head.Summary, cut, err
}

// Tree is the state tree, for a store to save.
func (l *Ledger) Tree() *statetree.Tree {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.tree
}

// Jump moves to the position of a snapshot that the store has taken in. Nothing
// may be executing. OnCommit hears of it as a block with no entries.
func (l *Ledger) Jump(to effects.Position, tree *statetree.Tree) {
	l.mu.Lock()
	l.head, l.tree, l.pending, l.rules, l.numbers = to, tree, nil, nil, numberCache{}
	l.accounts.clear()
	l.mu.Unlock()
	if l.onCommit != nil {
		l.onCommit(&effects.Executed{Summary: to.Summary, AccountsChanged: true, Next: to.Validators})
	}
}

// Execute runs a block in memory. Its parent is the last committed block or one
// executed since; whatever was executed above that parent on another branch is dropped.
func (l *Ledger) Execute(block *chain.Block) (chain.Checkpoint, error) {
	if block.Ref() == l.head.Ref() {
		return l.head.Checkpoint, nil
	}
	if l.head.Header.Height == 0 && len(l.ancestors) > 0 {
		return chain.Checkpoint{}, ErrNoAncestralState
	}
	depth := block.Height - l.head.Header.Height - 1
	if depth < uint64(len(l.pending)) && l.pending[depth].Block.Hash == block.Hash {
		return l.pending[depth].Checkpoint, nil
	}
	parent := &l.head
	if depth > 0 && depth <= uint64(len(l.pending)) {
		parent = &l.pending[depth-1].after
	}
	if parent.Ref() != block.ParentRef() {
		return chain.Checkpoint{}, fmt.Errorf("block %d does not follow an executed block; %d is committed", block.Height, l.head.Header.Height)
	}
	for _, x := range l.pending[depth:] {
		l.tree.Drop(x.version)
	}
	l.pending = slices.Delete(l.pending, int(depth), len(l.pending))
	x, err := l.execute(parent, block)
	if err != nil {
		return chain.Checkpoint{}, fmt.Errorf("executing block %d: %w", block.Height, err)
	}
	l.pending = append(l.pending, x)
	return x.Checkpoint, nil
}

// Commit stores the blocks that follow the last committed one, and the certificate
// of the last, which must name the checkpoint that this ledger computed. It returns
// the next validators if that block ends the epoch.
func (l *Ledger) Commit(blocks []*chain.Block, certificate *chain.Certificate) (*chain.Validators, error) {
	checkpoint := l.head.Checkpoint
	var next *chain.Validators
	for i, block := range blocks {
		if block.Height != l.head.Header.Height+1+uint64(i) || next != nil {
			return nil, fmt.Errorf("block %d is not the next to commit in this epoch", block.Height)
		}
		var err error
		if checkpoint, err = l.Execute(block); err != nil {
			return nil, err
		}
		next = l.pending[i].Next
	}
	if certificate.Checkpoint != checkpoint.Digest() {
		return nil, fmt.Errorf("this replica's result for block %d differs from the certified checkpoint", checkpoint.Height)
	}
	if err := checkRunnable(next, checkpoint.Height); err != nil {
		return nil, err
	}
	if err := l.commit(l.pending[:len(blocks)], certificate); err != nil {
		return nil, err
	}
	l.pending = slices.Delete(l.pending, 0, len(blocks))
	return next, nil
}

func (l *Ledger) commit(executions []*execution, certificate *chain.Certificate) error {
	blocks := make([]*effects.Executed, len(executions))
	for i, x := range executions {
		blocks[i] = x.Executed
	}
	if err := l.store.Apply(blocks, certificate); err != nil {
		return err
	}
	for _, block := range blocks {
		l.numbers.follow(block.Changes)
	}
	if err := l.advance(executions); err != nil {
		return err
	}
	for _, block := range blocks {
		if l.onCommit != nil {
			l.onCommit(block)
		}
	}
	return nil
}

// advance moves head once, since readers must see only heights that have a certificate.
func (l *Ledger) advance(executions []*execution) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, x := range executions {
		if err := l.tree.Commit(x.version); err != nil {
			return fmt.Errorf("committing block %d: %w", x.Header.Height, err)
		}
	}
	for _, x := range executions {
		if x.AccountsChanged {
			l.accounts.clear()
		}
		l.head, l.rules = x.after, x.rules
	}
	return nil
}

// MayEndEpoch reports whether an entry may hold a change of membership or an upgrade.
func (*Ledger) MayEndEpoch(entry []byte) bool {
	return len(entry) > 0 && entry[0]&envelope.FlagMembership != 0
}
