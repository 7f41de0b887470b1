package measure

import (
	"time"

	"github.com/kauri-ledger/kauri/lab/sim"
	"github.com/kauri-ledger/kauri/overlay/gauge"
	"github.com/kauri-ledger/kauri/overlay/lanes"
)

// A frame has a length before it and, but for control, a piece's lane and number too.
const framePrefix, piecePrefix = 4, 9

// pacedBurst is the least that waits for the pacer. quic-go sends one packet at a time then, which would only cost events.
const pacedBurst = 3 * packetPayload

// A connection is one direction of QUIC between two nodes. It sends frames in bursts of packets as
// its window and pacer allow, sends again what is lost, and delivers each lane in order.
type connection struct {
	*model
	from, to int32
	reno
	// control goes before the other lanes.
	control, others frameQueue
	// last is the latest frame of each lane, until it is delivered.
	last [lanes.Count]*frame
	// firstAck to lastAck are the bursts whose acknowledgements are on their way. They are taken
	// when there is next something to send, so a connection that is not waiting needs no event for them.
	firstAck, lastAck *burst
	made              int
	// wakeAt is when it next tries to send, or 0.
	wakeAt, deliveredAt time.Duration
	// measured is nil until a frame has had to wait.
	measured *measured
}

type measured struct {
	gauge.Gauge
	gauge.Reading
	queued [lanes.Count]int
}

type frame struct {
	packet *sim.Packet
	since  time.Duration
	// unsent bytes wait in a queue, and missing ones have yet to arrive.
	unsent, missing int
	// next follows it in its queue, and behind on its lane. It is blocked while it is behind another.
	next, behind *frame
	blocked      bool
}

type frameQueue struct{ first, last *frame }

func (q *frameQueue) push(f *frame) {
	if q.first == nil {
		q.first = f
	} else {
		q.last.next = f
	}
	q.last = f
}

func (q *frameQueue) pushFront(f *frame) {
	if q.first == nil {
		q.last = f
	}
	q.first, f.next = f, q.first
}

// A burst is packets of one frame that leave together.
type burst struct {
	connection *connection
	frame      *frame
	bytes      int
	lost       bool
	// serial gives the flows their turns.
	serial int
	// leftAt is when it began to cross the uplink.
	sentAt, leftAt, ackedAt, roundTrip time.Duration
	next                               *burst
}

func (c *connection) open(m *model, from, to int) {
	c.model, c.from, c.to = m, int32(from), int32(to)
	c.reno = newReno(c.distance())
}

func (c *connection) distance() time.Duration { return c.network.Between(int(c.from), int(c.to)) }

func (c *connection) queueOf(lane lanes.Lane) *frameQueue {
	if lane == lanes.Control {
		return &c.control
	}
	return &c.others
}

func (c *connection) queue(p *sim.Packet) {
	size := len(p.Frame) + piecePrefix
	if p.Lane == lanes.Control {
		size = len(p.Frame) + framePrefix
	}
	f := c.frames.get()
	f.packet, f.since, f.missing = p, c.world.Now(), size
	if ahead := c.last[p.Lane]; ahead != nil {
		ahead.behind, f.blocked = f, true
	}
	c.last[p.Lane] = f
	c.queueOf(p.Lane).push(f)
	c.addUnsent(f, size)
	c.send()
}

func (c *connection) addUnsent(f *frame, bytes int) {
	if f.unsent += bytes; c.measured != nil {
		c.measured.queued[f.packet.Lane] += bytes
	}
}

func (c *connection) waiting() *frameQueue {
	switch {
	case c.control.first != nil:
		return &c.control
	case c.others.first != nil:
		return &c.others
	}
	return nil
}

func (c *connection) send() {
	now := c.world.Now()
	for b := c.firstAck; b != nil && b.ackedAt <= now; b = c.firstAck {
		c.acknowledged(b, c.distance())
		c.firstAck = b.next
		c.bursts.put(b)
	}
	for q := c.waiting(); q != nil; q = c.waiting() {
		if c.inFlight >= c.window {
			if c.watch(); c.firstAck != nil {
				c.wake(c.firstAck.ackedAt)
			}
			return
		}
		f := q.first
		bytes, allowed := min(f.unsent, packetsOf(c.window-c.inFlight)*packetPayload, longestBurst), c.allowed(now)
		if least := min(bytes, pacedBurst); allowed < least {
			c.watch()
			c.wake(c.allowsAt(least))
			return
		} else if allowed < bytes {
			bytes = allowed / packetPayload * packetPayload
		}
		if c.addUnsent(f, -bytes); f.unsent == 0 {
			q.first, f.next = f.next, nil
		}
		c.transmit(f, bytes)
	}
}

func (c *connection) wake(at time.Duration) {
	if c.wakeAt == 0 || at < c.wakeAt {
		c.wakeAt = at
		c.world.At(at, c)
	}
}

// Happen implements sim.Action.
func (c *connection) Happen() {
	if c.wakeAt == c.world.Now() && c.world.Nodes[c.from].Up() {
		c.wakeAt = 0
		c.send()
	}
}

func (c *connection) newBurst() *burst {
	b := c.bursts.get()
	c.made++
	b.connection, b.serial = c, c.made
	return b
}

func (c *connection) transmit(f *frame, bytes int) {
	now, sender := c.world.Now(), &c.machines[c.from]
	c.sent(now, bytes)
	if m := c.measured; m != nil {
		m.Sent, m.Packets = m.Sent+uint64(bytes), m.Packets+uint64(packetsOf(bytes))
	}
	// It handles the acknowledgements too.
	sender.compute(now, c.meter.Packet*time.Duration(packetsOf(bytes)*3)/2)
	leftAt, kept := c.cross(&sender.uplink, bytes)
	kept = max(kept-c.lose(packetsOf(kept))*packetPayload, 0)
	if c.miss(f, bytes-kept, now, leftAt); kept > 0 {
		b := c.newBurst()
		b.frame, b.bytes, b.sentAt, b.leftAt = f, kept, now, leftAt
		c.world.At(leftAt+c.distance()/2, b)
	}
}

// miss has the sender learn of a loss a round trip after the packet got to the head of the queue: from the
// acknowledgement of a later one, or else by its probe timer, which allows for a delayed acknowledgement.
func (c *connection) miss(f *frame, bytes int, sentAt, leftAt time.Duration) {
	if bytes > 0 {
		b := c.newBurst()
		b.frame, b.bytes, b.sentAt, b.lost = f, bytes, sentAt, true
		c.world.At(max(leftAt+c.distance(), sentAt+c.roundTrip*9/8, c.world.Now())+ackDelay, b)
	}
}

// Happen implements sim.Action: the burst reaches the recipient's downlink, or is found to be lost.
func (b *burst) Happen() {
	c := b.connection
	switch from := c.world.Nodes[c.from]; {
	case !from.Up() && (b.lost || b.leftAt > from.Since), !c.world.Nodes[c.to].Up():
	case b.lost:
		c.resend(b)
	default:
		c.arrive(b)
	}
}

func (c *connection) resend(b *burst) {
	// The gauge sees only the main connection's losses.
	if c.lost(b, c.world.Now()); c.measured != nil && b.serial%c.flows == 0 {
		c.measured.Lost += uint64(packetsOf(b.bytes))
	}
	if b.frame.unsent == 0 {
		c.queueOf(b.frame.packet.Lane).pushFront(b.frame)
	}
	c.addUnsent(b.frame, b.bytes)
	c.bursts.put(b)
	c.send()
}

func (c *connection) arrive(b *burst) {
	now, sender, receiver, f := c.world.Now(), &c.machines[c.from], &c.machines[c.to], b.frame
	begins, kept := c.cross(&receiver.downlink, b.bytes)
	c.miss(f, b.bytes-kept, b.sentAt, begins-c.distance()/2)
	if b.bytes, b.frame = kept, nil; kept == 0 {
		c.bursts.put(b)
		return
	}
	packets, through := packetsOf(kept), receiver.downlink
	// Acknowledgements take their share of both links, and wait in both queues.
	acks := c.timeOf((packets + 1) / 2 * ackBytes)
	receiver.uplink, sender.downlink = max(receiver.uplink, now)+acks, max(sender.downlink, now)+acks
	b.ackedAt = max(through, receiver.uplink) + c.distance()/2 + sender.downlink - now
	// The sample is that of the first packets, which did not wait for the rest.
	b.roundTrip = b.ackedAt - b.sentAt - (through - begins) + c.timeOf(onWire(min(kept, 2*packetPayload)))
	for range (packets + 1) / 2 {
		c.roundTrip += (b.roundTrip - c.roundTrip) / 8
	}
	if c.awaitAck(b); c.measured != nil {
		c.measured.RoundTrip = b.roundTrip
	}
	read := through + receiver.compute(now, c.meter.Packet*time.Duration(packets*3)/2)
	for f.missing -= kept; f != nil && f.missing == 0 && !f.blocked; {
		f = c.deliver(f, read)
	}
}

func (c *connection) awaitAck(b *burst) {
	if c.firstAck == nil {
		c.firstAck = b
	} else {
		b.ackedAt, c.lastAck.next = max(b.ackedAt, c.lastAck.ackedAt), b
	}
	if c.lastAck = b; c.waiting() != nil {
		c.wake(b.ackedAt)
	}
}

// deliver gives the frame that was behind this one.
func (c *connection) deliver(f *frame, read time.Duration) *frame {
	now := c.world.Now()
	c.deliveredAt = max(c.deliveredAt, read, now+c.machines[c.to].compute(now, c.reading(f.packet)))
	c.world.Arrive(c.deliveredAt, c.world.Nodes[c.from], c.world.Nodes[c.to], f.packet)
	behind := f.behind
	if behind != nil {
		behind.blocked = false
	} else {
		c.last[f.packet.Lane] = nil
	}
	c.frames.put(f)
	return behind
}
