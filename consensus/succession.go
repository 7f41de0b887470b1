package consensus

import (
	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/lanes"
)

// This file moves a replica from view to view and from epoch to epoch, and tells each part.

// resume restores the state of an earlier run.
func (r *Replica) resume(stored contract.Stored) error {
	if err := r.openEpoch(stored.Validators, stored.Anchor); err != nil {
		return err
	}
	held, err := r.core.Resume(stored)
	if err != nil {
		return err
	}
	if stored.VoteState == nil || stored.Doubted {
		r.recovery.start(stored.Doubted || stored.Head.Height > 0)
	}
	led := r.core.Voter.Led()
	r.openView()
	r.core.Adopt(r.core.Voter.High())
	for _, c := range held {
		r.recovery.check(c)
	}
	if led {
		// It may have sent a round that it never stored.
		r.pacemaker.Resign("it restarted")
	}
	return nil
}

// openEpoch starts from the block that ended the one before, in view 1, having signed nothing.
func (r *Replica) openEpoch(validators *chain.Validators, anchor chain.Ref) error {
	if err := r.owner.EnterEpoch(validators, anchor); err != nil {
		return err
	}
	r.core.StartEpoch()
	r.mempool.EnterEpoch()
	r.pacemaker.EnterEpoch()
	r.sync.EnterEpoch()
	return nil
}

// endEpoch follows the commit of a block that names new validators.
func (r *Replica) endEpoch(next *chain.Validators) {
	c, old := r.core, r.core.Epoch()
	if err := r.openEpoch(next, c.Blocks.Root()); err != nil {
		c.Halt(err)
		return
	}
	c.Blocks.KeepOnly()
	c.Notify(report.EpochChanged{Validators: next})
	if c.Recovering() {
		r.recovery.start(false)
	}
	r.openView()
	c.Notify(report.ViewChanged{Epoch: next.Epoch, View: 1, Leader: c.View().Leader, Cause: "a new epoch began"})
	r.reads.Restart()
	// Whoever hears of a later epoch asks for the blocks, and so gets its certificate.
	c.Broadcast(lanes.Control, r.sync.Standing())
	for _, voter := range old.Others {
		if _, stays := next.Position(voter); !stays {
			c.Send(voter, r.sync.Standing())
		}
	}
}

// openView sets up the view that the vote state is in.
func (r *Replica) openView() {
	number := r.core.Voter.View()
	r.owner.EnterView(number, r.tree.plant(number))
	r.mempool.EnterView()
	r.leader.EnterView()
	r.follower.EnterView()
	r.pacemaker.EnterView()
	r.sync.EnterView()
	r.reads.EnterView()
}

// enterView leaves the current view for a later one.
func (r *Replica) enterView(change report.ViewChanged) {
	r.readiness.leaveView(change.Handover)
	r.core.Voter.Enter(change.View)
	r.openView()
	r.core.Notify(change)
}
