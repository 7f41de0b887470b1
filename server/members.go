package server

import (
	"fmt"
	"slices"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/internal/chain"
)

func members(v *chain.Validators) []chain.Member { return slices.Concat(v.Voters, v.Observers) }

// self finds this replica. A newcomer is in no epoch that it has yet seen.
func (s *Server) self(v *chain.Validators) (chain.Member, bool) {
	return v.Identified(s.keys.In(v).Public())
}

// explainStanding says why a replica will not vote yet. None of it is an error,
// since the blocks that it has not seen may change it.
func (s *Server) explainStanding(stored contract.Stored) {
	m, found := s.self(stored.Validators)
	switch {
	case !found:
		s.log.Info("not a member as of the last block held; waiting to be admitted", "identity", fmt.Sprintf("%x", s.keys.identity()), "epoch", stored.Validators.Epoch)
	case m.VoteKey != s.keys.In(stored.Validators).Vote.Public():
		s.log.Warn("vote.key is not this member's as of the last block held", "replica", m.ID, "epoch", stored.Validators.Epoch)
	case stored.VoteState != nil && !stored.Doubted:
	case len(stored.Validators.Voters) == 1:
		s.log.Warn("there is no sure record of earlier votes, and no other validator to ask; waiting for an observer or one of the seeds to answer, if there is any", "replica", m.ID)
	default:
		s.log.Warn("there is no sure record of earlier votes; signing nothing until a quorum of validators that have one, or else all the others, have said where they stand", "replica", m.ID)
	}
}

// seedIDs leaves out those that are known to have left, since they are never asked anything.
func (s *Server) seedIDs() (ids []chain.ID) {
	seeds, _ := s.config.seedPeers() // Check has passed them.
	for _, seed := range seeds {
		if s.leavers.departure(seed.ID).Epoch == 0 {
			ids = append(ids, seed.ID)
		}
	}
	return ids
}

// isMember reports whether a peer is one in the epoch that storage has reached.
func (s *Server) isMember(peer chain.ID) bool {
	_, member := s.db.Ledger().Validators().Member(peer)
	return member
}
