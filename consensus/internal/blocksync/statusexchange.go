package blocksync

import (
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
)

// A statusExchange tells peers where this replica stands, and learns where they do.
type statusExchange struct {
	*Sync
	// told is when each peer that lags was last sent a Standing.
	told map[chain.ID]time.Duration
	// lastSigned holds, for each validator, the highest certificate known to have its vote.
	lastSigned []*chain.Certificate
}

// Standing says where this replica stands.
func (s *Sync) Standing() *message.Standing {
	e, high := s.Epoch(), s.Voter.High()
	m := &message.Standing{Epoch: e.Epoch, View: s.View().Number, Recovering: s.Recovering()}
	if high != e.Anchor {
		m.High = high
	}
	if decided := s.Decisions.Best(); decided != e.Anchor && decided != high {
		m.Commit = decided
	}
	return m
}

// Tell helps a peer that seems to lag, at most once in T/2, so that two cannot keep each other busy.
func (s *Sync) Tell(peer chain.ID) {
	if at, told := s.status.told[peer]; !told || s.Since(at) >= s.Config.Timeout/2 {
		s.status.told[peer] = s.Now()
		s.Send(peer, s.Standing())
	}
}

// SameEpoch reports whether a message is of this epoch. If not, one of the two
// replicas must catch up, and it sets that going.
func (s *Sync) SameEpoch(from chain.ID, epoch uint64) bool {
	switch {
	case epoch < s.Epoch().Epoch:
		s.Tell(from)
	case epoch > s.Epoch().Epoch:
		s.Hint(from)
	}
	return epoch == s.Epoch().Epoch
}

// Adopted notes who has signed a valid certificate.
func (s *Sync) Adopted(c *chain.Certificate) {
	for position := range c.Signers.All() {
		if last := s.status.lastSigned[position]; last == nil || c.Outranks(&last.Ballot) {
			s.status.lastSigned[position] = c
		}
	}
}

// greet also shows a validator the last certificate that has its vote. Its disk may
// have been rolled back, and later certificates may have done without it.
func (s *statusExchange) greet(peer chain.ID) {
	s.Send(peer, s.Standing())
	if position, votes := s.Epoch().Position(peer); votes && s.lastSigned[position] != nil && s.lastSigned[position] != s.Voter.High() {
		m := s.Standing()
		m.High, m.Commit = s.lastSigned[position], nil
		s.Send(peer, m)
	}
}

func (s *statusExchange) onQuery(from chain.ID, m *message.Query) {
	if !s.SameEpoch(from, m.Known.Epoch) {
		return
	}
	answer := s.Standing()
	answer.Nonce = m.Nonce
	if !m.Known.Below(s.Voter.High().Rank()) {
		answer.High, answer.Commit = nil, nil
	}
	s.Send(from, answer)
}

func (s *statusExchange) onStanding(from chain.ID, m *message.Standing) {
	if !s.SameEpoch(from, m.Epoch) {
		return
	}
	s.Verifier.Learn(from, m.Commit, func() {})
	s.Verifier.Learn(from, m.High, func() {
		if v := s.View(); from == v.Leader && m.View == v.Number && !m.Recovering {
			s.HeardWord()
		}
		if m.Nonce != 0 {
			s.hooks.Answered(from, m)
		}
	})
	if position, votes := s.Epoch().Position(from); votes {
		s.hooks.SawInView(position, m.View)
		// One that has only now reached this epoch could not check what it was greeted with.
		if m.Nonce == 0 && m.High == nil && s.lastSigned[position] != nil {
			s.greet(from)
		}
	}
}
