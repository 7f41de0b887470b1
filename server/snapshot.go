package server

import (
	"errors"
	"fmt"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/server/host"
	"github.com/kauri-ledger/kauri/server/internal/snapshot"
	"github.com/kauri-ledger/kauri/server/software"
)

func (s *Server) newSnapshots() *snapshot.Service {
	return snapshot.New(snapshot.Config{
		DB: s.db, Log: s.log, Peers: s.connected,
		Send: func(to chain.ID, frame []byte) bool { return s.host.Send(to, lanes.Snapshot, frame) },
		// Only a member may read the ledger. A replica that cannot run the chain's protocol would
		// give up its own data for a snapshot that it cannot use.
		Withhold: func(peer chain.ID) bool {
			return !s.isMember(peer) || !software.Runs(s.host.Link(peer).Software, s.db.Ledger().Validators().Protocol)
		},
		DiskFull: func() bool {
			free, err := s.freeDisk()
			return err == nil && free < s.config.MinFreeDisk
		},
		Install: func(install func() error) error {
			err := s.rebuild(install)
			if err != nil && !errors.Is(err, host.ErrStopped) {
				s.fail(fmt.Errorf("installing a snapshot: %w", err))
			}
			return err
		},
	})
}

// connected lists the other replicas that have a link, each once.
func (s *Server) connected() (ids []chain.ID) {
	seen := map[chain.ID]bool{}
	for _, peer := range s.peers() {
		if !seen[peer.ID] && peer.Identity != s.keys.identity() && s.host.Link(peer.ID).Up {
			ids = append(ids, peer.ID)
		}
		seen[peer.ID] = true
	}
	return ids
}
