package pacemaker

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/internal/safety"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
	"github.com/kauri-ledger/kauri/overlay/multisig"
)

var errBadNewView = errors.New("invalid new-view")

// newViews begins a view: each validator tells the root its highest certificate, and the
// root proves with a quorum of these that it starts high enough.
type newViews struct {
	*Pacemaker
	// held has each validator's latest for a view that this replica leads.
	held map[int]*message.NewView
	// own is this replica's, which it signs once in a view, and sends again at dueAt in case it was lost.
	own     *message.NewView
	signing bool
	dueAt   time.Duration
	// sealed is the view's certificate, once one has been verified. The root is sealing until then.
	sealed  message.NewViewCertificate
	sealing bool
}

// NewViews is the view's new-view certificate, or nil if none has been verified.
func (p *Pacemaker) NewViews() message.NewViewCertificate { return p.newViews.sealed }

// sendOwn tells the root where this replica stands, for as long as the view has not begun.
func (s *newViews) sendOwn() {
	v := s.View()
	begun := v.Number == 1 || s.Contact().Begun || s.sealed != nil || s.Voter.High().View == v.Number
	switch {
	case begun || !s.MaySign():
	case !s.signing:
		s.signing = true
		s.Voter.NewView(func(m *message.NewView) {
			if s.In(v) {
				s.own = m
				s.sendOwn()
			}
		})
	case s.own == nil || s.Now() < s.dueAt:
	case s.IsRoot():
		s.keep(v.Root, s.own)
	default:
		s.dueAt = s.Now() + s.Timing().Heartbeat()
		s.Send(v.Leader, s.own)
	}
}

func (s *newViews) keep(position int, m *message.NewView) {
	if held := s.held[position]; held == nil || held.View < m.View {
		s.held[position] = m
	}
}

func (s *newViews) onNewView(from chain.ID, m *message.NewView) {
	e := s.Epoch()
	position, votes := e.Position(from)
	if !s.hooks.Peers.SameEpoch(from, m.High.Epoch) || !votes || m.View < s.View().Number || e.Shape.Root(m.View) != e.Self {
		return
	}
	if m.High.View >= m.View {
		s.Misbehaved(from, fmt.Errorf("%w: its certificate is not of an earlier view", errBadNewView))
		return
	}
	s.SawInView(position, m.View)
	// A rank no higher than the root's own needs no proof: the root will start above it anyway.
	s.Verifier.Learn(from, m.High, func() { s.keep(position, m) })
}

// gather sums the new-views of each rank, and checks each sum.
func (s *newViews) gather() {
	e, view := s.Epoch(), s.View().Number
	if !s.IsRoot() || s.sealing || view == 1 || s.sealed != nil || len(s.held) < e.Quorum {
		return
	}
	ready, byRank := 0, map[chain.Rank]multisig.Collection{}
	for position := range e.Voters {
		if n := s.held[position]; n != nil && n.View == view && n.High != nil {
			byRank[n.High.Rank()] = append(byRank[n.High.Rank()], multisig.Aggregate{Signers: bitmap.Of(position), Signature: n.Signature})
			ready++
		}
	}
	if ready < e.Quorum {
		return
	}
	s.sealing = true
	var certificate message.NewViewCertificate
	var liars bitmap.Set
	s.ComputeInView(func() {
		for _, rank := range slices.SortedFunc(maps.Keys(byRank), chain.Rank.Compare) {
			sum, bad := byRank[rank].Seal(e.Keys, message.NewViewSigned(s.Config.Chain, view, rank))
			liars = liars.Union(bad.Signers())
			if len(sum.Signers) > 0 {
				certificate = append(certificate, message.RankVotes{Rank: rank, Aggregate: sum})
			}
		}
	}, func() {
		s.sealing = false
		for position := range liars.All() {
			s.held[position] = &message.NewView{View: view}
			s.Misbehaved(e.ID(position), fmt.Errorf("%w: its signature does not match", errBadNewView))
		}
		if ready-liars.Count() >= e.Quorum {
			s.sealed = certificate
		}
	})
}

// VerifyNewViews checks a leader's new-view certificate and, if it is valid, moves to its view.
func (p *Pacemaker) VerifyNewViews(leader chain.ID, view uint64, certificate message.NewViewCertificate, then func(valid bool)) {
	e, chainID, settle := p.Epoch(), p.Config.Chain, p.Verifier.Admit(leader)
	if settle == nil {
		then(false)
		return
	}
	var err error
	p.Compute(func() { err = safety.CheckNewViews(chainID, e, view, certificate) }, func() {
		if p.Epoch() != e {
			return
		}
		settle(err)
		if err == nil && view > p.View().Number {
			p.leave(view, "a quorum has entered it")
		}
		if err == nil && view == p.View().Number {
			p.newViews.sealed = certificate
		}
		then(err == nil)
	})
}
