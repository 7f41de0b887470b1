package api

import (
	"context"
	"sync"
	"time"

	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/server/internal/news"
	"github.com/kauri-ledger/kauri/storage"
)

// A streamer serves event streams. Each has a feed, which holds its place.
type streamer struct {
	store    *storage.DB
	ledger   *ledger.Ledger
	news     *news.Hub
	replica  Replica
	limits   *limits
	draining context.Context
	fresh    *freshness
	callers  *identifier
	explain  *explainer

	asking    sync.Mutex
	lastState string
	askedAt   time.Time
}

// stateLife is how long streams share one answer about the replica's state.
const stateLife = 100 * time.Millisecond

// state is for progress events. Asking takes a turn of the event loop, which thousands of streams would take from consensus.
func (s *streamer) state() string {
	s.asking.Lock()
	defer s.asking.Unlock()
	if time.Since(s.askedAt) >= stateLife {
		s.lastState, s.askedAt = string(s.replica.Status().State), time.Now()
	}
	return s.lastState
}
