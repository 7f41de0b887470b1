package server

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/network/transport"
	"github.com/kauri-ledger/kauri/internal/rounds/contract"
)

func members(v *chain.Validators) []chain.Member { return slices.Concat(v.Voters, v.Observers) }

// self finds this replica. A newcomer is in no epoch that it has yet seen.
func (s *Server) self(v *chain.Validators) (chain.Member, bool) {
	identity := s.keys.Public()
	for _, m := range members(v) {
		if m.Identity == identity {
			return m, true
		}
	}
	return chain.Member{}, false
}

// explainStanding says why a replica will not vote yet. None of it is an error,
// since the blocks that it has not seen may change it.
func (s *Server) explainStanding(stored contract.Stored) {
	m, found := s.self(stored.Validators)
	switch {
	case !found:
		s.log.Info("not a member as of the last block held; waiting to be admitted", "identity", fmt.Sprintf("%x", s.keys.Public()), "epoch", stored.Validators.Epoch)
	case m.VoteKey != s.keys.Vote.Public():
		s.log.Warn("vote.key is not this member's as of the last block held", "replica", m.ID, "epoch", stored.Validators.Epoch)
	case stored.VoteState != nil && !stored.Doubted:
	case len(stored.Validators.Voters) == 1:
		s.log.Warn("there is no sure record of earlier votes, and no other validator to ask; waiting for an observer or one of the seeds to answer, if there is any", "replica", m.ID)
	default:
		s.log.Warn("there is no sure record of earlier votes; signing nothing until a quorum of validators that have one, or else all the others, have said where they stand", "replica", m.ID)
	}
}

func (s *Server) seedIDs() (ids []chain.ID) {
	seeds, _ := s.config.seedPeers() // Check has passed them.
	for _, seed := range seeds {
		ids = append(ids, seed.ID)
	}
	return ids
}

// leaversGrace lets a removed member finish the requests that it holds.
const leaversGrace = 3 * time.Second

// leavers are those who left with the last epoch. They may be needed until the
// new one commits. After that they have no right to read the ledger.
type leavers struct {
	// mu orders the changes of peers.
	mu sync.Mutex
	// until is zero while the epoch has committed nothing.
	until time.Time
	gone  atomic.Bool
}

// followEpoch sets the peers, once storage is in another epoch.
func (s *Server) followEpoch() {
	s.leavers.mu.Lock()
	defer s.leavers.mu.Unlock()
	s.leavers.until = time.Time{}
	s.leavers.gone.Store(false)
	s.host.SetPeers(s.peers())
	s.metrics.expect(s.db.Ledger().Validators())
}

func (l *leavers) epochCommitted() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.until.IsZero() {
		l.until = time.Now().Add(leaversGrace)
	}
}

func (s *Server) dropLeavers() {
	l := &s.leavers
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.until.IsZero() && time.Now().After(l.until) && !l.gone.Swap(true) {
		s.host.SetPeers(s.peers())
	}
}

// peers is whom to talk to: this epoch's members, the seeds, and the leavers, who
// are let in but not dialled.
func (s *Server) peers() []transport.Peer {
	validators := s.db.Ledger().Validators()
	var peers []transport.Peer
	for _, m := range members(validators) {
		if dev := s.options.Dev; dev != nil {
			m.Address = dev.Resolve(m.Address)
		}
		peers = append(peers, transport.Peer{ID: m.ID, Identity: m.Identity, Address: m.Address})
	}
	// A member is dialled at its seed's address too. Of two keys for one id the first
	// wins, and what a newcomer's seeds say is newer than its genesis.
	seeds, _ := s.config.seedPeers()
	if _, member := s.self(validators); member {
		peers = append(peers, seeds...)
	} else {
		peers = append(seeds, peers...)
	}
	if validators.Epoch > 1 && !s.leavers.gone.Load() {
		earlier, err := s.db.Validators(validators.Epoch - 1)
		if err != nil {
			s.log.Warn("cannot read the last epoch's members", "error", err)
			return peers
		}
		for _, m := range members(earlier) {
			peers = append(peers, transport.Peer{ID: m.ID, Identity: m.Identity})
		}
	}
	return peers
}
