package consensus

import (
	"errors"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
)

// This file is the safety core. docs/protocol.md gives the argument, and
// model_test.go searches these very functions for conflicting commits.

var (
	errOtherView     = errors.New("the round is not of the current view")
	errUnjustified   = errors.New("the tip does not descend from justify's tip")
	errBelowNewView  = errors.New("justify ranks below the new-view certificate")
	errForksLastVote = errors.New("the tip does not descend from the last voted tip")
)

// voteState is all that a replica must remember to vote safely.
type voteState struct {
	epoch, view uint64
	// lastTip is the last tip voted for in this view, if voted is set.
	voted   bool
	lastTip chain.Ref
	high    *chain.Certificate
	// led is set before a leader sends the first round of its view.
	led bool
	// complained is set once it has asked to leave this view. Only liveness needs it.
	complained bool
}

// ancestry reports whether tip is the ancestor or descends from it.
type ancestry func(tip, ancestor chain.Ref) bool

// mayVote applies the voting rules to a round whose certificates are valid.
func (s *voteState) mayVote(view uint64, r *message.Round, extends ancestry) error {
	switch {
	case view != s.view || r.Justify.Epoch != s.epoch || r.Justify.View > view:
		return errOtherView
	case !extends(r.Tip, r.Justify.Tip()):
		return errUnjustified
	case !s.voted && !anchored(view, r):
		return errBelowNewView
	case s.voted && !extends(r.Tip, s.lastTip):
		return errForksLastVote
	}
	return nil
}

// ownRound is the round that a replica may vote for unasked, once it holds a certificate for
// its last tip: the one that a correct leader would send next. It passes mayVote like any other.
func (s *voteState) ownRound() (message.Round, bool) {
	return message.Round{Tip: s.lastTip, Justify: s.high}, s.voted && s.high.View == s.view && s.high.Tip() == s.lastTip
}

// anchored reports whether a round may get a replica's first vote of the view.
// View 1 has no new-view certificate: its justify can only be the epoch's anchor.
func anchored(view uint64, r *message.Round) bool {
	return r.Justify.View == view || view == 1 || len(r.NewView) > 0 && !r.Justify.Rank().Below(r.NewView.Highest())
}

// record notes a vote for the round.
func (s *voteState) record(r *message.Round) {
	s.voted, s.lastTip = true, r.Tip
	s.observe(r.Justify)
}

// observe keeps the highest valid certificate.
func (s *voteState) observe(c *chain.Certificate) {
	if c.Outranks(&s.high.Ballot) {
		s.high = c
	}
}

// enter leaves every earlier view for good.
func (s *voteState) enter(view uint64) {
	if view > s.view {
		*s = voteState{epoch: s.epoch, view: view, high: s.high}
	}
}

// ladderOf is the tip on top of justify's ladder. It starts afresh in each view,
// because a certificate of an earlier view may have been overtaken since.
func ladderOf(view uint64, r *message.Round, phases int) chain.Ladder {
	ladder := append(make(chain.Ladder, 0, phases), r.Tip)
	if r.Justify.View != view {
		return ladder
	}
	return append(ladder, r.Justify.Ladder[:min(len(r.Justify.Ladder), phases-1)]...)
}

// commits reports whether a certificate with this ladder commits its last rung.
func commits(ladder chain.Ladder, phases int) bool { return len(ladder) == phases }
