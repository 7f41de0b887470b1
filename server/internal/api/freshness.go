package api

import (
	"context"
	"strings"
	"sync"
	"time"

	"github.com/kauri-ledger/kauri/ledger/effects"
)

// freshness holds a request back until this replica has what it must see.
type freshness struct {
	head     func() effects.Summary
	barrier  func(context.Context) error
	draining context.Context
	// changed fires at each commit and each change of tree.
	changed signal
}

// await makes a read linearizable, or as fresh as the request asks.
func (f *freshness) await(c *call) error {
	minHeight, err := c.number("min_height", 0)
	if err != nil {
		return err
	}
	switch consistency := c.query.Get("consistency"); {
	case c.isLocal():
	case consistency == "" || strings.EqualFold(consistency, "linearizable"):
		// The pledges that answer a challenge are a barrier themselves.
		if !c.query.Has("challenge") && f.barrier(c.ctx) != nil {
			return noQuorum.because("this replica could not confirm with a quorum in time that it is up to date; try another, or add ?consistency=local to accept a stale answer")
		}
	default:
		return invalidParameter.because("consistency is linearizable or local, not %.64q", consistency)
	}
	return f.awaitHeight(c, minHeight)
}

func (c *call) isLocal() bool { return strings.EqualFold(c.query.Get("consistency"), "local") }

func (f *freshness) height() uint64 { return f.head().Header.Height }

// readHeight is ?height=, or else the latest.
func (f *freshness) readHeight(c *call) (uint64, error) {
	latest := f.height()
	height, err := c.number("height", latest)
	if err == nil && height > latest {
		err = errFutureHeight(latest, height)
	}
	return height, err
}

func errFutureHeight(latest, wanted uint64) error {
	return futureHeight.because("the latest height is %d; add ?min_height=%d to wait for that block", latest, wanted)
}

func (f *freshness) awaitHeight(c *call, height uint64) error {
	for f.height() < height {
		changed := f.changed.wait()
		if f.height() >= height {
			break
		}
		select {
		case <-changed:
		case <-f.draining.Done():
			return errStopping
		case <-c.ctx.Done():
			return heightNotReached.because("this replica is at height %d, and did not reach %d in time; try again, or try another", f.height(), height)
		}
	}
	return nil
}

// catchUp is a brief read barrier, for requests that go on without one if it fails.
func (f *freshness) catchUp(c *call) bool {
	c.endTurn()
	ctx, cancel := context.WithTimeout(c.ctx, 3*time.Second)
	defer cancel()
	return f.barrier(ctx) == nil
}

// A signal wakes all who wait for it, again and again.
type signal struct {
	mu   sync.Mutex
	next chan struct{}
}

// wait gives a channel that the next fire closes. Take it before looking at the state.
func (s *signal) wait() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.next == nil {
		s.next = make(chan struct{})
	}
	return s.next
}

func (s *signal) fire() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.next != nil {
		close(s.next)
		s.next = nil
	}
}
