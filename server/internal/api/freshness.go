package api

import (
	"context"
	"strings"
	"time"
)

// awaitFreshness makes a read linearizable, or as fresh as the request asks.
func (s *Server) awaitFreshness(c *call) error {
	minHeight, err := c.number("min_height", 0)
	if err != nil {
		return err
	}
	switch consistency := c.query.Get("consistency"); strings.ToLower(consistency) {
	case "local":
	case "", "linearizable":
		if s.config.Replica.Barrier(c.ctx) != nil {
			return noQuorum.because("this replica could not confirm with a quorum in time that it is up to date; try another, or add ?consistency=local to accept a stale answer")
		}
	default:
		return invalidParameter.because("consistency is linearizable or local, not %.64q", consistency)
	}
	return s.awaitHeight(c, minHeight)
}

func (s *Server) height() uint64 { return s.ledger.Head().Header.Height }

func (s *Server) awaitHeight(c *call, height uint64) error {
	for s.height() < height {
		changed := s.changed.wait()
		if s.height() >= height {
			break
		}
		select {
		case <-changed:
		case <-s.draining.Done():
			return errStopping
		case <-c.ctx.Done():
			return heightNotReached.because("this replica is at height %d, and did not reach %d in time; try again, or try another", s.height(), height)
		}
	}
	return nil
}

// catchUp is a brief read barrier, for requests that go on without one if it fails.
func (s *Server) catchUp(c *call) bool {
	ctx, cancel := context.WithTimeout(c.ctx, 3*time.Second)
	defer cancel()
	return s.config.Replica.Barrier(ctx) == nil
}
