package consensus

import (
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain"
)

// A recovery stops a replica that has lost its vote state from signing, until its
// peers have shown it all that it could have known.
type recovery struct {
	*poll
	// restored is set if the replica started in this epoch with blocks of its own.
	restored bool
	// confirmed is set once a peer that does not vote has answered in this epoch.
	confirmed bool
}

func (r *Replica) startRecovery(restored bool) {
	r.recovery = &recovery{poll: r.newPoll(), restored: restored}
}

func (e *epoch) votesAlone() bool { return e.self >= 0 && len(e.Voters) == 1 }

// onlookers is whom a lone validator can ask: the observers and the seeds.
func (r *Replica) onlookers() []chain.ID {
	ids := slices.Clone(r.config.Seeds)
	for _, observer := range r.epoch.Observers {
		ids = append(ids, observer.ID)
	}
	return slices.DeleteFunc(ids, func(id chain.ID) bool { return id == r.epoch.id(r.epoch.self) })
}

func (r *Replica) tickRecovery() {
	if r.recovery == nil {
		return
	}
	if r.epoch.votesAlone() && !r.recovery.confirmed {
		r.ask(r.recovery.poll, r.onlookers()...)
	} else {
		r.ask(r.recovery.poll)
	}
	r.finishRecovery()
}

// shownEnough waits for a quorum of the others, or for all of them: when every
// replica is restored at once, none has more to show.
//
// A lone validator has no others, yet the chain may have gone on to epochs that have.
// Only a backup, and nobody left to ask, lets it take its own word.
func (r *Replica) shownEnough() bool {
	p, e := r.recovery, r.epoch
	if e.votesAlone() {
		return len(r.catchUp.hints) == 0 && (p.confirmed || p.restored && len(r.onlookers()) == 0)
	}
	others := len(e.Voters)
	if e.self >= 0 {
		others--
	}
	return p.sound.Count() >= e.quorum || p.answered.Count() >= others
}

// finishRecovery lets the replica sign again. It may have voted beyond what its peers
// show, in their view or the next, so it counts against f until the next one ends.
func (r *Replica) finishRecovery() {
	if r.recovery == nil || r.diskFull || !r.shownEnough() {
		return
	}
	r.recovery = nil
	if high := r.voter.high; high.View == r.view.number {
		r.voter.voted, r.voter.lastTip = true, high.Tip()
	}
	r.voter.led = r.view.leadership != nil
	r.voter.afterSync(nil, func([]byte) {})
	r.resign("it lost its vote state")
}
