package pacemaker

import (
	"math"
	"time"

	"github.com/kauri-ledger/kauri/consensus/internal/env"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/lanes"
)

// terms is the one rule for a slow leader. A member is dissatisfied while its own entries, or its own reads, wait too
// long. Any dissatisfied member ends a view that has lasted a term. Nobody can check its word, so that blames nobody
// and grows no timer. A faulty leader must be nearly as quick as a correct one, or it lasts one term. A faulty member
// that feigns dissatisfaction makes the lead go round, and gives each correct leader as long as each faulty one.
type terms struct {
	*Pacemaker
	// These are apart, or many prompt reads would hide that the writes are slow.
	entries, reads waits
	// satisfiedAt is when this replica last was, and askedAt when it last asked for a handover.
	satisfiedAt, askedAt time.Duration
	// heardAt is when a member, the asker, last asked for one.
	heardAt time.Duration
	asker   chain.ID
}

// waits judges the time that things of one kind wait for a commit. It counts them, and it also times them,
// since clients that are kept waiting send nothing more, and a long stall would count only once.
type waits struct {
	// balance is how many more have been late than prompt. Each counts for half as much after a quarter of a term.
	balance float64
	// overdue grows while the oldest that waits is late, and shrinks while it is not.
	overdue time.Duration
}

// leastBalance lets a late one be forgotten after three quarters of a term, if nothing has followed it.
const leastBalance = 1.0 / 8

func (w *waits) note(late bool) { w.balance += float64(sign(late)) }

func sign(late bool) int {
	if late {
		return 1
	}
	return -1
}

// tooLong moves on by a tick. It reports whether most have lately been late, or overdue has reached half a term.
func (w *waits) tooLong(t env.Timing, oldestIsLate bool) bool {
	w.balance *= math.Exp2(-4 * float64(t.Tick()) / float64(t.Term()))
	w.overdue = min(max(w.overdue+time.Duration(sign(oldestIsLate))*t.Tick(), 0), t.Term())
	return w.balance > leastBalance || w.overdue >= t.Term()/2
}

// waited leaves out the time before this view, which was another leader's.
func (t *terms) waited(since time.Duration) time.Duration {
	return t.Since(max(since, t.View().EnteredAt))
}

// An entry goes to the leader, takes a round for each phase, and the news comes back.
func (t *terms) entryIsLate(since time.Duration) bool {
	return t.waited(since) > t.Timing().Late(t.Config.Phases, 1)
}

// A read waits only for the commit of a block that is certified already.
func (t *terms) readIsLate(since time.Duration) bool {
	return t.waited(since) > t.Timing().Late(t.Config.Phases-1, 0)
}

// EntryCommitted takes the time at which an entry of this replica's, which has just committed, was submitted.
func (p *Pacemaker) EntryCommitted(since time.Duration) {
	p.terms.entries.note(p.terms.entryIsLate(since))
}

// ReadReleased takes the time at which a read, which has just been released, began to wait for a commit.
func (p *Pacemaker) ReadReleased(since time.Duration) { p.terms.reads.note(p.terms.readIsLate(since)) }

func (t *terms) dissatisfied() bool {
	entrySince, entryWaits := t.hooks.OldestEntry()
	if !t.Epoch().Votes() {
		// An observer hears of each commit late, so it can tell only that an entry is left out.
		return entryWaits && t.waited(entrySince) >= t.Timing().Term()/2
	}
	readSince, readWaits := t.hooks.OldestRead()
	entries := t.entries.tooLong(t.Timing(), entryWaits && t.entryIsLate(entrySince))
	return t.reads.tooLong(t.Timing(), readWaits && t.readIsLate(readSince)) || entries
}

func (t *terms) over() bool { return t.Since(t.View().EnteredAt) >= t.Timing().Term() }

// requested reports whether the term is over, and somebody wants it ended. A request is repeated each T, and one may be lost.
func (t *terms) requested() bool { return t.over() && t.Since(t.heardAt) < 3*t.Config.Timeout }

// tick asks only after twice the silence timer. By then a leader that has crashed has been
// blamed for that, and a few late entries have been outweighed by those that followed.
func (t *terms) tick() {
	if t.IsRoot() || !t.dissatisfied() {
		t.satisfiedAt = t.Now()
	}
	if t.over() && t.Since(t.satisfiedAt) > 2*t.Timing().Silence() && t.Since(t.askedAt) >= t.Config.Timeout {
		t.askedAt, t.heardAt, t.asker = t.Now(), t.Now(), t.Epoch().Own
		t.Broadcast(lanes.Control, &message.Handover{Epoch: t.Epoch().Epoch, View: t.View().Number})
	}
	t.act()
}

// onHandover also hears a member that is in a later view, since it can commit nothing until the others get there.
func (t *terms) onHandover(from chain.ID, m *message.Handover) {
	if e := t.Epoch(); e.HasMember(from) && m.Epoch == e.Epoch && m.View >= t.View().Number {
		t.heardAt, t.asker = t.Now(), from
		t.act()
	} else if _, votes := e.Position(from); !votes {
		t.hooks.Peers.Tell(from) // While nothing commits, an observer whose leader is silent cannot otherwise learn of a later view.
	}
}

// act leaves the complaining to the others, since the leader's own would be taken for a resignation.
func (t *terms) act() {
	if t.requested() && !t.IsRoot() {
		t.complaints.leaveFor(t.successor(), "a member asked for a handover")
	}
}

// successor is the next view whose leader can serve, passing over f at most. Otherwise a network
// that is always full would stall once in each rotation for a validator that is down or lags.
func (t *terms) successor() uint64 {
	view := t.View().Number + 1
	for range t.Epoch().Faults {
		if t.surveyor.canLead(t.Epoch().Shape.Root(view)) {
			break
		}
		view++
	}
	return view
}
