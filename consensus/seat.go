package consensus

import (
	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay"
	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/topology"
)

// A seat is where a replica stands: in which epoch and view, and whether it may sign.
// Every part reads it. Only succession.go moves it, and only recovery sets recovering.
type seat struct {
	*process
	epoch *epoch
	view  *view
	// recovering is set while a replica that may have forgotten a vote must not sign.
	recovering bool
}

// An epoch is one validator set. It never changes.
type epoch struct {
	*chain.Validators
	keys   contract.Keys
	shape  *topology.Shape
	quorum int
	// self is this replica's position, or −1 if it does not vote.
	self int
	// own is its id, or nobody's if it is no member.
	own    chain.ID
	anchor *chain.Certificate
	// hash is that of the validators, and successor that of the same ones in the next epoch.
	hash, successor chain.Hash
	// shortcuts is set unless Config.NoShortcuts is.
	shortcuts bool
}

// A view is one leader's term. It never changes.
type view struct {
	number uint64
	// root is the leader's position.
	root   int
	leader chain.ID
	// overlay is nil if this replica does not vote.
	overlay *overlay.Overlay
}

func (e *epoch) id(position int) chain.ID { return e.Voters[position].ID }

func (e *epoch) votesAlone() bool { return e.self >= 0 && len(e.Voters) == 1 }

// spreads reports whether gateways may send their entries to everyone, for rounds to name.
func (e *epoch) spreads() bool {
	return e.shortcuts && len(e.Voters) > 2 && len(e.Voters) <= maxSpreading
}

// opensVotes reports whether a round may have its votes sent to everyone.
func (e *epoch) opensVotes() bool { return e.spreads() && len(e.Voters) <= maxOpenVoters }

// large reports whether the epoch has the mechanisms for more voters than can spread.
func (e *epoch) large() bool { return e.shortcuts && len(e.Voters) > maxSpreading }

// goesStraight reports whether a small round may skip the tree.
func (e *epoch) goesStraight() bool { return e.large() && len(e.Voters) <= maxStraightVoters }

// callsRoll reports whether reads may share a roll call. In a star, a call would name everyone to everyone.
func (s *seat) callsRoll() bool {
	return s.epoch.large() && s.view.overlay != nil && s.view.overlay.Tree().Shape().Depth() > 1
}

// in reports whether work that began in a view still counts.
func (s *seat) in(v *view) bool { return s.view == v && !s.halted }

func (s *seat) isRoot() bool { return s.view.root == s.epoch.self }

func (s *seat) isParent(peer chain.ID) bool {
	parent := s.view.overlay.Tree().Parent(s.epoch.self)
	return parent >= 0 && s.epoch.id(parent) == peer
}

// maySign reports whether the replica may sign, and so store, anything now.
func (s *seat) maySign() bool {
	return s.epoch.self >= 0 && !s.recovering && !s.diskFull && !s.halted
}

func (s *seat) reachable(position int) bool { return s.host.Link(s.epoch.id(position)).Up }

// computeInView drops the result if the view has ended meanwhile.
func (s *seat) computeInView(work, done func()) {
	v := s.view
	s.compute(work, func() {
		if s.in(v) {
			done()
		}
	})
}

// broadcast sends to every other voter.
func (s *seat) broadcast(lane lanes.Lane, m message.Message) {
	frame := m.Frame()
	for position, voter := range s.epoch.Voters {
		if position != s.epoch.self {
			s.host.Send(voter.ID, lane, frame)
		}
	}
}
