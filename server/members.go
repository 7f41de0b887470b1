package server

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/kauri-ledger/kauri/consensus"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/transport"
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
func (s *Server) explainStanding(stored consensus.Stored) {
	m, found := s.self(stored.Validators)
	switch {
	case !found:
		s.log.Info("not a member as of the last block held; waiting to be admitted", "identity", fmt.Sprintf("%x", s.keys.Public()), "epoch", stored.Validators.Epoch)
	case m.VoteKey != s.keys.Vote.Public():
		s.log.Warn("vote.key is not this member's as of the last block held", "replica", m.ID, "epoch", stored.Validators.Epoch)
	case stored.VoteState == nil:
		s.log.Warn("there is no record of earlier votes; asking a quorum where it stands before signing anything", "replica", m.ID)
	}
}

// peers is whom to talk to: this epoch's members, the seeds, and those who left
// with the last epoch. Those may not know it yet, so they are let in, but not dialled.
func (s *Server) peers() []transport.Peer {
	validators := s.db.Ledger().Validators()
	var peers []transport.Peer
	for _, m := range members(validators) {
		peers = append(peers, transport.Peer{ID: m.ID, Identity: m.Identity, Address: cmp.Or(s.options.Addresses[m.Address], m.Address)})
	}
	// The first of two with one id wins. What a newcomer's seeds say is newer than its genesis.
	seeds, _ := s.config.seedPeers()
	if _, member := s.self(validators); member {
		peers = append(peers, seeds...)
	} else {
		peers = append(seeds, peers...)
	}
	if validators.Epoch > 1 {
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
