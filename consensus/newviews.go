package consensus

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
	"github.com/kauri-ledger/kauri/overlay/multisig"
)

var errBadNewView = errors.New("invalid new-view")

// newViews begins a view: each voter tells the root its highest certificate, and the
// root proves with a quorum of these that it starts high enough.
type newViews struct {
	*seat
	voter    *voter
	timing   *timing
	contact  *contact
	peers    epochChecker
	verifier interface {
		learner
		admitCheck(from chain.ID) (settle func(error))
	}
	complaints interface {
		sawInView(position int, view uint64)
	}
	// moveTo enters a view that a quorum is in.
	moveTo func(view uint64, cause string)

	// held has each voter's latest for a view that this replica leads.
	held map[int]*newView
	own  ownNewView
	// sealed is the view's certificate, once one has been verified. The root is sealing until then.
	sealed  message.NewViewCertificate
	sealing bool
}

// A newView is one voter's, at the root, whose highest certificate is at least of its rank.
type newView struct {
	view      uint64
	rank      chain.Rank
	signature []byte
}

// ownNewView is this replica's, which it signs once in a view.
type ownNewView struct {
	signing bool
	signed  *message.NewView
	// dueAt is when to send it again, in case it was lost.
	dueAt time.Duration
}

func (s *newViews) enterEpoch() { s.held = map[int]*newView{} }

func (s *newViews) enterView() { s.own, s.sealed, s.sealing = ownNewView{}, nil, false }

func (s *newViews) leaderReconnected() { s.own.dueAt = never }

func (s *newViews) certificate() message.NewViewCertificate { return s.sealed }

// sendOwn tells the root where this replica stands, for as long as the view has not begun.
func (s *newViews) sendOwn() {
	v, own := s.view, &s.own
	begun := v.number == 1 || s.contact.begun || s.sealed != nil || s.voter.high.View == v.number
	switch {
	case begun || !s.maySign():
	case !own.signing:
		own.signing = true
		s.voter.newView(func(m *message.NewView) {
			if s.in(v) {
				own.signed = m
				s.sendOwn()
			}
		})
	case own.signed == nil || s.now() < own.dueAt:
	case s.isRoot():
		s.keep(v.root, own.signed)
	default:
		own.dueAt = s.now() + s.timing.heartbeat()
		s.send(v.leader, own.signed)
	}
}

func (s *newViews) keep(position int, m *message.NewView) {
	if held := s.held[position]; held == nil || held.view < m.View {
		s.held[position] = &newView{m.View, m.High.Rank(), m.Signature}
	}
}

func (s *newViews) onNewView(from chain.ID, m *message.NewView) {
	e := s.epoch
	position, votes := e.Position(from)
	if !s.peers.sameEpoch(from, m.High.Epoch) || !votes || m.View < s.view.number || e.shape.Root(m.View) != e.self {
		return
	}
	if m.High.View >= m.View {
		s.misbehaved(from, fmt.Errorf("%w: its certificate is not of an earlier view", errBadNewView))
		return
	}
	s.complaints.sawInView(position, m.View)
	// A rank no higher than the root's own needs no proof: the root will start above it anyway.
	s.verifier.learn(from, m.High, func() { s.keep(position, m) })
}

// gather makes the root's new-view certificate, once it has a quorum.
func (s *newViews) gather() {
	e, v := s.epoch, s.view
	if !s.isRoot() || s.sealing || v.number == 1 || s.sealed != nil || len(s.held) < e.quorum {
		return
	}
	ready := func(n *newView) bool { return n != nil && n.view == v.number && n.signature != nil }
	count := 0
	for _, n := range s.held {
		if ready(n) {
			count++
		}
	}
	if count < e.quorum {
		return
	}
	byRank := map[chain.Rank]multisig.Collection{}
	for position := range e.Voters {
		if n := s.held[position]; ready(n) {
			byRank[n.rank] = append(byRank[n.rank], multisig.Aggregate{Signers: bitmap.Of(position), Signature: n.signature})
		}
	}
	s.sealing = true
	var certificate message.NewViewCertificate
	var liars bitmap.Set
	s.computeInView(func() { certificate, liars = sealNewViews(s.config.Chain, v.number, e.keys, byRank) }, func() {
		s.sealing = false
		for position := range liars.All() {
			s.held[position] = &newView{view: v.number}
			s.misbehaved(e.id(position), fmt.Errorf("%w: its signature does not match", errBadNewView))
		}
		if count-liars.Count() >= e.quorum {
			s.sealed = certificate
		}
	})
}

func sealNewViews(chainID chain.Hash, view uint64, keys contract.Keys, byRank map[chain.Rank]multisig.Collection) (certificate message.NewViewCertificate, liars bitmap.Set) {
	for _, rank := range slices.SortedFunc(maps.Keys(byRank), chain.Rank.Compare) {
		sum, bad := byRank[rank].Seal(keys, message.NewViewSigned(chainID, view, rank))
		if liars = liars.Union(bad.Signers()); len(sum.Signers) > 0 {
			certificate = append(certificate, message.RankVotes{Rank: rank, Aggregate: sum})
		}
	}
	return certificate, liars
}

// verify checks a leader's new-view certificate and, if it is valid, moves to its view.
func (s *newViews) verify(leader chain.ID, view uint64, certificate message.NewViewCertificate, then func(valid bool)) {
	e, settle := s.epoch, s.verifier.admitCheck(leader)
	if settle == nil {
		then(false)
		return
	}
	var err error
	s.compute(func() { err = checkNewViews(s.config.Chain, e, view, certificate) }, func() {
		if s.epoch != e {
			return
		}
		if settle(err); err == nil {
			if s.moveTo(view, "a quorum has entered it"); s.view.number == view {
				s.sealed = certificate
			}
		}
		then(err == nil)
	})
}

func checkNewViews(chainID chain.Hash, e *epoch, view uint64, certificate message.NewViewCertificate) error {
	var signers bitmap.Set
	for _, votes := range certificate {
		switch {
		case votes.Rank.Epoch != e.Epoch:
			return fmt.Errorf("%w certificate: it is of another epoch", errBadNewView)
		case signers.Overlaps(votes.Signers) || !votes.Signers.Below(len(e.Voters)):
			return fmt.Errorf("%w certificate: a signer is unknown, or counted twice", errBadNewView)
		}
		signers = signers.Union(votes.Signers)
	}
	if signers.Count() < e.quorum {
		return fmt.Errorf("%w certificate: %d signers, and a quorum is %d", errBadNewView, signers.Count(), e.quorum)
	}
	for _, votes := range certificate {
		if !e.keys.Verify(message.NewViewSigned(chainID, view, votes.Rank), votes.Signers, votes.Signature) {
			return fmt.Errorf("%w certificate: a signature does not match", errBadNewView)
		}
	}
	return nil
}
