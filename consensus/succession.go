package consensus

import (
	"fmt"
	"math"
	"slices"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/topology"
)

// This file moves the seat from view to view and from epoch to epoch, and tells each part.

// resume restores the state of an earlier run.
func (r *Replica) resume(stored contract.Stored) error {
	if err := r.openEpoch(stored.Validators, stored.Anchor); err != nil {
		return err
	}
	if stored.VoteState != nil {
		if err := r.voter.resume(stored.VoteState, r.blocks.root); err != nil {
			return err
		}
	}
	if c := stored.Certificate; c != nil && c.Epoch == r.epoch.Epoch {
		r.decisions.startFrom(c)
	}
	var held []*chain.Certificate
	for _, c := range []*chain.Certificate{stored.Certificate, stored.Certified} {
		if c != nil && c.Epoch == r.epoch.Epoch {
			r.voter.observe(c)
			r.voter.enter(c.View)
			held = append(held, c)
		}
	}
	for _, block := range stored.Blocks {
		if r.blocks.wants(block.Ref()) {
			r.blocks.add(block, true)
		}
	}
	if stored.VoteState == nil || stored.Doubted {
		r.recovery.start(stored.Doubted || stored.Head.Height > 0)
	}
	led := r.voter.led
	r.openView()
	r.adopt(r.voter.high)
	for _, c := range held {
		r.recovery.check(c)
	}
	if led {
		// It may have sent a round that it never stored.
		r.complaints.resign("it restarted")
	}
	return nil
}

// openEpoch starts from the anchor, in view 1, having signed nothing.
func (r *Replica) openEpoch(validators *chain.Validators, block chain.Ref) error {
	keys, err := r.config.Crypto.Keys(validators)
	if err != nil {
		return fmt.Errorf("the validators of epoch %d: %w", validators.Epoch, err)
	}
	n, identity, anchor := len(validators.Voters), r.config.Crypto.Identity(), chain.Anchor(validators.Epoch, block)
	isSelf := func(m chain.Member) bool { return m.Identity == identity }
	own := chain.ID(math.MaxUint32)
	if members := slices.Concat(validators.Voters, validators.Observers); slices.ContainsFunc(members, isSelf) {
		own = members[slices.IndexFunc(members, isSelf)].ID
	}
	successor := *validators
	successor.Epoch++
	r.epoch = &epoch{
		hash: validators.Hash(), successor: successor.Hash(), shortcuts: !r.config.NoShortcuts,
		Validators: validators, keys: keys, shape: topology.NewShape(n, validators.Fanout), quorum: chain.Quorum(n),
		self: slices.IndexFunc(validators.Voters, isSelf), own: own, anchor: anchor,
	}
	r.voter.enterEpoch(anchor)
	r.decisions.startFrom(anchor)
	r.timing.enterEpoch(r.epoch)
	r.pool.enterEpoch(n)
	r.stock.enterEpoch()
	r.spreader.enterEpoch()
	r.assembler.enterEpoch()
	r.seeker.enterEpoch()
	r.surveyor.enterEpoch()
	r.mover.enterEpoch()
	r.stopwatch.enterEpoch()
	r.verifier.enterEpoch()
	r.standings.enterEpoch()
	r.witnesses.enterEpoch()
	r.complaints.enterEpoch()
	r.newViews.enterEpoch()
	r.catchUp.enterEpoch()
	r.previews.enterEpoch()
	return nil
}

// endEpoch follows the commit of a block that names new validators.
func (r *Replica) endEpoch(next *chain.Validators) {
	old := r.epoch
	if err := r.openEpoch(next, r.blocks.root); err != nil {
		r.halt(err)
		return
	}
	r.blocks.keepOnly()
	r.host.Notify(report.EpochChanged{Validators: next})
	if r.recovering {
		r.recovery.start(false)
	}
	r.openView()
	r.host.Notify(report.ViewChanged{Epoch: next.Epoch, View: 1, Leader: r.view.leader, Cause: "a new epoch began"})
	r.reads.restart()

	// Whoever hears of a later epoch asks for the blocks, and so gets its certificate.
	standing := r.standings.standing()
	r.broadcast(lanes.Control, standing)
	for position, voter := range old.Voters {
		if _, stays := next.Position(voter.ID); !stays && position != old.self {
			r.send(voter.ID, standing)
		}
	}
}

// openView sets up the voter's view.
func (r *Replica) openView() {
	number := r.voter.view
	root := r.epoch.shape.Root(number)
	r.view = &view{number: number, root: root, leader: r.epoch.id(root), overlay: r.tree.plant(number)}
	r.contact.enterView(r.now())
	r.pool.restart(r.isRoot())
	r.supply.enterView()
	r.leader.enterView()
	r.assembler.enterView()
	r.tally.enterView()
	r.mover.enterView()
	r.follower.enterView()
	r.watch.enterView()
	r.auditor.enterView()
	r.stopwatch.enterView()
	r.pleas.enterView()
	r.reports.enterView()
	r.witnesses.enterView()
	r.complaints.enterView()
	r.newViews.enterView()
	r.roll.enterView()
	r.reads.enterView()
}

// enterView leaves the current view for a later one.
func (r *Replica) enterView(number uint64, cause string) {
	if number <= r.view.number {
		return
	}
	r.voter.enter(number)
	r.openView()
	r.host.Notify(report.ViewChanged{Epoch: r.epoch.Epoch, View: number, Leader: r.view.leader, Cause: cause})
}

// failView leaves a view that a quorum has complained about.
func (r *Replica) failView(failed uint64, cause string) {
	if r.mover.leaving() {
		r.enterView(failed+1, "a quorum chose a better placed leader")
	} else {
		r.timing.viewFailed()
		r.enterView(failed+1, fmt.Sprintf("view %d failed: %s", failed, cause))
	}
	r.newViews.sendOwn()
}
