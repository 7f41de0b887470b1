package safety

import (
	"errors"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
)

// This file is the safety core. docs/protocol.md gives the argument, and
// model_test.go searches these very functions for conflicting commits.

var (
	errOtherView    = errors.New("the round is not of the current view")
	errUnjustified  = errors.New("the tip does not descend from justify's tip")
	errBelowNewView = errors.New("justify ranks below the new-view certificate")
	// ErrForksLastVote can also be met under a correct leader, when a round is overtaken by a later one.
	ErrForksLastVote = errors.New("the tip does not descend from the last voted tip")
)

// voteState is what is stored, with the rules as its methods.
type voteState contract.VoteState

// ancestry reports whether tip is the ancestor or descends from it.
type ancestry func(tip, ancestor chain.Ref) bool

// mayVote applies the voting rules to a round whose certificates are valid.
func (s *voteState) mayVote(view uint64, r *message.Round, extends ancestry) error {
	switch {
	case view != s.View || r.Justify.Epoch != s.Epoch || r.Justify.View > view:
		return errOtherView
	case !extends(r.Tip, r.Justify.Tip()):
		return errUnjustified
	case !s.Voted && !anchored(view, r):
		return errBelowNewView
	case s.Voted && !extends(r.Tip, s.LastTip):
		return ErrForksLastVote
	}
	return nil
}

// ownRound is the round that a replica may vote for unasked, once it holds a certificate for
// its last tip: the one that a correct leader would send next. It passes mayVote like any other.
func (s *voteState) ownRound() (message.Round, bool) {
	return message.Round{Tip: s.LastTip, Justify: s.High}, s.Voted && s.High.View == s.View && s.High.Tip() == s.LastTip
}

// anchored reports whether a round may get a replica's first vote of the view.
// View 1 has no new-view certificate: its justify can only be the epoch's anchor.
func anchored(view uint64, r *message.Round) bool {
	return r.Justify.View == view || view == 1 || len(r.NewView) > 0 && !r.Justify.Rank().Below(r.NewView.Highest())
}

// record notes a vote for the round.
func (s *voteState) record(r *message.Round) {
	s.Voted, s.LastTip = true, r.Tip
	s.observe(r.Justify)
}

// observe keeps the highest valid certificate.
func (s *voteState) observe(c *chain.Certificate) {
	if c.Outranks(&s.High.Ballot) {
		s.High = c
	}
}

// enter leaves every earlier view for good.
func (s *voteState) enter(view uint64) {
	if view > s.View {
		*s = voteState{Epoch: s.Epoch, View: view, High: s.High}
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
