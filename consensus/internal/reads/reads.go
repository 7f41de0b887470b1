// Package reads holds the barriers of linearizable reads. Whatever was committed before a read began is below the
// highest certificate of some correct validator in every quorum. So a read asks a quorum, by a poll or by a roll call
// that many share, and then waits until this replica has committed that far. Nothing is written.
package reads

import (
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/internal/env"
	"github.com/kauri-ledger/kauri/consensus/internal/safety"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
)

// Hooks is what Reads needs of the other parts.
type Hooks struct {
	Leader interface {
		MayNumberWaves() bool
		ProposedTip() chain.Ref
	}
	// Released hears when each read that is released began to wait for a commit.
	Released func(since time.Duration)
}

// Reads holds one replica's barriers.
type Reads struct {
	*safety.Core
	hooks      Hooks
	roll       rollCall
	enrolments enrolments
	lastNonce  uint64

	poll *Poll
	// queued waits for a poll or an enrolment, and overdue for a poll alone. polling waits for that to end, and waiting for a commit.
	queued, overdue, polling, waiting []*barrier
}

type barrier struct {
	done  func()
	rank  chain.Rank
	since time.Duration
}

// New numbers its polls from the time of day, so that an answer to an earlier run's does not count.
func New(core *safety.Core, hooks Hooks) *Reads {
	r := &Reads{Core: core, hooks: hooks, lastNonce: uint64(max(0, core.Wall().UnixMicro()))}
	r.enrolments = enrolments{Reads: r, lastAt: env.Never}
	return r
}

// Begin calls done once this replica has committed all that any had when Begin was called.
func (r *Reads) Begin(done func()) (cancel func()) {
	b := &barrier{done: done}
	r.queued = append(r.queued, b)
	r.beginPoll()
	return func() {
		lists := []*[]*barrier{&r.queued, &r.overdue, &r.polling, &r.waiting}
		for _, e := range r.enrolments.pending {
			lists = append(lists, &e.barriers)
		}
		for _, list := range lists {
			*list = slices.DeleteFunc(*list, func(other *barrier) bool { return other == b })
		}
		if len(r.polling) == 0 {
			r.poll = nil
			r.beginPoll()
		}
	}
}

// EnterView gives up the roll calls that are under way, whose root has gone.
func (r *Reads) EnterView() {
	r.roll = rollCall{Reads: r, sentAt: env.Never, vouching: r.roll.vouching}
	for _, e := range r.enrolments.pending {
		r.overdue = append(r.overdue, e.barriers...)
	}
	r.enrolments.pending, r.enrolments.crowdedUntil = nil, 0
}

// Restart asks again: the next validators may have committed more already, or this replica's own word may not have counted.
func (r *Reads) Restart() {
	r.overdue = slices.Concat(r.waiting, r.polling, r.overdue)
	r.poll, r.polling, r.waiting = nil, nil, nil
	r.beginPoll()
}

// Receive handles a message, if it concerns this package.
func (r *Reads) Receive(from chain.ID, m message.Message) {
	switch m := m.(type) {
	case *message.Query:
		r.enrolments.heardQuery(from)
	case *message.Enrol:
		r.roll.onEnrol(from, m)
	case *message.Bundle:
		r.enrolments.onBundle(m.Tokens)
	}
}

// Answered counts an answer to a poll, whose certificate has been adopted.
func (r *Reads) Answered(from chain.ID, m *message.Standing) {
	r.poll.Count(from, m)
	r.finishPoll()
}

// Tick applies the timers.
func (r *Reads) Tick() {
	r.poll.Ask()
	r.enrolments.tick()
	r.beginPoll()
	r.roll.tick()
	r.finishPoll()
}

// Oldest gives when the oldest read began to wait for a commit, if any waits.
func (r *Reads) Oldest() (since time.Duration, waits bool) {
	if len(r.waiting) == 0 {
		return 0, false
	}
	return r.waiting[0].since, true
}

// Release lets go the barriers whose rank has committed. They leave in order, so one may wait for a higher one ahead of it.
func (r *Reads) Release() {
	for len(r.waiting) > 0 && r.Decisions.HasApplied(r.waiting[0].rank) {
		b := r.waiting[0]
		r.waiting[0], r.waiting = nil, r.waiting[1:]
		r.hooks.Released(b.since)
		b.done()
	}
}

func (r *Reads) beginPoll() {
	if r.Halted() || len(r.queued)+len(r.overdue) == 0 {
		return
	}
	if !r.enrolments.wanted() {
		r.overdue, r.queued = append(r.overdue, r.queued...), nil
	} else if len(r.queued) > 0 && r.enrolments.take(r.queued) {
		r.queued = nil
	}
	if r.poll == nil && len(r.overdue) > 0 {
		r.poll, r.polling, r.overdue = r.NewPoll(), r.overdue, nil
		r.poll.Ask()
		r.finishPoll()
	}
}

func (r *Reads) finishPoll() {
	if r.poll == nil {
		return
	}
	if r.Epoch().Votes() && !r.Recovering() {
		r.poll.sound.Add(r.Epoch().Self)
	}
	if polled := r.polling; r.poll.Sound() >= r.Epoch().Quorum {
		r.poll, r.polling = nil, nil
		r.await(polled, r.Voter.High().Rank())
		r.beginPoll()
	}
}

func (r *Reads) await(barriers []*barrier, rank chain.Rank) {
	for _, b := range barriers {
		b.rank, b.since = rank, r.Now()
	}
	r.waiting = append(r.waiting, barriers...)
	r.Release()
}
