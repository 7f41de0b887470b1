package consensus

import (
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/lanes"
)

// A wait is the censorship timer of an entry that is out with the leader.
type wait struct {
	sentAt time.Duration
	// first is when it first left in this view, spread or forwarded.
	first departure
	// named is set once a round has shown that the leader holds it.
	named bool
	// toLeaderAt and toAllAt are when a copy was last queued.
	toLeaderAt, toAllAt time.Duration
	// committedBytes is the pool's count when it was sent.
	committedBytes int
	// reminders counts the deadlines that it has passed.
	reminders int
	// shows counts the times that it has been shown.
	shows int
	// decided is the decided height when its deadline passed. It may be in one of those blocks.
	decided uint64
	due     bool
}

func (f *forwarder) startWait(e *pooled) {
	e.wait = wait{sentAt: f.now(), toLeaderAt: f.now(), toAllAt: never, committedBytes: f.pool.committedBytes}
	e.first = f.pool.departure(f.process)
}

// sendAgain queues no copy behind one that is still waiting.
func (f *forwarder) sendAgain(to chain.ID, frame []byte, lastAt time.Duration) (sent bool) {
	if sent = f.host.Link(to).Backlog < f.now()-lastAt; sent {
		f.host.Send(to, lanes.Forward, frame)
	}
	return sent
}

// censoredReminders is the deadline at which an entry's absence is the leader's
// fault: it has had time for the commit that was under way, and for its own.
const censoredReminders = 8

// watchEntries sends an entry again at each quarter of the progress timer, in case
// it was lost. It reports whether one has waited too long.
func (f *forwarder) watchEntries(progress time.Duration) (censored bool) {
	p := f.pool
	if p.empty() || f.isRoot() && !f.epoch.spreads() {
		return false
	}
	now := f.now()
	for e := range p.outstanding {
		credit := f.timing.credit(p.committedBytes - e.committedBytes)
		if !e.due && now-e.sentAt > time.Duration(e.reminders+1)*progress/4+credit+f.timing.carry(len(e.Bytes)) {
			e.due, e.decided = true, f.decisions.rank().Height
		}
		if e.due && f.blocks.root.Height >= e.decided && f.mayHandOver(e, now) {
			e.due = false
			e.reminders++
			f.remind(e, now)
		}
		censored = censored || e.reminders >= censoredReminders
	}
	return censored
}

// mayHandOver has the leader asked to carry no more spread entries than it would. A short stall makes a whole
// backlog late, and its copies would fill the leader's link, and then each successor's. The oldest come first.
func (f *forwarder) mayHandOver(e *pooled, now time.Duration) bool {
	if !e.spread || !f.timing.direct() {
		return true
	}
	a := f.carryAllowance()
	if a.burst = a.perTimeout; !f.handedOver.openAt(now, f.config.Timeout, a, f.pool.committedBytes) {
		return false
	}
	f.handedOver.spend(min(len(e.Bytes), f.timing.linkBytes/2)) // Or one large entry would put off the next one's timer for minutes.
	return true
}

// remind sends this replica's own entry to everyone every other time. They then watch it too.
func (f *forwarder) remind(e *pooled, now time.Duration) {
	switch {
	case e.spread:
		// Too few may hold it, and only now is the leader bound to carry it. If its copy
		// still waits, the next reminder sends it.
		e.spread, e.carried = false, true
		spread := e.wait
		if !e.named && f.host.Link(f.view.leader).Backlog < f.now()-spread.toLeaderAt {
			f.forwardEntry(e)
		} else {
			f.startWait(e)
			e.toLeaderAt = spread.toLeaderAt
		}
		e.first, e.named = spread.first, spread.named
	case f.isRoot():
	case e.reminders > censoredReminders && e.reminders%4 != 0:
		// Without a quorum this can last, so it goes on at a slower pace.
	case e.queue == f.pool.own && e.reminders%2 == 0 && f.mayShow(e, now):
		frame := f.forwardOf(e).Frame()
		for position, voter := range f.epoch.Voters {
			if position == f.view.root {
				f.remindLeader(e, frame)
			} else if position != f.epoch.self && f.showsNext(e, position) {
				f.sendAgain(voter.ID, frame, e.toAllAt)
			}
		}
		e.toAllAt, e.shows = f.now(), e.shows+1
	default:
		f.remindLeader(e, f.forwardOf(e).Frame())
	}
}

// mayShow keeps the copies for everyone to an eighth of the link, or a stall
// would fill the links with them and so last. The oldest entries come first.
func (f *forwarder) mayShow(e *pooled, now time.Duration) bool {
	a := allowance{burst: f.timing.linkBytes / 2, perTimeout: f.timing.linkBytes / 8}
	if !f.shown.openAt(now, f.config.Timeout, a, 0) {
		return false
	}
	f.shown.spend(min(len(e.Bytes)*len(f.epoch.Voters), f.timing.linkBytes))
	return true
}

// showsNext takes a large network's voters in turn, as many each time as mayShow has charged for.
func (f *forwarder) showsNext(e *pooled, position int) bool {
	voters, each := len(f.epoch.Voters), max(f.timing.linkBytes/len(e.Bytes), 1)
	first := (f.epoch.self + 1 + e.shows*each) % voters
	return !f.epoch.large() || (position+voters-first)%voters < each
}

func (f *forwarder) remindLeader(e *pooled, frame []byte) {
	if !e.named && f.sendAgain(f.view.leader, frame, e.toLeaderAt) {
		e.toLeaderAt = f.now()
	}
}
