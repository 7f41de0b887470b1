package server

import (
	"fmt"
	"sync"
	"time"

	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/server/internal/api"
)

const (
	// suspicionLife is how long a member is shown as suspected, once the cause has stopped.
	suspicionLife = 10 * time.Minute
	// suspicionLogGap keeps one member from filling the log.
	suspicionLogGap = time.Minute
)

// suspects holds the latest cause for suspecting each member.
type suspects struct {
	mu       sync.Mutex
	latest   map[chain.ID]api.Suspicion
	loggedAt map[loggedSuspicion]time.Time
}

type loggedSuspicion struct {
	peer chain.ID
	why  report.Why
}

// note reports whether it is time to log this kind of cause again.
func (s *suspects) note(e report.Suspected) (due bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.latest == nil {
		s.latest, s.loggedAt = map[chain.ID]api.Suspicion{}, map[loggedSuspicion]time.Time{}
	}
	now, kind := time.Now(), loggedSuspicion{e.Peer, e.Why}
	// What is proven says more than what followed from it.
	if last, held := s.latest[e.Peer]; !held || last.Why != report.Equivocated || now.Sub(last.At) > suspicionLife {
		s.latest[e.Peer] = api.Suspicion{Why: e.Why, Detail: e.Detail, At: now.UTC().Truncate(time.Second)}
	}
	if due = now.Sub(s.loggedAt[kind]) >= suspicionLogGap; due {
		s.loggedAt[kind] = now
	}
	return due
}

func (s *suspects) of(peer chain.ID) *api.Suspicion {
	s.mu.Lock()
	defer s.mu.Unlock()
	if latest, held := s.latest[peer]; held && time.Since(latest.At) < suspicionLife {
		return &latest
	}
	return nil
}

func (s *Server) suspect(e report.Suspected) (due bool) {
	s.metrics.suspicions.WithLabelValues(fmt.Sprint(e.Peer), string(e.Why)).Inc()
	return s.suspects.note(e)
}
