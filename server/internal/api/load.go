package api

import (
	"errors"
	"sync/atomic"

	"github.com/kauri-ledger/kauri/server/internal/gateway"
)

// Load is what clients ask of a Server.
type Load struct {
	gateway.Load
	// Refusals counts the answers of 429, by what was asked for.
	Refusals map[string]uint64
	// Statuses counts the answers, by their HTTP status.
	Statuses map[int]uint64
	// BadCredentials counts the requests in which a token or a signature was refused.
	BadCredentials uint64
}

type refusals struct{ writes, reads, streams, connections atomic.Uint64 }

func isOverloaded(err error) bool {
	p, ok := errors.AsType[*problem](err)
	return ok && p.Code == overloaded
}

func (r *refusals) note(class class, err error) {
	switch {
	case !isOverloaded(err):
	case class == write:
		r.writes.Add(1)
	case class == stream:
		r.streams.Add(1)
	default:
		r.reads.Add(1)
	}
}

// Load is for metrics.
func (s *Server) Load() Load {
	r := &s.refusals
	return Load{s.gateway.Load(), map[string]uint64{
		"write": r.writes.Load(), "read": r.reads.Load(), "stream": r.streams.Load(), "connection": r.connections.Load(),
	}, s.visits.counts(), s.visits.badCredentials.Load()}
}
