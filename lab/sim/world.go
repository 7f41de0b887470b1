// Package sim runs the production consensus and overlay code in virtual time, on
// one goroutine, so that a run depends on its seed alone. Package faults uses it
// to look for bugs, and package measure to predict throughput.
package sim

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/lanes"
)

// Founded is the time of day at which every run begins.
var Founded = time.Date(2030, time.January, 1, 0, 0, 0, 0, time.UTC)

// maxEvents ends a run that would otherwise use up the memory.
const maxEvents = 4 << 20

// A Model decides how long things take, and which packets arrive.
type Model interface {
	// Transmit calls World.Arrive for the packet, or does not.
	Transmit(from, to *Node, p *Packet)
	// Work may do the work at once, and gives the time until it is done. If it
	// does not, the work takes effect at the end, or at a crash.
	Work(n *Node, queue contract.Queue, work func()) (takes time.Duration, didWork bool)
	Link(from, to *Node) contract.Link
}

// A World is some nodes, and the events that are to happen to them.
type World struct {
	Rand  *rand.Rand
	Model Model
	Nodes []*Node
	// Err is the first failure. It stops the run.
	Err error

	now    time.Duration
	events eventQueue
	byID   [][]*Node
	// received is the last packet, so that a relayed frame is decoded once.
	received *Packet
}

// NewWorld makes an empty world. The caller sets its Model.
func NewWorld(seed uint64) *World {
	return &World{Rand: rand.New(rand.NewPCG(seed, 0))}
}

// named gives the nodes that have an id: twins, one, or none.
func (w *World) named(id chain.ID) []*Node {
	if int(id) >= len(w.byID) {
		return nil
	}
	return w.byID[id]
}

// Now is the virtual time since the start.
func (w *World) Now() time.Duration { return w.now }

// Fail stops the run, unless it has failed already.
func (w *World) Fail(format string, args ...any) {
	if w.Err == nil {
		w.Err = fmt.Errorf("at %s: %w", w.now, fmt.Errorf(format, args...))
	}
}

// After schedules an action.
func (w *World) After(d time.Duration, action func()) {
	w.At(w.now+d, call(action))
}

// At schedules an action for a time that has not passed.
func (w *World) At(at time.Duration, action Action) {
	if len(w.events.keys) > maxEvents {
		w.Fail("more than %d events wait: the replicas send far more than their links carry", maxEvents)
	}
	w.events.push(at, event{action: action})
}

// Between is a random duration.
func (w *World) Between(low, high time.Duration) time.Duration {
	return low + time.Duration(w.Rand.Int64N(int64(high-low)+1))
}

// Run lets time pass.
func (w *World) Run(d time.Duration) { w.RunUntil(d, func() bool { return false }) }

// RunUntil lets at most d pass, and reports whether the condition came to hold.
func (w *World) RunUntil(d time.Duration, condition func() bool) bool {
	end := w.now + d
	for w.Err == nil {
		if condition() {
			return true
		}
		at, e, ok := w.events.popBy(end)
		if !ok {
			w.now = end
			break
		}
		if w.now = at; e.action != nil {
			e.action.Happen()
		} else {
			w.deliver(e)
		}
	}
	return false
}

// A Packet is a frame in transit. All its recipients share one decoding.
type Packet struct {
	Lane  lanes.Lane
	Frame []byte

	message message.Message
	err     error
}

// Message decodes the frame.
func (p *Packet) Message() (message.Message, error) {
	if p.message == nil && p.err == nil {
		p.message, p.err = message.Decode(p.Frame)
	}
	return p.message, p.err
}

func (n *Node) packet(lane lanes.Lane, frame []byte) *Packet {
	sent := &n.sent[int(frame[0])%len(n.sent)]
	for _, p := range [...]*Packet{*sent, n.World.received} {
		if p != nil && p.Lane == lane && len(p.Frame) == len(frame) && &p.Frame[0] == &frame[0] {
			return p
		}
	}
	*sent = &Packet{Lane: lane, Frame: frame}
	return *sent
}

// Arrive schedules a packet's arrival. It is lost if the recipient crashes first.
func (w *World) Arrive(at time.Duration, from, to *Node, p *Packet) {
	if len(w.events.keys) > maxEvents {
		w.Fail("more than %d packets are in transit: the replicas send far more than their links carry", maxEvents)
	}
	w.events.push(at, event{from: from, to: to, packet: p, life: to.life})
}

func (w *World) deliver(e event) {
	if e.to.life != e.life || !e.to.Up() {
		return
	}
	if m, err := e.packet.Message(); err == nil {
		w.received = e.packet
		e.to.receive(e.from.ID, m)
	} else if e.from.Tamper == nil {
		w.Fail("replica %d sent a frame that does not decode: %w", e.from.ID, err)
	}
}
