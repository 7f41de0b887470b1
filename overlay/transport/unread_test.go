package transport

import (
	"sync/atomic"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/limits"
)

func TestAPeerThatLeavesAnswersUnreadLosesTheirRoomToOneThatReads(t *testing.T) {
	hub, deaf := newPair(t)
	reader := newNode(t, 2, "127.0.0.1:0")
	var seconds atomic.Int64
	hub.config.Crowd, hub.config.now = 400, func() time.Time { return time.Unix(1e9+seconds.Load(), 0) }
	for _, n := range []*node{deaf, reader} {
		n.config.Crowd = 400
		n.start(t, Peer{ID: hub.ID, Identity: hub.Identity})
	}
	hub.start(t, deaf.Peer, reader.Peer)
	reach(t, hub, deaf)
	reach(t, hub, reader)
	for range cap(deaf.inbox[lanes.CatchUp]) + 1 {
		hub.Send(deaf.ID, lanes.CatchUp, []byte("fills its inbox"))
	}
	first, answer, queued := hub.connection(deaf.ID), make([]byte, 5<<20), 0
	for hub.Send(deaf.ID, lanes.CatchUp, answer) {
		queued += len(answer)
	}
	if queued > limits.Unread || hub.Send(reader.ID, lanes.CatchUp, answer) {
		t.Fatalf("the total did not hold, with %d bytes for one peer", queued)
	}
	seconds.Add(2)
	if !hub.Send(reader.ID, lanes.CatchUp, answer) || len(reader.next(t, lanes.CatchUp)) != len(answer) {
		t.Error("the reader got no answer")
	}
	eventually(t, "the other's connection ends", func() bool { return first.quic.Context().Err() != nil })
}

func TestACrowdSharesItsSparesBeyondOneEach(t *testing.T) {
	a, b := newPair(t)
	b.config.Crowd = 400
	b.start(t, Peer{ID: a.ID, Identity: a.Identity})
	a.start(t, b.Peer)
	reach(t, a, b)
	b.sharedSpares.Store(limits.SharedSpares - 1)
	dialSpare(t, a, b)
	dialSpare(t, a, b)
	if _, err := a.connection(b.ID).dialSpare(t.Context(), a.roster.Load().byID[b.ID]); err == nil {
		t.Error("one spare too many was let in")
	}
}
