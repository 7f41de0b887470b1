// Package host runs a consensus.Replica in the real world: on a goroutine of its
// own, with a clock, workers and the QUIC transport. It makes the Replica safe
// to call from any goroutine.
package host

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/kauri-ledger/kauri/consensus"
	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/transport"
)

// ErrStopped means that the Replica is closed, or is being rebuilt.
var ErrStopped = errors.New("the replica is not running")

// Config sets up a Host.
type Config struct {
	Consensus consensus.Config
	// Transport needs no Receive and no PeerUp.
	Transport transport.Config
	// Notify must be safe on any goroutine, and must neither block nor call Do.
	Notify func(report.Event)
	// Aside, if set, sees each frame first, and takes those that are not for consensus. Its error is the peer's fault.
	Aside func(from chain.ID, lane lanes.Lane, frame []byte) (taken bool, err error)
}

// A Host keeps its connections while it rebuilds its Replica.
type Host struct {
	*transport.Transport
	config Config
	loop   atomic.Pointer[loop]
	// begun holds back the transport's first calls until there is a loop.
	begun chan struct{}

	changing sync.Mutex
	closed   bool
}

// New connects to the peers, whose messages wait until Start.
func New(config Config) (*Host, error) {
	h := &Host{config: config, begun: make(chan struct{})}
	config.Transport.Receive, config.Transport.PeerUp = h.receive, h.peerUp
	var err error
	h.Transport, err = transport.Start(config.Transport)
	return h, err
}

// Start makes the Replica and runs it.
func (h *Host) Start(stored contract.Stored) error {
	return h.Rebuild(func() (contract.Stored, error) { return stored, nil })
}

// Rebuild stops the Replica and all its work, calls change, and runs a new
// Replica from what that gives. The new one knows of no entry submitted before.
func (h *Host) Rebuild(change func() (contract.Stored, error)) error {
	h.changing.Lock()
	defer h.changing.Unlock()
	if h.closed {
		return ErrStopped
	}
	old := h.loop.Load()
	if old != nil {
		old.stop()
	}
	stored, err := change()
	if err != nil {
		return err
	}
	next, err := startLoop(h, stored)
	if err != nil {
		return err
	}
	h.loop.Store(next)
	if old == nil {
		close(h.begun)
		return nil
	}
	close(old.replaced)
	for _, members := range [][]chain.Member{stored.Validators.Voters, stored.Validators.Observers} {
		for _, m := range members {
			if h.Link(m.ID).Up {
				h.peerUp(m.ID)
			}
		}
	}
	return nil
}

// Close stops the Replica, waits for the work under way, and disconnects.
func (h *Host) Close() error {
	h.changing.Lock()
	defer h.changing.Unlock()
	if h.closed {
		return nil
	}
	h.closed = true
	if l := h.loop.Load(); l != nil {
		l.stop()
		close(l.replaced)
	} else {
		close(h.begun)
	}
	return h.Transport.Close()
}

func (h *Host) receive(from chain.ID, lane lanes.Lane, frame []byte) {
	<-h.begun
	l := h.loop.Load()
	if l == nil {
		return
	}
	var m message.Message
	var taken bool
	var err error
	if h.config.Aside != nil {
		taken, err = h.config.Aside(from, lane, frame)
	}
	if !taken {
		m, err = message.Decode(frame)
	}
	if err != nil {
		h.config.Notify(report.PeerMisbehaved{Peer: from, Err: fmt.Errorf("on the %v lane: %w", lane, err)})
	}
	if taken || err != nil {
		return
	}
	l.deliver(len(frame), func() { l.hand(from, m) })
}

func (h *Host) peerUp(peer chain.ID) {
	<-h.begun
	if l := h.loop.Load(); l != nil {
		l.post(func() { l.replica.PeerUp(peer) })
	}
}

// Do calls f on the loop and waits for it. If it gives false, f was not called.
func (h *Host) Do(f func(*consensus.Replica)) bool {
	l := h.loop.Load()
	return l != nil && l.call(func() { f(l.replica) })
}

// Submit is Replica.Submit. It waits out a Rebuild, since a caller takes ErrStopped to be for good.
func (h *Host) Submit(entry chain.Entry) error {
	err := ErrStopped
	for l := h.loop.Load(); l != nil && !l.call(func() { err = l.replica.Submit(entry) }); {
		<-l.replaced
		next := h.loop.Load()
		if next == l {
			break
		}
		l = next
	}
	return err
}

// Barrier returns once the local commit covers every commit before the call.
func (h *Host) Barrier(ctx context.Context) error {
	for l := h.loop.Load(); l != nil; {
		reached := make(chan struct{})
		var cancel func()
		l.post(func() { cancel = l.replica.Barrier(func() { close(reached) }) })
		select {
		case <-reached:
			return nil
		case <-ctx.Done():
			l.post(func() {
				if cancel != nil {
					cancel()
				}
			})
			return ctx.Err()
		case <-l.replaced:
		}
		next := h.loop.Load()
		if next == l {
			break
		}
		l = next
	}
	return ErrStopped
}

// Backlog counts the jobs that wait in a queue.
func (h *Host) Backlog(queue contract.Queue) int {
	if l := h.loop.Load(); l != nil {
		return l.queues[queue].len()
	}
	return 0
}
