package server

import (
	"sync"
	"sync/atomic"

	"github.com/kauri-ledger/kauri/consensus"
)

// A diskWatch stops the replica's writes while there is still room, because
// the database treats a write that fails as fatal.
type diskWatch struct {
	full atomic.Bool

	mu         sync.Mutex
	unreadable bool
}

func (s *Server) freeDisk() (Size, error) {
	free, err := s.db.FreeBytes()
	return Size(free), err
}

// isFull wants a margin before it resumes, so that the state does not flap.
func isFull(wasFull bool, free, least Size) bool {
	return free < least || wasFull && free < least+least/4
}

func (s *Server) checkDisk() {
	d := &s.disk
	d.mu.Lock()
	defer d.mu.Unlock()
	free, err := s.freeDisk()
	if err != nil && !d.unreadable {
		s.log.Warn("cannot measure free disk space", "error", err)
	}
	if d.unreadable = err != nil; d.unreadable {
		return
	}
	wasFull := d.full.Load()
	full := isFull(wasFull, free, s.config.MinFreeDisk)
	switch {
	case full && !wasFull:
		s.log.Error("the disk is nearly full: not voting until there is room", "free", free.String(), "min_free_disk", s.config.MinFreeDisk.String())
	case wasFull && !full:
		s.log.Info("the disk has room again", "free", free.String())
	case !full:
		return
	}
	// It is said again while it lasts, since consensus may have been rebuilt.
	d.full.Store(full)
	s.host.Do(func(r *consensus.Replica) { r.SetDiskFull(full) })
}
