package server

import (
	"context"
	"time"

	"github.com/kauri-ledger/kauri/consensus"
	"github.com/kauri-ledger/kauri/consensus/report"
)

// handoverTimeout bounds the wait for a next leader, who may not exist.
const handoverTimeout = time.Second

// Drain refuses new writes, lets the requests and writes under way finish, and then
// hands over if this replica leads. Consensus goes on until Close.
func (s *Server) Drain() {
	s.api.Drain()
	ctx, cancel := context.WithTimeout(context.Background(), s.config.DrainTimeout)
	defer cancel()
	if s.http.Shutdown(ctx) != nil {
		s.log.Warn("stopping with requests unfinished")
	}
	// A write that was answered with 202 has no request to wait for.
	for s.api.Pending() > 0 && ctx.Err() == nil && s.Ready() {
		time.Sleep(5 * time.Millisecond)
	}
	self, member := s.self(s.db.Ledger().Validators())
	before := replica{s}.Status()
	if !member || before.Leader != self.ID {
		return
	}
	s.host.Do((*consensus.Replica).Resign)
	for deadline := time.Now().Add(handoverTimeout); time.Now().Before(deadline); time.Sleep(5 * time.Millisecond) {
		// Waiting for the next leader's first commit also lends it this replica's vote.
		if now := (replica{s}).Status(); now.View != before.View && now.State == report.Ready {
			return
		}
	}
}
