package server

import (
	"fmt"
	"time"

	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
)

const housekeepingPeriod = 250 * time.Millisecond

// notify runs on the loop, so whatever is slow goes to keepHouse.
func (s *Server) notify(event report.Event) {
	switch e := event.(type) {
	case report.ViewChanged:
		s.log.Info("view changed", "epoch", e.Epoch, "view", e.View, "leader", e.Leader, "cause", e.Cause)
		if e.Handover {
			s.metrics.handovers.Inc()
		} else {
			s.metrics.viewChanges.Inc()
		}
		s.api.TreeChanged()
	case report.TreeChanged:
		s.log.Info("tree changed", "view", e.Tree.View, "revision", e.Tree.Revision, "mode", e.Tree.Mode)
		s.metrics.repairs.Inc()
		s.api.TreeChanged()
	case report.EpochChanged:
		v := e.Validators
		s.log.Info("epoch changed", "epoch", v.Epoch, "protocol", v.Protocol, "validators", len(v.Voters), "observers", len(v.Observers), "role", s.role(v))
		s.api.TreeChanged()
	case report.LeaderEquivocated:
		s.log.Error("a leader signed two conflicting rounds", "leader", e.Evidence.Leader, "epoch", e.Evidence.Epoch, "view", e.Evidence.View)
		s.metrics.equivocations.Inc()
		s.suspect(report.Suspected{Peer: e.Evidence.Leader, Why: report.Equivocated, Detail: "it signed two conflicting rounds"})
		select {
		case s.evidence <- e.Evidence:
		default: // It comes once a view, so the disk is stuck.
		}
	case report.PeerMisbehaved:
		if s.genesis.Ancestry != nil && s.db.Ledger().Head().Header.Height == 0 {
			return // Until its first snapshot, this replica does not know the block that its peers build on.
		}
		s.metrics.peerFaults.WithLabelValues(fmt.Sprint(e.Peer)).Inc()
		if s.suspect(report.Suspected{Peer: e.Peer, Why: report.Invalid, Detail: e.Err.Error()}) {
			s.log.Warn("peer sent something invalid", "peer", e.Peer, "error", e.Err)
		}
	case report.Suspected:
		if s.suspect(e) {
			s.log.Warn("peer is suspected", "peer", e.Peer, "why", e.Why, "detail", e.Detail)
		}
	case report.RolledBack:
		s.log.Error("a peer has shown a vote of this replica's that its disk does not hold, so the disk was rolled back or its keys run in another place; "+
			"signing nothing until a quorum has said where it stands", "epoch", e.Vote.Epoch, "view", e.Vote.View, "height", e.Vote.Height)
	case report.BlocksPruned:
		s.log.Debug("peer has pruned the blocks that this replica needs", "peer", e.Peer)
		s.snapshots.Pruned(e.Peer)
	case report.Halted:
		s.fail(e.Err)
	}
}

func (s *Server) role(v *chain.Validators) string {
	m, member := s.self(v)
	if !member {
		return "none"
	} else if _, votes := v.Position(m.ID); votes {
		return "validator"
	}
	return "observer"
}

// keepHouse watches the disk and the keys, drops leavers and stores evidence, until the Server closes.
func (s *Server) keepHouse() {
	tick := time.NewTicker(housekeepingPeriod)
	defer tick.Stop()
	for {
		select {
		case <-tick.C:
			s.checkDisk()
			s.dropLeavers()
			s.keys.follow()
		case evidence := <-s.evidence:
			if err := s.db.SaveEvidence(evidence); err != nil {
				s.fail(fmt.Errorf("storing evidence: %w", err))
			}
		case <-s.ctx.Done():
			return
		}
	}
}
