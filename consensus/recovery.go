package consensus

import (
	"slices"

	"github.com/kauri-ledger/kauri/consensus/internal/reads"
	"github.com/kauri-ledger/kauri/consensus/internal/safety"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
)

// A recovery stops a replica that may have forgotten a vote from signing, until its
// peers have shown it all that it could have known.
type recovery struct {
	*safety.Core
	r    *Replica
	poll *reads.Poll
	// restored is set if the replica started in this epoch from a backup or a copy, and not from nothing.
	restored bool
	// confirmed is set once a peer that does not vote has answered in this epoch.
	confirmed bool
}

func (c *recovery) start(restored bool) {
	c.r.owner.SetRecovering(true)
	c.poll, c.restored, c.confirmed = c.r.reads.NewPoll(), restored, false
}

// check looks in a valid certificate for a vote that this replica has forgotten.
func (c *recovery) check(certificate *chain.Certificate) {
	if !c.ShowsForgottenVote(certificate) {
		return
	}
	c.Notify(report.RolledBack{Vote: certificate.Rank()})
	c.start(true)
	// Its reads have counted its own word towards their quorum.
	c.r.reads.Restart()
	c.r.pacemaker.Resign("it has forgotten a vote")
}

func (c *recovery) answered(from chain.ID, m *message.Standing) {
	if _, votes := c.Epoch().Position(from); c.Recovering() && c.poll.Count(from, m) && !votes {
		// It may hold the only copy of the blocks.
		c.confirmed = true
		c.r.sync.Hint(from)
	}
	c.finish()
}

// onlookers is whom a lone validator can ask: the observers and the seeds. It is nobody for any other replica.
func (c *recovery) onlookers() []chain.ID {
	e := c.Epoch()
	if !e.Votes() || len(e.Voters) > 1 || c.confirmed {
		return nil
	}
	ids := slices.Clone(c.Config.Seeds)
	for _, observer := range e.Observers {
		ids = append(ids, observer.ID)
	}
	return slices.DeleteFunc(ids, func(id chain.ID) bool { return id == e.Own })
}

func (c *recovery) tick() {
	if c.Recovering() {
		c.poll.Ask(c.onlookers()...)
		c.finish()
	}
}

// shownEnough waits for a quorum of the others, or for all of them: when every
// replica is restored or moved at once, none has more to show.
//
// A lone validator has no others, yet the chain may have gone on to epochs that have.
// Only a backup or a copy, and nobody left to ask, lets it take its own word.
func (c *recovery) shownEnough() bool {
	e, others := c.Epoch(), len(c.Epoch().Voters)
	if e.Votes() {
		others--
	}
	if others == 0 {
		return !c.r.sync.Hinted() && (c.confirmed || c.restored && len(c.onlookers()) == 0)
	}
	return c.poll.Sound() >= e.Quorum || c.poll.Answered() >= others
}

// finish lets the replica sign again. It may have voted beyond what its peers
// show, in their view or the next, so it counts against f until the next one ends.
func (c *recovery) finish() {
	if !c.Recovering() || c.DiskFull() || !c.shownEnough() {
		return
	}
	c.r.owner.SetRecovering(false)
	c.Voter.Recovered(c.IsRoot())
	c.r.pacemaker.Resign("it may have forgotten a vote")
}
