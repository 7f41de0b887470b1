package consensus

import (
	"maps"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/topology"
)

// These are in times Config.Timeout.
const (
	// Once entries have been slow for so much longer than they have been prompt, a replica shows
	// them to everyone, reports the tree, and asks for another leader.
	slowToShow, slowForTree, slowForLeader = 2, 4, 14
	// longestTiming is the most that one entry counts for, and timingLife how long any does.
	longestTiming, timingLife = 2, 60
	// firstLeniency is how long the network is taken to be as slow as f+1 leaders have been. It doubles up to longestLeniency.
	firstLeniency, longestLeniency = 600, 24 * 3600
)

const (
	// turnLaps is how many laps end before a light gateway's entry is overdue: the one under way, one
	// whose blocks were cut before it arrived, and one in which it gets its own. The next commits it.
	turnLaps = 3
	// criticalWork is how many replicas do their work one after another in a phase.
	criticalWork = 3
	// treeShare holds the tree to less than the leader, so that it is mended first.
	treeShare = 0.8
)

// A stopwatch holds the tree and the leader to what a good one would deliver. The auditor must allow for all that
// could explain a delay, and accomplices can supply that. The stopwatch gives no benefit of the doubt, and so may be
// wrong. It therefore suspects nobody: it has others tried, and learns from them what the network can do.
type stopwatch struct {
	*seat
	pool       *pool
	blocks     *blockTree
	voter      *voter
	decisions  *decisions
	timing     *timing
	complaints complainer

	// own and relayed are of entries, and debts of certified blocks, for whose commit reads wait.
	own, relayed, debts timings
	// owed is the rank that is being timed, since owing, unless that is nil.
	owed   chain.Rank
	owing  *departure
	tree   *topology.Tree
	treeAt time.Duration
	// treeCleared holds once a star has been slow too, in this view.
	treeCleared topology.Backoff
	// slowTime is how long entries have been slow in this view, and dueTime what that should have been.
	slowTime, dueTime float64
	// leader is this view's, and complained is set once another has been asked for.
	leader     chain.ID
	complained bool
	// A lap ends when a block above lapHeight commits, which this replica had not voted for as the lap began.
	lapHeight uint64
	// idle is the share of the recent time in which nothing waited for a quorum's links.
	idle float64
	// shownAt is when an entry last went to everyone. After a slow leader they do until waryUntil, for the next may be one too.
	shownAt, waryUntil time.Duration

	// tried gives the slowness of each leader that was left for it, the last at triedAt.
	tried    map[chain.ID]float64
	triedAt  time.Duration
	leniency float64
	lenient  topology.Backoff
}

// timings is by how much longer entries have been slow than prompt, as of at, in this view and in this tree.
type timings struct{ view, tree, at time.Duration }

// enterEpoch forgets the leaders, since a faulty one may have made way for another.
func (s *stopwatch) enterEpoch() {
	s.tried, s.slowTime = map[chain.ID]float64{}, 0
}

func (s *stopwatch) enterView() {
	if s.foundSlow() && s.slowTime > 0 {
		s.learn(s.slowTime / s.dueTime)
	}
	fresh := timings{at: s.now()}
	s.own, s.relayed, s.debts, s.owing, s.treeCleared = fresh, fresh, fresh, nil, topology.Backoff{}
	s.slowTime, s.dueTime, s.leader, s.complained = 0, 0, s.view.leader, false
}

// foundSlow holds after a complaint whatever the score is now, since the others may use that at any time in the view.
func (s *stopwatch) foundSlow() bool { return s.complained || s.slowFor(slowForLeader/2) }

// learn takes the slowness of a leader that has been left. One of f+1 leaders is correct,
// so what the best of them took is the network's doing, and no reason to try more.
func (s *stopwatch) learn(slowness float64) {
	now, t := s.now(), s.config.Timeout
	if now-s.triedAt > firstLeniency*t {
		clear(s.tried)
	}
	s.tried[s.leader], s.triedAt, s.waryUntil = slowness, now, now+2*slowForLeader*t
	if len(s.tried) > chain.Faults(len(s.epoch.Voters)) {
		s.leniency = 2 * slices.Min(slices.Collect(maps.Values(s.tried)))
		s.lenient.Impose(now, firstLeniency*t, longestLeniency*t)
		clear(s.tried)
	}
}

func (s *stopwatch) slowFor(timeouts int) bool {
	return max(s.own.view, s.relayed.view, s.debts.view) >= time.Duration(timeouts)*s.config.Timeout
}

// committed takes the entries that were sent on from here and have just committed.
func (s *stopwatch) committed(sent []*pooled) {
	for _, e := range sent {
		s.delivered(e)
	}
	if s.blocks.root.Height <= s.lapHeight {
		return
	}
	s.lapHeight = max(s.blocks.root.Height, s.voter.lastTip.Height)
	for e := range s.pool.outstanding {
		if e.laps++; e.laps == turnLaps {
			e.overdueAt = s.now()
		}
	}
}

func (s *stopwatch) delivered(e *pooled) {
	r, ratio := &s.own, s.slowness(e)
	if e.serial == 0 {
		r = &s.relayed
	}
	// It is no credit to the leader if the entry overtook another, or if it was relayed long after its gateway sent it.
	overtaken := func(q *queue) bool { return q.sent > 0 && q.entries[0].first.at < e.first.at }
	overtook := overtaken(e.queue) || e.serial == 0 && slices.ContainsFunc(s.pool.foreign, overtaken)
	belated := e.serial == 0 && e.first.at-e.addedAt > s.now()-e.first.at
	if ratio > s.tolerance() || !overtook && !belated {
		s.count(r, ratio, e.first.at)
	}
}

func (s *stopwatch) tolerance() float64 {
	if s.lenient.Holds(s.now()) {
		return s.leniency
	}
	return 1
}

// count weighs each ratio by the time since the last, so a leader gains nothing by being prompt with a chosen few.
func (s *stopwatch) count(r *timings, ratio float64, began time.Duration) {
	now, t, most := s.now(), s.config.Timeout, s.tolerance()
	weight := min(now-r.at, longestTiming*t)
	add := func(score *time.Duration, slow bool, ceiling time.Duration) {
		if slow {
			*score = min(*score+weight, ceiling)
		} else {
			*score = max(*score-weight, 0)
		}
	}
	if add(&r.view, ratio > most, (slowForLeader+longestTiming)*t); began >= s.treeAt {
		add(&r.tree, ratio > most*treeShare, (slowForTree+1)*t)
	}
	// One long stall moves such a mean little, so the faulty cannot choose a correct leader's by causing one.
	if r.at = now; ratio > most {
		s.slowTime, s.dueTime = s.slowTime+weight.Seconds(), s.dueTime+weight.Seconds()/ratio
	}
}

// watchDebt is for rounds that only name their payload. A full link explains why an entry waits, but not why they do.
func (s *stopwatch) watchDebt() {
	decided, now := s.decisions.rank(), s.now()
	if began := s.owing; began != nil && !decided.Below(s.owed) {
		due := s.timing.promptDelivery(s.config.Phases) + criticalWork*(s.worked-began.worked)
		s.count(&s.debts, float64(now-began.at)/float64(due), began.at)
		s.owing = nil
	}
	if high := s.voter.high.Rank(); s.owing == nil && decided.Below(high) {
		s.owed, s.owing = high, &departure{at: now, worked: s.worked}
	}
}

// slowness is what an entry has taken, over what it should.
func (s *stopwatch) slowness(e *pooled) float64 {
	p, t, now := s.pool, s.timing, s.now()
	bytes, own := p.committedBytes-e.first.committedBytes, p.committedOwn-e.first.committedOwn
	// Sources take turns, so no more than this can have had its turn before the entry.
	fair := min(bytes, (t.voters-1)*max(own, e.share()))
	light := max(own, e.share())+p.own.bytes <= smallRelay
	trips := t.promptDelivery(s.config.Phases)
	if s.epoch.goesStraight() && t.wide() && light && s.config.Stretch == 0 {
		// The tree's longer way is allowed only as the bytes come to need it.
		straight := min(t.straightDelivery(s.config.Phases), trips)
		trips = straight + (trips-straight)*time.Duration(min(bytes, openBytes))/openBytes
	}
	var carry time.Duration
	switch {
	case t.direct() && s.idle > 1.0/3:
		carry = t.carriage(len(e.Bytes), fair) * 3 / 4
	case t.direct():
		return 0 // Its own links are the limit.
	case t.spreads && (!light || t.peerBytes > 0):
		carry = t.carriage(len(e.Bytes), bytes)
	case !light:
		carry = t.throughLeader(fair, trips)
	case t.peerBytes > 0:
		carry = t.throughLeader(bytes, trips)
	default:
		// No link is known to have been full, so others' bytes can have added only the pipeline's own queue.
		carry = min(t.throughLeader(bytes, trips), trips)
	}
	due := trips + max(carry, criticalWork*(s.worked-e.first.worked))
	if light && !t.direct() && e.laps >= turnLaps {
		due = min(due, trips+(e.overdueAt-e.first.at)*3/2)
	}
	return float64(now-e.first.at) / float64(due)
}

// showsEveryone reports whether an entry of this size should go to every voter, who then time it too. A replica gets
// about maxWitnesses of those in Config.Timeout, at most.
func (s *stopwatch) showsEveryone(bytes int) bool {
	now, t, voters := s.now(), s.config.Timeout, len(s.epoch.Voters)
	wronged := max(s.own.view, s.own.tree) >= slowToShow*t || now < s.waryUntil
	if !wronged || bytes > min(smallRelay, s.timing.linkBytes/(2*voters)) || now-s.shownAt < t*time.Duration(voters)/maxWitnesses {
		return false
	}
	s.shownAt = now
	return true
}

func (s *stopwatch) illServed() bool {
	return s.slowInTree() && (s.inStar() || !s.treeCleared.Holds(s.now()))
}

func (s *stopwatch) inStar() bool { return s.tree != nil && s.tree.Revision().Star }

// slowInTree gives a tree less time if the one before it was slow too.
func (s *stopwatch) slowInTree() bool {
	slow, t := max(s.own.tree, s.relayed.tree), s.config.Timeout
	return slow >= slowForTree*t || slow >= t && s.slowFor(slowForTree+1)
}

func (s *stopwatch) tick() {
	if s.view.overlay == nil {
		return
	}
	now := s.now()
	if tree := s.view.overlay.Tree(); tree != s.tree {
		s.own.tree, s.relayed.tree, s.tree, s.treeAt = 0, 0, tree, now
	}
	for _, r := range []*timings{&s.own, &s.relayed, &s.debts} {
		if now-r.at > timingLife*s.config.Timeout {
			r.view, r.tree = 0, 0
		}
	}
	if t := s.config.Timeout; s.inStar() && s.slowInTree() && !s.treeCleared.Holds(now) {
		s.treeCleared.Impose(now, firstLeniency*t, longestLeniency*t)
	}
	if s.timing.direct() {
		s.watchDebt()
		s.watchLinks()
	}
	if !s.isRoot() && s.slowFor(slowForLeader) {
		s.complained = true
		s.complaints.complain("another leader may be quicker")
	}
}

func (s *stopwatch) watchLinks() {
	const memory = 4 // times Config.Timeout
	if s.pool.empty() {
		return
	}
	empty, idle := 0, 0.0
	for position, voter := range s.epoch.Voters {
		if link := s.host.Link(voter.ID); position == s.epoch.self || link.Up && link.Queued == 0 {
			empty++
		}
	}
	if empty >= s.epoch.quorum {
		idle = 1
	}
	s.idle += (idle - s.idle) * float64(s.timing.tick()) / float64(memory*s.config.Timeout)
}
