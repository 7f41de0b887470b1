package mempool

import (
	"time"

	"github.com/kauri-ledger/kauri/consensus/internal/env"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/limits"
)

// A forwarder sends this replica's entries on, and again if they seem lost. At the leader it takes in those of others.
type forwarder struct {
	*Mempool
	// carried is what a leader has spent on each source's large entries, and handedOver what a gateway has asked of it.
	carried    map[chain.ID]env.Budget
	handedOver env.Budget
	// sent counts the bytes that it has forwarded in this view, which began at since, and rate is
	// the bytes a second that it forwarded in the last one to have taken any.
	sent  int
	since time.Duration
	rate  float64
	// backlog is set if entries were waiting here when the view began.
	backlog bool
}

// A reminder is when to send an entry again.
type reminder struct {
	// sentAt is when a copy was last queued, and committedBytes the chain's count then.
	sentAt         time.Duration
	committedBytes int
	// count is how many copies have followed the first.
	count int
	// inherited is the height of the last view's block that should commit it, or 0. It is due if that height passes.
	inherited uint64
	// Once it is due, it waits for the height that was decided then, since the entry may be in one of those blocks.
	due     bool
	decided uint64
}

func (f *forwarder) forward() {
	if f.IsRoot() && !f.Epoch().Spreads() {
		return // Such a leader takes its blocks straight from the pool.
	}
	own := f.pool.own
	for e := own.first(); e != nil && own.sentBytes < f.window(); e = own.first() {
		// A new leader nearly always builds on what is certified, so the entries there are not sent again at once.
		inherited := e.namedAt > 0 && e.namedAt <= f.Voter.High().Tip().Height
		if !inherited && f.awaitsTurn(e) {
			break
		}
		f.pool.markSent(e)
		e.reminder = reminder{sentAt: f.Now(), committedBytes: f.Blocks.CommittedBytes()}
		if e.spread = !e.carried && f.spreader.spread(e.Entry, own.sentBytes); !e.spread && inherited && !f.IsRoot() {
			e.inherited = e.namedAt
		} else if !e.spread {
			f.sent += e.Size()
			f.toLeader(e)
		}
		e.namedAt = 0
	}
	if f.IsRoot() {
		f.offerForwarded()
	}
}

func (f *forwarder) enterView() {
	if f.sent > 0 && f.Since(f.since) > f.Config.Timeout {
		f.rate = float64(f.sent) / f.Since(f.since).Seconds()
	}
	f.sent, f.since, f.backlog = 0, f.Now(), f.OwnBytes() > 0
}

// awaitsTurn paces a large network's backlog for the first six trips of a view. If hundreds of gateways sent theirs at
// once, the new-views would be lost on the leader's link, and no entry would arrive whole for seconds. So each sends a
// quarter faster than it did before, or at its share of half a slow link, and they start one after another. A little goes at once.
func (f *forwarder) awaitsTurn(next *pooled) bool {
	e, t, elapsed := f.Epoch(), f.Timing(), f.Since(f.since)
	if !e.Large() || !f.backlog || elapsed > 6*t.Trip() {
		return false
	}
	share, place := t.LinkBytes/(2*len(e.Voters)), float64(max(e.Self, 0)+1)/float64(len(e.Voters))
	return float64(f.sent-share/2)+place*float64(next.Size()) > elapsed.Seconds()*max(f.rate*5/4, t.PerSecond(share))
}

func (f *forwarder) toLeader(e *pooled) {
	if f.IsRoot() {
		f.offer(f.Epoch().Own, e.Entry)
	} else {
		f.SendFrame(f.View().Leader, lanes.Forward, (&message.Forward{Height: f.Height(), Entry: e.Entry}).Frame())
	}
}

func (f *forwarder) forwardAgain() {
	for _, e := range f.pool.own.entries[:f.pool.own.sent] {
		if !e.spread {
			f.toLeader(e)
		}
	}
}

// tick sends an entry to the leader again after a quarter of the progress timer, which doubles twice, and
// the credit for what has committed meanwhile, up to half a term. That includes one that was spread, which too few may hold.
func (f *forwarder) tick() {
	now, t := f.Now(), f.Timing()
	// A follower keeps what it is forwarded only for a moment, in case it is about to lead.
	f.pool.dropForeign(func(q *queue) bool {
		return !f.IsRoot() && (len(q.entries) == 0 || now-q.entries[0].addedAt > t.Silence())
	})
	wait := t.Progress(f.Contact().Load) / 4
	for _, e := range f.pool.own.entries[:f.pool.own.sent] {
		if e.namedAt > 0 || f.IsRoot() && !e.spread {
			continue
		}
		credit := min(t.Credit(f.Blocks.CommittedBytes()-e.committedBytes), t.Term()/2)
		if !e.due && (now-e.sentAt > wait<<min(e.count, 2)+credit+t.Carry(e.Size()) || e.inherited > 0 && f.Height() >= e.inherited) {
			e.due, e.decided = true, f.Decisions.Rank().Height
		}
		// No copy is queued behind one that is still waiting.
		if e.due && f.Height() >= e.decided && f.Link(f.View().Leader).Backlog < now-e.sentAt && f.mayHandOver(e, now) {
			e.spread, e.carried = false, e.carried || e.spread
			e.reminder = reminder{sentAt: now, committedBytes: f.Blocks.CommittedBytes(), count: e.count + 1}
			f.toLeader(e)
		}
	}
}

// carryAllowance is what a leader carries for each source across distance, where that costs it a copy for each validator:
// half of T on its link, and then a quarter of the source's share of that link and an eighth of its share of what commits.
func (f *forwarder) carryAllowance() env.Allowance {
	t, voters := f.Timing(), len(f.Epoch().Voters)
	return env.Allowance{Burst: t.LinkBytes / 2, PerSecond: t.PerSecond(t.LinkBytes / (4 * voters)), PerCommitted: 1 / float64(8*voters)}
}

// mayHandOver has the leader asked to carry no more spread entries than it would. A short stall makes a whole
// backlog late, and its copies would fill the leader's link, and then each successor's. The oldest come first.
func (f *forwarder) mayHandOver(e *pooled, now time.Duration) bool {
	if !e.spread || !f.Timing().Direct() {
		return true
	}
	a := f.carryAllowance()
	most := a.Burst
	a.Burst /= 2 * len(f.Epoch().Voters)
	if !f.handedOver.Open(a, now, f.Blocks.CommittedBytes()) {
		return false
	}
	f.handedOver.Spend(min(e.Size(), most)) // Or one large entry would hold up the next for minutes.
	return true
}

func (f *forwarder) onForward(from chain.ID, m *message.Forward) {
	q := f.pool.queueOf(from)
	if f.pool.find(q, m.Entry.Hash) != nil || !f.Epoch().Votes() || f.recent.above(m.Height, m.Entry.Hash) {
		return
	}
	room, surplus := f.room(), 0
	for _, q := range f.pool.foreign {
		surplus += max(q.bytes-f.window(), 0)
	}
	crowded := surplus > limits.Surplus(len(f.Epoch().Voters), f.IsRoot())
	if crowded {
		room = f.window()
	}
	if q.bytes+charge(m.Entry) <= room {
		f.pool.add(q, m.Entry, f.Now())
	} else if !crowded {
		f.Suspect(from, report.Flooding, "it forwards more than its window allows")
	}
}

// offerForwarded gives no source much more, across distance, than a correct gateway forwards.
func (f *forwarder) offerForwarded() {
	direct, light := f.Timing().Direct(), lightBytes(max(len(f.Epoch().Voters), 2))
	for _, q := range f.pool.foreign {
		for e := q.first(); e != nil && (!direct || q.sentBytes < 2*light); e = q.first() {
			// A correct gateway forwards such an entry only after failing to spread it.
			if direct && e.Size() > light && !f.WidelyHeld(e.Hash) {
				budget := f.carried[q.source]
				if !budget.Open(f.carryAllowance(), f.Now(), f.Blocks.CommittedBytes()) {
					break
				}
				budget.Spend(e.Size())
				f.carried[q.source] = budget
			}
			f.pool.markSent(e)
			f.offer(q.source, e.Entry)
		}
	}
}
