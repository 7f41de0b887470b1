package consensus

import (
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
)

// standings tells peers where this replica stands, and learns where they do.
type standings struct {
	*seat
	voter      *voter
	decisions  *decisions
	contact    *contact
	verifier   learner
	catchUp    interface{ hint(peer chain.ID) }
	complaints interface {
		sawInView(position int, view uint64)
	}
	// answered is given each answer to a poll, once its certificate is adopted.
	answered func(from chain.ID, m *message.Standing)

	// told is when each peer that lags was last sent a Standing.
	told map[chain.ID]time.Duration
	// lastSigned holds, for each voter, the highest certificate known to have its vote.
	lastSigned []*chain.Certificate
}

// An epochChecker is standings, to the parts that only need to know whether a message is current.
type epochChecker interface {
	sameEpoch(from chain.ID, epoch uint64) bool
}

func (s *standings) enterEpoch() { s.lastSigned = make([]*chain.Certificate, len(s.epoch.Voters)) }

func (s *standings) remember(c *chain.Certificate) {
	for position := range c.Signers.All() {
		if last := s.lastSigned[position]; last == nil || c.Outranks(&last.Ballot) {
			s.lastSigned[position] = c
		}
	}
}

// showLastVote shows a voter the last certificate that has its vote, unless that is the highest, which it is
// shown anyway. Its disk may have been rolled back, and later certificates may have done without it.
func (s *standings) showLastVote(peer chain.ID) {
	if position, votes := s.epoch.Position(peer); votes && s.lastSigned[position] != nil && s.lastSigned[position] != s.voter.high {
		m := s.standing()
		m.High, m.Commit = s.lastSigned[position], nil
		s.send(peer, m)
	}
}

// greet tells a peer on a new connection where both stand.
func (s *standings) greet(peer chain.ID) {
	s.send(peer, s.standing())
	s.showLastVote(peer)
}

func (s *standings) standing() *message.Standing {
	e := s.epoch
	m := &message.Standing{Epoch: e.Epoch, View: s.view.number, Recovering: s.recovering}
	if s.voter.high != e.anchor {
		m.High = s.voter.high
	}
	if decided := s.decisions.best; decided != e.anchor && decided != s.voter.high {
		m.Commit = decided
	}
	return m
}

// tell helps a peer that seems to lag, but not so often that two could keep each other busy.
func (s *standings) tell(peer chain.ID) {
	if at, told := s.told[peer]; !told || s.now()-at >= s.config.Timeout/2 {
		s.told[peer] = s.now()
		s.send(peer, s.standing())
	}
}

// sameEpoch reports whether a message is of this epoch. If not, one of the two
// replicas must catch up, and it sets that going.
func (s *standings) sameEpoch(from chain.ID, epoch uint64) bool {
	switch {
	case epoch < s.epoch.Epoch:
		s.tell(from)
	case epoch > s.epoch.Epoch:
		s.catchUp.hint(from)
	}
	return epoch == s.epoch.Epoch
}

func (s *standings) onQuery(from chain.ID, m *message.Query) {
	if !s.sameEpoch(from, m.Known.Epoch) {
		return
	}
	answer := s.standing()
	if answer.Nonce = m.Nonce; !m.Known.Below(s.voter.high.Rank()) {
		answer.High, answer.Commit = nil, nil
	}
	s.send(from, answer)
}

func (s *standings) onStanding(from chain.ID, m *message.Standing) {
	if !s.sameEpoch(from, m.Epoch) {
		return
	}
	position, votes := s.epoch.Position(from)
	s.verifier.learn(from, m.Commit, ignore)
	s.verifier.learn(from, m.High, func() {
		if v := s.view; from == v.leader && m.View == v.number && !m.Recovering {
			s.contact.heardWord(s.now())
		}
		if m.Nonce != 0 {
			s.answered(from, m)
		}
	})
	if votes {
		s.complaints.sawInView(position, m.View)
	}
	// One that has only now reached this epoch could not check what it was greeted with.
	if votes && m.Nonce == 0 && m.High == nil && s.lastSigned[position] != nil {
		s.greet(from)
	}
}
