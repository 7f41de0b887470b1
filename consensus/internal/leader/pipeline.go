package leader

import (
	"cmp"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/internal/env"
	"github.com/kauri-ledger/kauri/consensus/internal/safety"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

const (
	// usualStretch is the most rounds in flight when blocks may grow instead, since each costs every replica a pairing.
	usualStretch = 16
	// roundSpacing is the least network delay that is worth one more round in flight.
	roundSpacing = 5 * time.Millisecond
	// minBlockBytes keeps a round's certificate and signature to a few percent of its bytes.
	minBlockBytes = overlay.MinStripedBytes
	// The window has room for two blocks, starts at what a slow link carries in a short trip,
	// and leaves three quarters of a path for what is certified and not yet committed.
	minWindow, firstWindow, maxWindow = 2 * minBlockBytes, 8 * minBlockBytes, safety.MaxPathBytes / 4
	// maxLoad is the most load that is worth stating, since no timer allows for more.
	maxLoad = env.MaxCarry * env.SlowLinkBytes

	// Where rounds only name their payload, the gateways' windows keep the links busy. Rounds then
	// take all that is ready, up to half of the largest block, and are spaced only to spare processors.
	directBlockBytes = chain.MaxBlockBytes / 2
	directGap        = 50 * time.Millisecond

	// computeSlack is the extra time that a loaded round may take where the network
	// takes none. Processors are the limit there, and each round costs them pairings.
	computeSlack = 250 * time.Millisecond
)

// A pipeline sizes the window, the bytes that the leader keeps in flight. Too few
// leave links idle; too many only queue, and delay every commit. It steers the
// time of a round towards a target a little above that of an empty one.
type pipeline struct {
	fixedStretch, fixedBlockBytes int

	window int
	// leastBlock is the overlay's, which grows with the parity.
	leastBlock int
	// emptyTrip is what a round takes by itself: the least that one has, unless the trip has since become longer.
	emptyTrip time.Duration
	// recent holds the times of the last loaded rounds, about a window's worth.
	recent []time.Duration
	// dueAt is when the next round may leave.
	dueAt time.Duration
	// late counts the last stripes that nothing explains. If drainedAt is set, the window was halved for the ones before then.
	late      int
	drainedAt time.Duration
}

// A sample is what the leader knew of a round when it sent it.
type sample struct {
	at time.Duration
	// bytes is its block's size, and ahead the bytes that were in flight before it.
	bytes, ahead int
	// backlog means that more entries were waiting than the block could take.
	backlog bool
}

func newPipeline(config env.Config, window int) pipeline {
	window = min(max(cmp.Or(window, firstWindow), minWindow), maxWindow)
	return pipeline{fixedStretch: config.Stretch, fixedBlockBytes: config.BlockBytes, leastBlock: minBlockBytes, window: window}
}

// limits splits the window into rounds: enough that forwarding a whole block at
// each hop costs little, and no more, since each costs every replica a pairing.
func (p *pipeline) limits(t *env.Timing) (stretch, blockBytes int) {
	stretch, blockBytes = p.fixedStretch, p.fixedBlockBytes
	switch {
	case t.Direct():
		return cmp.Or(stretch, usualStretch), cmp.Or(blockBytes, directBlockBytes)
	case stretch > 0:
	case blockBytes > 0:
		stretch = min(max((p.window+blockBytes-1)/blockBytes, 2), env.MaxStretch)
	default:
		stretch = 2
		if !p.computeBound(t) {
			stretch = max(2, min(max(int(networkTrip(t)/roundSpacing), 4*t.Depth), (p.window+p.leastBlock/2)/p.leastBlock, usualStretch))
		}
	}
	if blockBytes == 0 {
		blockBytes = min(max(p.window/stretch, p.leastBlock), chain.MaxBlockBytes)
	}
	return stretch, blockBytes
}

func networkTrip(t *env.Timing) time.Duration { return time.Duration(t.Depth) * t.MinRoundTrip }

// computeBound reports whether processors and disks, rather than distance, make up most of a trip. They are not
// taken to explain a long one, or an inner node could hold back a view's first votes, and have it keep two rounds in flight for good.
func (p *pipeline) computeBound(t *env.Timing) bool {
	return networkTrip(t) < max(roundSpacing, min(p.emptyTrip, computeSlack)/4)
}

// full reports whether the next round must wait. Blocks are whole entries and may
// fall short of their size, so a few more rounds may make up an automatic window.
func (p *pipeline) full(rounds, bytes, stretch int, t *env.Timing) bool {
	if t.Direct() || p.fixedStretch > 0 || stretch == 2 && p.computeBound(t) {
		return rounds >= stretch
	}
	return rounds >= min(stretch*3/2, env.MaxStretch) || rounds >= 2 && bytes >= p.window
}

// gap is how long a small round waits behind one in flight. It spreads them evenly
// over a trip or, where each would only take processors from the last, lets them merge.
func (p *pipeline) gap(stretch int, t *env.Timing) time.Duration {
	if t.Direct() {
		return min(t.MinRoundTrip/2, directGap)
	}
	if p.fixedStretch == 0 && p.computeBound(t) {
		return computeSlack / 4
	}
	return p.emptyTrip / time.Duration(stretch)
}

// loadedTrip is what a loaded round should take. Down a plain tree each link has one sender, which a short queue keeps
// busy. A stripe's shards come from many at random, and a link that is fed so falls idle unless its queue is longer.
func loadedTrip(emptyTrip time.Duration, transit waves.Transit, t *env.Timing) time.Duration {
	if transit.Hops == 0 {
		return emptyTrip*9/8 + roundSpacing
	}
	return (emptyTrip + time.Duration(transit.Hops)*t.MinRoundTrip/2) * 3 / 2
}

// pace spreads stripes over a trip. Their certificates come in bunches, and blocks that left in
// bunches would queue at every hop, and leave the links idle in between.
func (p *pipeline) pace(bytes int, now time.Duration, t *env.Timing, transit waves.Transit) {
	if transit.Hops == 0 || t.Direct() || p.fixedStretch > 0 || p.computeBound(t) {
		return
	}
	// A view's first rounds find the links empty, and so say little of what the window that it inherits will take.
	trip := loadedTrip(networkTrip(t), transit, t) * time.Duration(p.window+min(transit.Bytes, p.window)) / time.Duration(p.window)
	if stretch, _ := p.limits(t); 2*len(p.recent) >= stretch {
		trip = slices.Min(p.recent)
	}
	// A window that is still small is no measure of the links, and even slow ones are empty again after carry.
	gap := min(trip*time.Duration(min(bytes, p.window))/time.Duration(p.window), t.Carry(transit.Bytes))
	// A round that waited for the next tick does not delay the one after.
	p.dueAt = max(p.dueAt, now-t.Tick()) + gap
}

// observe learns from a round that has got its certificate. The bytes that were in flight with it, over
// its time, are a rate. The links are full, and the queues short, with a little more than an empty trip
// at that rate in flight, beside what is in transit because each hop forwards a block whole.
// The target owes nothing to how unsteady rounds are: the window's own queues make them so.
func (p *pipeline) observe(s sample, now time.Duration, t *env.Timing, transitOf func(size int) waves.Transit) {
	took := max(now-s.at, time.Microsecond)
	// A leader that takes over full links never sees them empty, so it goes by the distance. A window
	// that was sized for its first round's queues would keep them standing, and add more.
	if p.emptyTrip == 0 && t.Wide() && t.RoundTrip > t.MinRoundTrip*3/2 {
		p.emptyTrip = networkTrip(t) + t.Tick()
	}
	p.emptyTrip = min(cmp.Or(p.emptyTrip, took), took)
	stretch, _ := p.limits(t)
	if s.bytes > 0 && !p.computeBound(t) {
		// Loss and chance delay some rounds. Only a queue that stands delays them all.
		p.recent = append(p.recent[max(len(p.recent)+1-stretch, 0):], took)
		took = slices.Min(p.recent)
	}
	transit := transitOf(s.bytes)
	target := loadedTrip(p.emptyTrip, transit, t)
	// Blocks grow with the window, and what is in transit with them, which must not feed on itself. The least block does not grow.
	inTransit := min(transit.Bytes, max(p.window*3/4, transitOf(p.leastBlock).Bytes))
	if p.computeBound(t) {
		target, inTransit = 2*p.emptyTrip+computeSlack, 0
	}
	if took > target && p.window == minWindow {
		// Nothing is left to take away, so the trip itself has become longer.
		p.emptyTrip += (took - p.emptyTrip) / 8
	}
	inFlight := s.ahead + s.bytes
	ideal := int(min(float64(inFlight)*float64(target)/float64(took), float64(2*p.window))) + inTransit
	if s.bytes == 0 || ideal > p.window && !s.backlog || ideal < p.window && (took < target || 2*inFlight < p.window) {
		return
	}
	p.window = min(max(p.window+(ideal-p.window)*3/(stretch+3), minWindow), maxWindow)
}

// heldUp reports, once, that a whole window of stripes has taken longer than so few bytes could queue for, and so has the
// next, of half the size. Somebody is then passing shards on late, and staying inside the stall timer.
func (p *pipeline) heldUp(s sample, now time.Duration, t *env.Timing, transit waves.Transit) bool {
	if transit.Hops == 0 || transit.MostParity || t.MeasuredAt < s.at || s.at < p.drainedAt {
		return false
	}
	// More parity would only add to full links. Those lengthen the round trips too, as a few that dawdle
	// cannot, so it goes by those that were measured while this round was in flight.
	queues := (t.RoundTrip - t.MinRoundTrip) * time.Duration(2*t.Depth+transit.Hops) / 2
	explained := loadedTrip(p.emptyTrip, transit, t) + t.Carry(max(s.ahead+s.bytes, p.window, transit.Bytes))/2 + queues
	if now-s.at <= explained {
		p.late, p.drainedAt = 0, 0
		return false
	}
	stretch, _ := p.limits(t)
	if p.late++; p.late < stretch {
		return false
	}
	if p.late = 0; p.drainedAt == 0 {
		// The queue may be the window's own, and stand in a sender, where no round trip shows it.
		p.drainedAt = now
		p.backOff()
		return false
	}
	p.drainedAt, p.recent = 0, nil
	return true
}

func (p *pipeline) backOff() { p.window = max(p.window/2, minWindow) }
