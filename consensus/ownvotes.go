package consensus

import (
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
)

// ownVotes bounds the ballots that a replica can have signed, if its disk has lost nothing.
// A certificate with its signature on any other ballot proves that the disk was rolled back.
// Nobody else can make that signature, so no peer can raise a false alarm.
type ownVotes struct {
	// before is the highest that it can have signed in earlier runs, or nil if it signed none.
	before *chain.Ballot
	// first and last are the lowest and the highest that it has signed in this run.
	first, last *chain.Ballot
}

// assume takes the replica to have signed all that a vote state allows for.
func (o *ownVotes) assume(s *voteState) {
	ladder := ladderOf(s.view, &message.Round{Tip: s.lastTip, Justify: s.high}, chain.MaxPhases)
	if highest := (&chain.Ballot{Epoch: s.epoch, View: s.view, Ladder: ladder}); o.before == nil || highest.Outranks(o.before) {
		o.before = highest
	}
}

func (o *ownVotes) add(ballot *chain.Ballot) {
	if o.first == nil || o.first.Outranks(ballot) {
		o.first = ballot
	}
	if o.last == nil || ballot.Outranks(o.last) {
		o.last = ballot
	}
}

func (o *ownVotes) mayHaveSigned(ballot *chain.Ballot) bool {
	return o.before != nil && !ballot.Outranks(o.before) || o.first != nil && !o.first.Outranks(ballot) && !ballot.Outranks(o.last)
}
