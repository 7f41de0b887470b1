package consensus

import (
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay"
)

const (
	maxStretch = 64
	// usualStretch is the most that is used when blocks may grow instead.
	usualStretch = 16
	// roundSpacing is the least network delay that is worth one more round in flight.
	roundSpacing = 5 * time.Millisecond

	// minBlockBytes keeps a round's certificate and signature to a few percent of its bytes.
	minBlockBytes = overlay.MinStripedBytes
	minWindow     = 2 * minBlockBytes
	firstWindow   = 8 * minBlockBytes
	maxWindow     = maxPathBytes / 4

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
	// emptyTrip is the least time that a round has taken.
	emptyTrip time.Duration
}

// A sample is what the leader knew of a round when it sent it.
type sample struct {
	at time.Duration
	// bytes is its block's size, and ahead the bytes that were in flight before it.
	bytes, ahead int
	// backlog means that more entries were waiting than the block could take.
	backlog bool
}

func newPipeline(config Config, window int) pipeline {
	if window == 0 {
		window = firstWindow
	}
	return pipeline{fixedStretch: config.Stretch, fixedBlockBytes: config.BlockBytes, window: min(max(window, minWindow), maxWindow)}
}

// limits splits the window into rounds: enough that forwarding a whole block at
// each hop costs little, and no more, since each costs every replica a pairing.
func (p *pipeline) limits(t *timing) (stretch, blockBytes int) {
	stretch, blockBytes = p.fixedStretch, p.fixedBlockBytes
	switch {
	case stretch > 0:
	case blockBytes > 0:
		stretch = min(max((p.window+blockBytes-1)/blockBytes, 2), maxStretch)
	default:
		stretch = max(2, min(int(networkTrip(t)/roundSpacing), p.window/minBlockBytes, usualStretch))
	}
	if blockBytes == 0 {
		blockBytes = min(max(p.window/stretch, minBlockBytes), chain.MaxBlockBytes)
	}
	return stretch, blockBytes
}

func networkTrip(t *timing) time.Duration { return time.Duration(t.depth) * t.minRoundTrip }

// gap is the time between rounds that spreads them evenly over a trip.
func (p *pipeline) gap(stretch int) time.Duration { return p.emptyTrip / time.Duration(stretch) }

// target is the time of a round at which the links are full and the queues short.
func (p *pipeline) target(t *timing, striped bool) time.Duration {
	switch {
	case networkTrip(t) < roundSpacing:
		return 2*p.emptyTrip + computeSlack
	case striped:
		// Each relay takes about a trip to send its shard to everyone.
		return p.emptyTrip*9/4 + 100*time.Millisecond
	}
	return p.emptyTrip*7/5 + 30*time.Millisecond
}

// observe learns from a round that has got its certificate. The bytes that were
// in flight with it, over its time, are a rate; the window that would meet the
// target is that rate times the target.
func (p *pipeline) observe(s sample, now time.Duration, t *timing, striped bool) {
	took := max(now-s.at, time.Microsecond)
	if p.emptyTrip == 0 || took < p.emptyTrip {
		p.emptyTrip = took
	}
	target := p.target(t, striped)
	if p.window == minWindow && took > target {
		// Nothing is left to take away, so the trip itself has become longer.
		p.emptyTrip += (took - p.emptyTrip) / 8
	}
	ideal := int(min(float64(s.ahead+s.bytes)*float64(target)/float64(took), 2*float64(p.window)))
	full := 2*(s.ahead+s.bytes) >= p.window
	if s.bytes == 0 || ideal > p.window && !s.backlog || ideal < p.window && (took < target || !full) {
		return
	}
	stretch, _ := p.limits(t)
	p.window = min(max(p.window+(ideal-p.window)*2/(stretch+2), minWindow), maxWindow)
}

func (p *pipeline) backOff() { p.window = max(p.window/2, minWindow) }
