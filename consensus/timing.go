package consensus

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
)

const (
	// A link is taken to send from leastLinkBytes to slowLinkBytes in Config.Timeout, as measured.
	slowLinkBytes  = 1 << 20
	leastLinkBytes = slowLinkBytes / 8
	// wideRoundTrip is the least at which a hop costs more than the work that a tree saves.
	wideRoundTrip = 10 * time.Millisecond
	maxCarry      = 8 // times Config.Timeout
	// leastLinkShare is just over half of the four fifths that a good leader's stripes reach.
	leastLinkShare = 0.42

	growthPerFailure = 1.25
	maxFailures      = 10
)

// timing derives every timer from the peers' round trips and the bytes in flight,
// and none from the leader's pace, which a faulty leader could lower little by little.
type timing struct {
	base                  time.Duration
	depth, fanout, voters int
	spreads, plainTree    bool
	// linkBytes is what a link sends in the base time.
	linkBytes int
	// peerBytes is what it sends to one peer, or 0 if too few queues have stood to tell.
	peerBytes int

	roundTrip, minRoundTrip time.Duration
	// quorumTrip reaches a quorum. It is longer than roundTrip while some peers are away.
	quorumTrip, measuredAt time.Duration
	// failures counts the views that a quorum entered and left, less those forgiven since.
	failures   int
	forgivenAt time.Duration
}

func (t *timing) enterEpoch(e *epoch) {
	t.depth, t.fanout, t.voters, t.spreads = max(1, e.shape.Depth()), e.shape.Fanout(), len(e.Voters), e.spreads()
	t.linkBytes, t.measuredAt = slowLinkBytes, never
}

// wide reports whether distance is what a trip mostly takes.
func (t *timing) wide() bool { return t.minRoundTrip >= wideRoundTrip }

// queued reports whether packets wait long on the links.
func (t *timing) queued() bool { return t.roundTrip > t.minRoundTrip*5/4 }

// direct reports whether rounds should skip the tree: they name their payload, so the root has room, and hops are long.
func (t *timing) direct() bool { return t.spreads && t.wide() }

func (t *timing) hops() int {
	if t.direct() {
		return 1
	}
	return t.depth
}

// measureLinks takes a round trip and a rate that the f slowest peers cannot move.
func (t *timing) measureLinks(s *seat) {
	now := s.now()
	if now-t.measuredAt < t.base {
		return
	}
	var smoothed, least []time.Duration
	var capacities []float64
	for position, voter := range s.epoch.Voters {
		if link := s.host.Link(voter.ID); link.Up && position != s.epoch.self {
			smoothed, least = append(smoothed, link.RoundTrip), append(least, link.MinRoundTrip)
			if link.Capacity > 0 {
				capacities = append(capacities, link.Capacity)
			}
		}
	}
	if t.linkBytes, t.peerBytes = slowLinkBytes, 0; len(capacities) > chain.Faults(t.voters) {
		// A node's children share its link.
		slices.Sort(capacities)
		t.peerBytes = int(min(capacities[chain.Faults(t.voters)]*t.base.Seconds(), slowLinkBytes))
		t.linkBytes = min(max(t.peerBytes*t.fanout, leastLinkBytes), slowLinkBytes)
	}
	if rank := len(smoothed) - 1 - chain.Faults(t.voters); rank >= 0 || t.voters == 1 {
		t.measuredAt = now
		if rank >= 0 {
			slices.Sort(smoothed)
			slices.Sort(least)
			t.roundTrip, t.minRoundTrip = min(smoothed[rank], maxCarry*t.base), least[rank]
			t.quorumTrip = min(smoothed[min(max(s.epoch.quorum-2, 0), len(smoothed)-1)], maxCarry*t.base)
		}
	}
}

func (t *timing) grown(d time.Duration) time.Duration {
	if t.failures == 0 {
		return d
	}
	return time.Duration(float64(d) * math.Pow(growthPerFailure, float64(t.failures)))
}

func (t *timing) viewFailed() { t.failures = min(t.failures+1, maxFailures) }

// forgive shrinks the timers a step, at most once in each base period.
func (t *timing) forgive(now time.Duration) {
	if t.failures > 0 && now-t.forgivenAt >= t.base {
		t.failures, t.forgivenAt = t.failures/2, now
	}
}

// timeFor is what so many bytes take at a rate for each base time. Whole numbers would overflow with a long one.
func (t *timing) timeFor(bytes, rate int) time.Duration {
	return time.Duration(float64(t.base) * float64(bytes) / float64(rate))
}

// carry is the time that so many bytes may take on a link.
func (t *timing) carry(bytes int) time.Duration {
	return t.timeFor(min(bytes, maxCarry*t.linkBytes), t.linkBytes)
}

// answerBytes is where an answer of entries is cut, so that it takes half of the base time or less.
func (t *timing) answerBytes() int {
	return cmp.Or(t.peerBytes, slowLinkBytes/max(t.voters-1, 1))/2 + 1
}

// late is how far an entry may trail the others' copies before its recipient has fetched one.
func (t *timing) late() time.Duration { return t.roundTrip + t.base/2 }

// patience is how long a parent waits for each level beneath it.
func (t *timing) patience(bytes int) time.Duration {
	return t.roundTrip*5/4 + t.base/10 + t.carry(bytes)
}

// trip is the time of an empty round, with room for syncs and signatures.
func (t *timing) trip() time.Duration { return time.Duration(t.depth)*t.roundTrip + t.base/4 }

// stall is how long the root waits for a certificate before it repairs the tree.
func (t *timing) stall(load int) time.Duration { return t.grown(2*t.trip() + t.carry(load)) }

// progress is how long work may wait for a commit: each phase just short of a
// stall, and then a repair, a star and a fetch.
func (t *timing) progress(phases, load int) time.Duration {
	return t.grown(time.Duration(phases+3)*2*t.trip() + 3*t.carry(load))
}

// delivery is how long an entry of some size should take to commit, beside so many bytes: to the leader and
// back, a trip for each phase and for the round ahead, and a child that is just within its parent's patience.
func (t *timing) delivery(phases, size, bytes int) time.Duration {
	hops := t.hops()
	trips := t.grown(time.Duration((phases+2)*hops)*t.roundTrip*3/2 + time.Duration(phases*hops)*t.base/8)
	return trips + t.carriage(size, bytes)
}

// carriage is the part of delivery that is for the bytes.
func (t *timing) carriage(size, bytes int) time.Duration {
	if !t.spreads {
		return t.timeFor(bytes*t.fanout*t.depth, t.linkBytes)
	}
	// Its gateway sends it to each peer. All else crosses a link once, and may do so at half its rate.
	link := cmp.Or(t.peerBytes*(t.voters-1), slowLinkBytes)
	return t.timeFor(2*(size*t.voters+bytes), max(link, leastLinkBytes))
}

// throughLeader is the time that the leader needs for so many bytes, beyond the trips. Links
// need not be idle during those, so the slack in the trips and that in the rate do not add up.
func (t *timing) throughLeader(bytes int, trips time.Duration) time.Duration {
	if t.plainTree {
		return t.carriage(0, bytes)
	}
	// Blocks that are too small to stripe go down the tree whole.
	plain := min(bytes, minBlockBytes)
	striped := t.timeFor(bytes-plain, t.linkBytes)
	return max(t.carriage(0, plain)+striped, time.Duration(float64(striped)/leastLinkShare)-trips)
}

// promptDelivery is the delivery of nothing when all is well, with no patience for anyone.
func (t *timing) promptDelivery(phases int) time.Duration {
	trips := time.Duration((phases+2)*t.hops()) * t.quorumTrip
	if t.wide() {
		return trips + t.base/10 // Rounds are spaced out.
	}
	return trips + t.tick()
}

// straightDelivery is promptDelivery where a large network's rounds skip the tree. It has a trip to spare for the root's many copies.
func (t *timing) straightDelivery(phases int) time.Duration {
	return time.Duration(phases+3)*t.quorumTrip + t.base/10
}

// silence is how long the leader may say nothing. A question asked halfway has time for its answer.
func (t *timing) silence() time.Duration { return max(t.base, 3*t.roundTrip) }

// enrolment is the least time between a replica's tokens, or bundles of them.
func (t *timing) enrolment() time.Duration { return t.trip() / 2 }

func (t *timing) tick() time.Duration { return t.base / 40 }

func (t *timing) heartbeat() time.Duration { return t.base / 4 }

// report is the time between a replica's reports, longer where the root gets hundreds.
func (t *timing) report() time.Duration { return t.base / 3 * time.Duration((t.voters+99)/100) }

func (t *timing) reportSilence() time.Duration { return 3*t.report() + t.base/4 }

const (
	// creditBytes is what a busy leader must commit to earn an entry one more Config.Timeout of waiting.
	creditBytes = 128 << 10
	// maxCredit keeps a leader from buying time to censor for ever.
	maxCredit = 60
)

// credit is the time that a leader earns by committing so many bytes.
func (t *timing) credit(bytes int) time.Duration {
	return t.timeFor(min(bytes, maxCredit*creditBytes), creditBytes)
}
