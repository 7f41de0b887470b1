package server

import (
	"fmt"

	"github.com/kauri-ledger/kauri/consensus"
	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/server/folder"
	"github.com/kauri-ledger/kauri/storage"
)

func (s *Server) openStorage() (err error) {
	options := storage.Options{MemoryBytes: int64(s.config.Memory), SpareDiskBytes: int64(s.config.MinFreeDisk), Logger: s.log, Retain: s.config.RetainBlocks, Home: s.config.Dir}
	if s.config.Cache != defaultCache {
		options.CacheBytes = int64(s.config.Cache)
	}
	if s.db, err = storage.Open(folder.Data(s.config.Dir), s.genesis, options); err != nil {
		return err
	}
	s.onClose(s.db.Close)
	return nil
}

// adoptFolder decides how far the replica may trust its vote state, and then stamps the folder as its own.
func (s *Server) adoptFolder() error {
	dir := s.config.Dir
	stored, err := s.db.Stored()
	if err != nil {
		return err
	}
	if stored.VoteState == nil && stored.Head == s.genesis.Header() && folder.IsUnused(dir) {
		stored.VoteState = consensus.FirstVoteState()
		if err := s.db.SaveVotes(stored.VoteState, nil); err != nil {
			return err
		}
	}
	if err := s.checkLoneStart(stored); err != nil {
		return err
	}
	if folder.IsCopy(dir) && stored.VoteState != nil {
		s.log.Warn("the data folder has been copied, moved or put back, so its votes may be out of date", "folder", folder.Data(dir))
		if err := s.db.Doubt(); err != nil {
			return err
		}
	}
	if err := folder.Stamp(dir); err != nil {
		return fmt.Errorf("stamping the data folder: %w", err)
	}
	// Stamping it again tells the folder from a copy that is made while it runs.
	s.onClose(func() error { return folder.Stamp(dir) })
	return nil
}

// checkLoneStart refuses what a validator could recover from only if there were others to ask.
func (s *Server) checkLoneStart(stored contract.Stored) error {
	v, dir := stored.Validators, s.config.Dir
	if len(v.Voters) > 1 || s.role(v) != "validator" || len(v.Observers) > 0 || len(s.config.Seeds) > 0 {
		return nil
	}
	switch data := folder.Data(dir); {
	case stored.VoteState != nil || stored.Doubted || stored.Head.Height > 0:
		return nil
	case folder.HasRun(dir):
		return fmt.Errorf("%s has lost its ledger, and this validator has no peer to fetch it from: "+
			"mount the disk that holds it, or empty the folder and run `kauri restore`, or name a member in seeds", data)
	case s.genesis.Ancestry != nil:
		return ledger.ErrNoAncestralState
	default:
		return fmt.Errorf("%s is not as `kauri init` or `kauri keygen` left it, and this validator has no peer to ask. "+
			"If it has never run, as when a disk was mounted there afterwards, run `kauri trust --dir %s` and start it again. "+
			"Otherwise empty the folder and run `kauri restore`, or name a member in seeds", data, dir)
	}
}
