package env

import (
	"math"
	"slices"
	"time"
)

const (
	// A link is taken to send from LeastLinkBytes to SlowLinkBytes in T, as measured. No timer counts
	// on more than a slow link, and no peer can lengthen one by seeming slower than the least.
	SlowLinkBytes  = 1 << 20
	LeastLinkBytes = SlowLinkBytes / 8
	// MaxCarry is the most, in T, that bytes or a round trip add to any timer, since a leader can claim any load.
	MaxCarry = 8
	// wideRoundTrip is the least at which a hop costs more than the work that a tree saves.
	wideRoundTrip = 10 * time.Millisecond
	// Timers grow by growthPerFailure with each failed view. After maxFailures they are nine times as long, which is
	// enough for any network that works at all, and bounds how long a faulty leader can then stall.
	growthPerFailure, maxFailures = 1.25, 10
)

// Timing derives every timer from the setting T, the peers' round trips and the bytes in flight. None comes from
// the leader's pace, which a faulty leader could lower little by little. In the formulas, R is RoundTrip.
type Timing struct {
	// Base is T.
	Base time.Duration
	// Depth is that of the epoch's planned tree.
	Depth int
	// LinkBytes is what this replica's link sends in T. PeerBytes is what it sends to one
	// peer, or 0 if too few queues have stood to tell.
	LinkBytes, PeerBytes int
	// RoundTrip is the smoothed one and MinRoundTrip the least, of the farthest peer but f. They were taken at MeasuredAt.
	RoundTrip, MinRoundTrip, MeasuredAt time.Duration

	phases, voters int
	spreads        bool
	// quorumTrip is the least round trip that reaches a quorum. It is longer than MinRoundTrip while some peers are away.
	quorumTrip time.Duration
	// sync is what this replica's disk takes to store a vote, and busy the share of the time in which it has work.
	sync time.Duration
	busy float64
	// failures counts the views that have failed, less those forgiven since.
	failures   int
	forgivenAt time.Duration
}

// Timing gives a copy.
func (e *Env) Timing() Timing { return e.timing }

func (t *Timing) enterEpoch(e *Epoch) {
	t.Depth, t.voters, t.spreads = max(1, e.Shape.Depth()), len(e.Voters), e.Spreads()
	t.LinkBytes, t.MeasuredAt = SlowLinkBytes, Never
}

// Measure is called at each tick. Once in T it takes a round trip and a rate that the f slowest peers cannot move.
func (o Owner) Measure() {
	e, t := o.env, &o.env.timing
	t.busy = t.Average(t.busy, e.jobs > 0)
	if e.Since(t.MeasuredAt) < t.Base {
		return
	}
	var smoothed, least []time.Duration
	var capacities []float64
	for _, peer := range e.epoch.Others {
		if link := e.Link(peer); link.Up {
			smoothed, least = append(smoothed, link.RoundTrip), append(least, link.MinRoundTrip)
			if link.Capacity > 0 {
				capacities = append(capacities, link.Capacity)
			}
		}
	}
	t.LinkBytes, t.PeerBytes = SlowLinkBytes, 0
	if len(capacities) > e.epoch.Faults {
		// A node's children share its link.
		slices.Sort(capacities)
		t.PeerBytes = int(min(capacities[e.epoch.Faults]*t.Base.Seconds(), SlowLinkBytes))
		t.LinkBytes = min(max(t.PeerBytes*e.epoch.Shape.Fanout(), LeastLinkBytes), SlowLinkBytes)
	}
	if rank := len(smoothed) - 1 - e.epoch.Faults; rank >= 0 {
		slices.Sort(smoothed)
		slices.Sort(least)
		t.RoundTrip, t.MinRoundTrip, t.MeasuredAt = min(smoothed[rank], MaxCarry*t.Base), least[rank], e.Now()
		t.quorumTrip = min(least[min(max(e.epoch.Quorum-2, 0), len(least)-1)], MaxCarry*t.Base)
	}
}

// NoteSync takes the time that storing and signing a vote has taken.
func (e *Env) NoteSync(took time.Duration) { e.timing.sync += (took - e.timing.sync) / 8 }

// GrowTimers follows a failed view, since the network may be slower than measured.
func (e *Env) GrowTimers() { e.timing.failures = min(e.timing.failures+1, maxFailures) }

// ShrinkTimers follows a commit of the oldest work. It takes a step at most once in T.
func (o Owner) ShrinkTimers() {
	if t := &o.env.timing; t.failures > 0 && o.env.Since(t.forgivenAt) >= t.Base {
		t.failures, t.forgivenAt = t.failures/2, o.env.Now()
	}
}

// Average moves the share of the last 2 T in which something has held on by one tick.
func (t Timing) Average(share float64, holds bool) float64 {
	step := float64(t.Tick()) / float64(2*t.Base)
	if holds {
		return share + (1-share)*step
	}
	return share - share*step
}

// Wide reports whether distance is what a trip mostly takes.
func (t Timing) Wide() bool { return t.MinRoundTrip >= wideRoundTrip }

// Saturated reports whether this replica's processors are busy for most of the time or, where
// payload cannot be spread and so crosses the root's link, whether its links have lately been full.
func (t Timing) Saturated() bool { return t.busy > 0.5 || !t.spreads && t.PeerBytes > 0 }

// Direct reports whether rounds should skip the tree: they name their payload, so the root has room, and hops are long.
func (t Timing) Direct() bool { return t.spreads && t.Wide() }

// Grown lengthens a timer for the views that have lately failed.
func (t Timing) Grown(d time.Duration) time.Duration {
	return time.Duration(float64(d) * math.Pow(growthPerFailure, float64(t.failures)))
}

// TimeFor is what so many bytes take at a rate for each T. Whole numbers would overflow with a long T.
func (t Timing) TimeFor(bytes, rate int) time.Duration {
	return time.Duration(float64(t.Base) * float64(bytes) / float64(rate))
}

// PerSecond turns bytes for each T into a rate.
func (t Timing) PerSecond(bytes int) float64 { return float64(bytes) / t.Base.Seconds() }

// Carry is the time that so many bytes may take on a link: T × bytes / LinkBytes, up to 8 T.
func (t Timing) Carry(bytes int) time.Duration {
	return t.TimeFor(min(bytes, MaxCarry*t.LinkBytes), t.LinkBytes)
}

// Credit is the time that a busy leader earns by committing so many bytes: T for each LeastLinkBytes,
// up to 60 T, so that it cannot buy time for ever.
func (t Timing) Credit(bytes int) time.Duration {
	return t.TimeFor(min(bytes, 60*LeastLinkBytes), LeastLinkBytes)
}

// Tick is how often timers are looked at: T/40.
func (t Timing) Tick() time.Duration { return t.Base / 40 }

// Heartbeat is the longest that a leader says nothing: T/4, so that several can be lost within Silence.
func (t Timing) Heartbeat() time.Duration { return t.Base / 4 }

// Silence is how long the leader may say nothing: T, or 3 R, so that a question asked halfway has time for its answer.
func (t Timing) Silence() time.Duration { return max(t.Base, 3*t.RoundTrip) }

// Report is the time between a replica's reports to the root: T/3 for each hundred validators.
func (t Timing) Report() time.Duration { return t.Base / 3 * time.Duration((t.voters+99)/100) }

// Trip is the longest that an empty round should take: depth × R, and T/4 for syncs and signatures.
func (t Timing) Trip() time.Duration { return time.Duration(t.Depth)*t.RoundTrip + t.Base/4 }

// Stall is how long the root waits for a certificate before it repairs the tree: 2 trips, and the load's carry.
func (t Timing) Stall(load int) time.Duration { return t.Grown(2*t.Trip() + t.Carry(load)) }

// Progress is how long work may wait for a commit: (phases + 3) × 2 trips, and thrice the load's carry.
// That lets each phase stop just short of a stall, and then allows for a repair, a star and a fetch.
func (t Timing) Progress(load int) time.Duration {
	return t.Grown(time.Duration(t.phases+3)*2*t.Trip() + 3*t.Carry(load))
}

// Term is how long a view lasts before one member can end it: 30 T, or 60 T above 32 validators, where a handover
// costs more. Every leader gets the same, since with two lengths the faulty would give themselves the longer.
func (t Timing) Term() time.Duration {
	if t.voters > MaxSpreading {
		return 60 * t.Base
	}
	return 30 * t.Base
}

// Late is the time beyond which so many rounds, and so many trips to the leader and back, are late: half as long again
// as when all is prompt. A prompt round takes the least round trip to a quorum for each hop, a sync, and T/50 for
// signatures and execution, or T/20 across distance, where rounds are spaced out. It allows nothing for bytes,
// queues or work, which a leader's accomplices can supply.
func (t Timing) Late(rounds, trips int) time.Duration {
	hops, slack := t.Depth, t.Base/50
	if t.Direct() {
		hops = 1
	}
	if t.Wide() {
		slack = t.Base / 20
	}
	return (time.Duration(rounds*hops+trips)*t.quorumTrip + time.Duration(rounds)*(t.sync+slack)) * 3 / 2
}
