// Package gauge measures the path to a peer, and says how many spare connections it should have.
package gauge

import (
	"slices"
	"time"
)

const (
	// Interval is the time between readings.
	Interval = 250 * time.Millisecond
	// MaxSpares bounds those to one peer, and MaxSparesInAll what a replica with many peers opens.
	MaxSpares, MaxSparesInAll = 7, 128
	// standingQueue is the least wait of a frame that is not just a burst.
	standingQueue = 40 * time.Millisecond
	// leastQueueing is how far a round trip may exceed its least for no queue's sake.
	leastQueueing = 20 * time.Millisecond
	// lossMemory is how long a lost packet may explain a small window.
	lossMemory = 20 * time.Second
	// calm is how long the queue must not have stood before a spare is given up.
	calm = 5 * time.Second
	// leastDistance is the round trip below which Reno recovers from any loss at once.
	leastDistance = 2 * time.Millisecond
)

// A Reading is what a Gauge sees of a connection at one moment.
type Reading struct {
	At time.Duration
	// Sent counts the bytes of frames, over all spares too.
	Sent uint64
	// Packets and Lost are of the main connection, which shares the path with its spares.
	Packets, Lost           uint64
	RoundTrip, MinRoundTrip time.Duration
	Backlog                 time.Duration
}

// Figures is what has been measured of the path to a peer, over the last seconds.
type Figures struct {
	// Rate is the bytes of frames sent in a second. Capacity is that rate when the
	// queue last stood, and 0 if it has not for a minute.
	Rate, Capacity float64
	// Loss is the share of packets lost.
	Loss float64
}

// A Gauge tells loss from congestion. A queue that stands here, while the round trip shows
// none on the path, waits for Reno and not for the link; another connection then helps.
// A peer that fakes this gets more of what it was to be sent anyway, over at most MaxSpares.
type Gauge struct {
	last                       Reading
	lostAt, stoodAt, changedAt time.Duration
	packets, lost              float64
	// trips holds the last round trips. A burst lengthens some, and a queue that stands all of them.
	trips [4]time.Duration
	// Spares is how many are wanted.
	Spares int
	Figures
}

// Observe takes the next reading.
func (g *Gauge) Observe(r Reading) {
	const smoothing, lossSmoothing = 4, 40
	last := g.last
	g.last = r
	g.trips = [...]time.Duration{r.RoundTrip, g.trips[0], g.trips[1], g.trips[2]}
	rate := float64(r.Sent-last.Sent) / (r.At - last.At).Seconds()
	g.Rate += (rate - g.Rate) / smoothing
	// A packet that was taken for lost may yet arrive, so that count can fall.
	g.packets += float64(r.Packets-last.Packets) - g.packets/lossSmoothing
	g.lost += float64(r.Lost) - float64(last.Lost) - g.lost/lossSmoothing
	g.Loss = min(max(g.lost/max(g.packets, 1), 0), 1)
	if r.Lost > last.Lost {
		g.lostAt = r.At
	}
	standing := r.Backlog > standingQueue
	switch {
	case r.Backlog > r.At-last.At:
		g.Capacity += (rate - g.Capacity) / smoothing
		g.Capacity = max(g.Capacity, g.Rate)
	case r.At-g.stoodAt > time.Minute:
		g.Capacity = 0
	case g.Capacity > 0:
		g.Capacity = max(g.Capacity, g.Rate)
	}
	if standing {
		g.stoodAt = r.At
	}
	g.adjust(r, standing)
}

func (g *Gauge) adjust(r Reading, standing bool) {
	if slices.Contains(g.trips[:], 0) || r.At-g.changedAt < r.RoundTrip+Interval/2 {
		return // The last change has yet to show.
	}
	queueing, tolerated := slices.Min(g.trips[:])-r.MinRoundTrip, max(leastQueueing, r.MinRoundTrip/8)
	lossy := g.lostAt > 0 && r.At-g.lostAt < lossMemory && r.MinRoundTrip > leastDistance
	switch {
	case standing && lossy && queueing < tolerated && g.Spares < MaxSpares:
		g.Spares, g.changedAt = g.Spares+1, r.At
	case g.Spares > 0 && (queueing > 2*tolerated || r.At-max(g.stoodAt, g.changedAt) > calm):
		g.Spares, g.changedAt = g.Spares-1, r.At
	}
}
