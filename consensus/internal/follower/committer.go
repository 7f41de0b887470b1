package follower

import (
	"fmt"
	"slices"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/consensus/internal/safety"
	"github.com/kauri-ledger/kauri/internal/chain"
)

// usualCommitBytes bounds the memory of a replica that lags: what a commit has executed takes several times its bytes.
const usualCommitBytes = 2 << 20

// A committer has the Ledger execute blocks ahead of the votes that need them, and commit those that are decided.
type committer struct {
	*Follower
	// executing is set while the Ledger has work, which it gets one piece at a time.
	executing bool
}

// Executing reports whether the Ledger has work.
func (f *Follower) Executing() bool { return f.committer.executing }

// feedLedger gives the Ledger a commit if there is one, or else a block that a vote needs, or soon will.
func (m *committer) feedLedger() {
	if m.executing || m.DiskFull() || m.Halted() {
		return
	}
	if blocks, certificate := m.nextCommit(); certificate != nil {
		m.commit(blocks, certificate)
		return
	}
	tip := m.awaitedBlock()
	if !m.Blocks.Find(tip).Unexecuted() {
		tip = m.Voter.LastTip()
	}
	if m.Blocks.Find(tip).Unexecuted() {
		path, _, _ := m.Blocks.PathTo(tip)
		if i := slices.IndexFunc(path, (*safety.Node).Unexecuted); i >= 0 && !path[:i].MayEndEpoch() {
			m.execute(path[:i+1])
		}
	}
}

// awaitedBlock is the one that must be executed for the next vote: the first beneath its tip
// that may end the epoch, or else the one whose checkpoint it will sign. It is zero if there is none.
func (m *committer) awaitedBlock() (none chain.Ref) {
	if len(m.rounds) == 0 || !m.rounds[0].verified {
		return none
	}
	path, _, _ := m.Blocks.PathTo(m.rounds[0].Tip)
	if i := slices.IndexFunc(path, (*safety.Node).MayEndEpoch); i >= 0 && path[i].Unexecuted() {
		return path[i].Ref()
	}
	if ballot := m.Ballot(&m.rounds[0].Round); m.Commits(&ballot) {
		return ballot.LastRung()
	}
	return none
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

func (m *committer) execute(path safety.Path) {
	m.executing = true
	e, blocks := m.Epoch(), path.Blocks()
	var checkpoint chain.Checkpoint
	m.Run(contract.Execution, func() (err error) {
		checkpoint, err = executeAll(m.Config.Ledger, blocks)
		return err
	}, func() {
		m.executing = false
		path[len(path)-1].Executed(checkpoint, e)
	})
}

// nextCommit picks, of the decisions whose blocks are all at hand, the furthest within usualCommitBytes or else the nearest.
func (m *committer) nextCommit() (blocks []*chain.Block, certificate *chain.Certificate) {
	if blocks, certificate = m.hooks.Sync.NextSpan(); certificate != nil {
		return blocks, certificate
	}
	for _, c := range slices.Backward(m.Decisions.Pending()) {
		switch path, _, gap := m.Blocks.PathTo(c.LastRung()); {
		case gap == safety.OtherBranch:
			m.Halt(fmt.Errorf("a certificate of view %d commits block %s at height %d, which conflicts with this replica's chain: more than a third of the validators are faulty",
				c.View, c.LastRung().Hash, c.LastRung().Height))
			return nil, nil
		case gap == safety.NoGap && path.Bytes() <= usualCommitBytes && path.WithinLimits():
			return path.Blocks(), c
		case gap == safety.NoGap && path.WithinLimits():
			blocks, certificate = path.Blocks(), c
		}
	}
	return blocks, certificate
}

func (m *committer) commit(blocks []*chain.Block, c *chain.Certificate) {
	m.executing = true
	digest, _ := m.Blocks.CheckpointOf(m.Blocks.Root())
	// These are stored with the certificate, since a network that is restored from this disk must build on its tip.
	unsaved, done := m.Blocks.Unsaved(c.Tip()).Blocks(), m.hooks.Committing(blocks, c)
	var next *chain.Validators
	m.Run(contract.Execution, func() (err error) {
		if len(blocks) > 0 {
			checkpoint, err := executeAll(m.Config.Ledger, blocks)
			if err != nil {
				return err
			}
			digest = checkpoint.Digest()
		}
		if digest != c.Checkpoint {
			return fmt.Errorf("the result of block %d here differs from the one that a quorum certified: this replica's data is damaged or its version differs; audit it, and restore a backup or empty the data folder to rejoin", c.LastRung().Height)
		}
		if len(unsaved) > 0 {
			if err := m.Config.Store.SaveBlocks(unsaved); err != nil {
				return err
			}
		}
		next, err = m.Config.Ledger.Commit(blocks, c)
		return err
	}, func() {
		m.executing = false
		done(next)
	})
}
