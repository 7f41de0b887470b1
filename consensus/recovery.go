package consensus

import (
	"slices"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
)

// A recovery stops a replica that may have forgotten a vote from signing, until its
// peers have shown it all that it could have known.
type recovery struct {
	*seat
	voter      *voter
	poller     *poller
	complaints complainer
	reads      interface{ restart() }
	catchUp    interface {
		hint(peer chain.ID)
		hinted() bool
	}

	poll *poll
	// restored is set if the replica started in this epoch from a backup or a copy, and not from nothing.
	restored bool
	// confirmed is set once a peer that does not vote has answered in this epoch.
	confirmed bool
}

func (r *recovery) start(restored bool) {
	r.recovering, r.poll, r.restored, r.confirmed = true, r.poller.newPoll(), restored, false
}

// showsForgottenVote is true of a certificate that, if it is valid, proves a rollback.
func (r *recovery) showsForgottenVote(c *chain.Certificate) bool {
	e := r.epoch
	return !r.recovering && e.self >= 0 && c.Epoch == e.Epoch && c.Signers.Has(e.self) && !r.voter.own.mayHaveSigned(&c.Ballot)
}

// check looks for such a vote in a valid certificate.
func (r *recovery) check(c *chain.Certificate) {
	if !r.showsForgottenVote(c) {
		return
	}
	r.host.Notify(report.RolledBack{Vote: c.Rank()})
	r.start(true)
	// Its reads have counted its own word towards their quorum.
	r.reads.restart()
	r.complaints.resign("it has forgotten a vote")
}

func (r *recovery) countAnswer(from chain.ID, m *message.Standing) {
	if r.recovering && r.poll.nonce == m.Nonce {
		if position, votes := r.epoch.Position(from); votes {
			r.poll.count(position, m)
		} else {
			// It may hold the only copy of the blocks.
			r.confirmed = true
			r.catchUp.hint(from)
		}
	}
	r.finish()
}

// onlookers is whom a lone validator can ask: the observers and the seeds.
func (r *recovery) onlookers() []chain.ID {
	ids := slices.Clone(r.config.Seeds)
	for _, observer := range r.epoch.Observers {
		ids = append(ids, observer.ID)
	}
	return slices.DeleteFunc(ids, func(id chain.ID) bool { return id == r.epoch.id(r.epoch.self) })
}

func (r *recovery) tick() {
	if !r.recovering {
		return
	}
	if r.epoch.votesAlone() && !r.confirmed {
		r.poller.ask(r.poll, r.onlookers()...)
	} else {
		r.poller.ask(r.poll)
	}
	r.finish()
}

// shownEnough waits for a quorum of the others, or for all of them: when every
// replica is restored or moved at once, none has more to show.
//
// A lone validator has no others, yet the chain may have gone on to epochs that have.
// Only a backup or a copy, and nobody left to ask, lets it take its own word.
func (r *recovery) shownEnough() bool {
	p, e := r.poll, r.epoch
	if e.votesAlone() {
		return !r.catchUp.hinted() && (r.confirmed || r.restored && len(r.onlookers()) == 0)
	}
	others := len(e.Voters)
	if e.self >= 0 {
		others--
	}
	return p.sound.Count() >= e.quorum || p.answered.Count() >= others
}

// finish lets the replica sign again. It may have voted beyond what its peers
// show, in their view or the next, so it counts against f until the next one ends.
func (r *recovery) finish() {
	if !r.recovering || r.diskFull || !r.shownEnough() {
		return
	}
	r.recovering = false
	r.voter.recovered(r.isRoot())
	r.complaints.resign("it may have forgotten a vote")
}
