package consensus

import (
	"fmt"
	"slices"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/internal/chain"
)

// A committer has the Ledger execute blocks ahead of the votes that need them, and commit those that are decided.
type committer struct {
	*seat
	blocks    *blockTree
	voter     *voter
	decisions *decisions
	follower  interface{ awaitedBlock() (chain.Ref, bool) }
	catchUp   interface {
		nextSpan() ([]*chain.Block, *chain.Certificate)
	}
	pool interface{ submissions() uint64 }
	// committed hears of each commit.
	committed func(commit)

	// executing is set while the Ledger has work, which it gets one piece at a time.
	executing bool
}

// A commit is blocks that the Ledger has stored.
type commit struct {
	blocks      []*chain.Block
	certificate *chain.Certificate
	// submitted is the pool's count of submissions when the commit began.
	submitted uint64
	// next is set if the last block ends the epoch.
	next *chain.Validators
}

func (m *committer) busy() bool { return m.executing }

// feedLedger gives the Ledger its next piece of work: a commit if there is one,
// or else a block that a vote needs, or soon will.
func (m *committer) feedLedger() {
	if m.executing || m.diskFull || m.halted {
		return
	}
	if blocks, certificate := m.nextCommit(); certificate != nil {
		m.commit(blocks, certificate)
		return
	}
	if tip, ok := m.executionTip(); ok {
		path, _, _ := m.blocks.pathTo(tip)
		if i := slices.IndexFunc(path, func(n *node) bool { return n.checkpoint == nil }); i >= 0 && !path[:i].mayEndEpoch() {
			m.execute(path[:i+1])
		}
	}
}

// executionTip is the last voted tip, unless a waiting round needs a block beyond it.
func (m *committer) executionTip() (chain.Ref, bool) {
	if awaited, ok := m.follower.awaitedBlock(); ok {
		if rung := m.blocks.find(awaited); rung != nil && rung.checkpoint == nil {
			return awaited, true
		}
	}
	tip := m.blocks.find(m.voter.lastTip)
	return m.voter.lastTip, tip != nil && tip.checkpoint == nil
}

// executeAll runs a whole path, since the Ledger holds only one branch and may have dropped this one.
func executeAll(ledger contract.Ledger, blocks []*chain.Block) (checkpoint chain.Checkpoint, err error) {
	for _, b := range blocks {
		if checkpoint, err = ledger.Execute(b); err != nil {
			return checkpoint, fmt.Errorf("executing block %d: %w", b.Height, err)
		}
	}
	return checkpoint, nil
}

func (m *committer) execute(path path) {
	m.executing = true
	e, blocks, last := m.epoch, path.blocks(), path[len(path)-1]
	var checkpoint chain.Checkpoint
	m.run(contract.Execution, func() (err error) {
		checkpoint, err = executeAll(m.config.Ledger, blocks)
		return err
	}, func() {
		m.executing, last.checkpoint = false, new(checkpoint.Digest())
		last.upgrades = checkpoint.Validators == e.successor
		if checkpoint.Validators == e.hash {
			last.mayEndEpoch = false
		}
	})
}

// usualCommitBytes bounds the memory of a replica that lags: what a commit has executed takes several times its bytes.
const usualCommitBytes = 2 << 20

// nextCommit picks, of the decisions whose blocks are all at hand, the furthest within usualCommitBytes or else the nearest.
func (m *committer) nextCommit() (blocks []*chain.Block, certificate *chain.Certificate) {
	if blocks, certificate = m.catchUp.nextSpan(); certificate != nil {
		return blocks, certificate
	}
	for _, c := range slices.Backward(m.decisions.pending) {
		path, _, gap := m.blocks.pathTo(c.LastRung())
		switch {
		case gap == otherBranch:
			m.halt(fmt.Errorf("a certificate of view %d commits block %s at height %d, which conflicts with this replica's chain: more than a third of the validators are faulty",
				c.View, c.LastRung().Hash, c.LastRung().Height))
			return nil, nil
		case gap == noGap && path.withinLimits():
			if blocks, certificate = path.blocks(), c; path.bytes() <= usualCommitBytes {
				return blocks, certificate
			}
		}
	}
	return blocks, certificate
}

// unsavedUpTo gives the blocks up to a tip that no vote has saved, if they are all at hand. They are
// stored with a commit's certificate, since a network that is restored from this disk must build on its tip.
func (m *committer) unsavedUpTo(tip chain.Ref) []*chain.Block {
	path, _, _ := m.blocks.pathTo(tip)
	return slices.DeleteFunc(path, func(n *node) bool { return n.saved }).blocks()
}

func (m *committer) commit(blocks []*chain.Block, c *chain.Certificate) {
	m.executing = true
	digest, submitted := m.blocks.rootCheckpoint, m.pool.submissions()
	var next *chain.Validators
	unsaved := m.unsavedUpTo(c.Tip())
	m.run(contract.Execution, func() (err error) {
		if len(blocks) > 0 {
			checkpoint, err := executeAll(m.config.Ledger, blocks)
			if err != nil {
				return err
			}
			digest = checkpoint.Digest()
		}
		if digest != c.Checkpoint {
			return fmt.Errorf("the result of block %d here differs from the one that a quorum certified: this replica's data is damaged or its version differs; audit it, and restore a backup or empty the data folder to rejoin", c.LastRung().Height)
		}
		if len(unsaved) > 0 {
			if err := m.config.Store.SaveBlocks(unsaved); err != nil {
				return err
			}
		}
		next, err = m.config.Ledger.Commit(blocks, c)
		return err
	}, func() {
		m.executing = false
		m.committed(commit{blocks, c, submitted, next})
	})
}
