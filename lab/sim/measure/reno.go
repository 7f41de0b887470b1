package measure

import (
	"math"
	"time"

	"github.com/kauri-ledger/kauri/overlay/gauge"
)

// These are quic-go's, over IPv4, at the packet size that replicas use.
const (
	// packetOverhead is IP and UDP (28), QUIC's short header (11) and tag (16), and a stream frame's header (7).
	packetOverhead = 62
	packetPayload  = 1228 - packetOverhead
	// One acknowledgement goes back for every two packets, and for a lone one after ackDelay.
	ackBytes = 62
	ackDelay = 25 * time.Millisecond

	firstWindow = 32 * packetPayload
	leastWindow = 2 * packetPayload
	// longestBurst is what the pacer lets out at once.
	longestBurst = 10 * packetPayload
	// keptAfterLoss is the share of its window that a connection keeps.
	keptAfterLoss = 0.7
)

func packetsOf(bytes int) int { return (bytes + packetPayload - 1) / packetPayload }

func onWire(bytes int) int { return bytes + packetsOf(bytes)*packetOverhead }

// reno is quic-go's congestion control and pacer. With spare connections it stands for the sum of their windows.
// Pooling them is what flatters a plain tree under heavy loss.
type reno struct {
	window, threshold, inFlight int
	// flows is one more than the spares, and acked counts towards the next growth.
	flows, acked int
	// cutAt is when the main flow's window was last cut. What it sent before then neither cuts it again nor grows it.
	cutAt      time.Duration
	sparesCuts []time.Duration

	roundTrip time.Duration
	// Slow start ends when the least of a round's first samples shows a queue.
	roundAt, roundLeast time.Duration
	samples             int

	// allowance is what the pacer had left at sentAt.
	allowance int
	sentAt    time.Duration
}

func newReno(roundTrip time.Duration) reno {
	return reno{window: firstWindow, threshold: math.MaxInt32, flows: 1, cutAt: -1, roundAt: -1, roundTrip: roundTrip, allowance: longestBurst}
}

// cutOf gives cutAt for the flow that sent a burst.
func (r *reno) cutOf(b *burst) *time.Duration {
	if flow := b.serial % r.flows; flow > 0 {
		return &r.sparesCuts[flow-1]
	}
	return &r.cutAt
}

func (r *reno) slowStart() bool { return r.window < r.threshold }

// pace is in bytes a nanosecond.
func (r *reno) pace() float64 {
	gain := 1.25
	if r.slowStart() {
		gain = 2
	}
	return gain * float64(r.window) / float64(r.roundTrip)
}

func (r *reno) allowed(now time.Duration) int {
	return int(min(float64(r.allowance)+r.pace()*float64(now-r.sentAt), float64(r.flows*longestBurst)))
}

// allowsAt is when the pacer lets so many bytes go.
func (r *reno) allowsAt(bytes int) time.Duration {
	return r.sentAt + time.Duration(float64(bytes+1-r.allowance)/r.pace()) + 1
}

func (r *reno) sent(now time.Duration, bytes int) {
	r.allowance, r.sentAt, r.inFlight = r.allowed(now)-bytes, now, r.inFlight+bytes
}

func (r *reno) acknowledged(b *burst, leastRoundTrip time.Duration) {
	before := r.inFlight
	r.inFlight -= b.bytes
	if r.slowStart() {
		r.watchQueue(b, leastRoundTrip)
	}
	// A window that is not being used does not grow.
	if b.sentAt <= *r.cutOf(b) || r.window-before > 3*packetPayload*r.flows && (!r.slowStart() || before <= r.window/2) {
		return
	}
	if bytes := packetsOf(b.bytes) * packetPayload; r.slowStart() {
		r.window += bytes
	} else if r.acked += bytes * r.flows; r.acked >= r.window {
		r.acked, r.window = r.acked-r.window, r.window+packetPayload
	}
}

// watchQueue is hybrid slow start.
func (r *reno) watchQueue(b *burst, leastRoundTrip time.Duration) {
	const enough = 8
	if b.sentAt > r.roundAt {
		r.roundAt, r.roundLeast, r.samples = b.ackedAt, math.MaxInt64, 0
	}
	if r.samples >= enough {
		return
	}
	r.roundLeast, r.samples = min(r.roundLeast, b.roundTrip), r.samples+(packetsOf(b.bytes)+1)/2
	if r.samples >= enough && r.roundLeast > leastRoundTrip+min(max(leastRoundTrip/8, 4*time.Millisecond), 16*time.Millisecond) {
		r.threshold = r.window
	}
}

// lost cuts the window of the one flow that sent the packet.
func (r *reno) lost(b *burst, now time.Duration) {
	if r.inFlight -= b.bytes; b.sentAt > *r.cutOf(b) {
		r.window = max(r.window-int(float64(r.window/r.flows)*(1-keptAfterLoss)), leastWindow*r.flows)
		r.threshold, *r.cutOf(b), r.acked = r.window, now, r.acked-r.acked/r.flows
	}
}

func (r *reno) setFlows(flows int) {
	if flows > r.flows {
		r.window += (flows - r.flows) * firstWindow
	} else {
		r.window = r.window * flows / r.flows
	}
	if r.flows = flows; r.sparesCuts == nil {
		r.sparesCuts = make([]time.Duration, gauge.MaxSpares)
	}
}
