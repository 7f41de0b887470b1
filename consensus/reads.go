package consensus

import (
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
)

// reads holds the barriers of linearizable reads. Whatever was committed before a
// poll began is below the highest certificate of a correct voter in every quorum.
type reads struct {
	*seat
	voter      *voter
	decisions  *decisions
	poller     *poller
	enrolments *enrolments

	poll *poll
	// queued waits for a poll or an enrolment, and overdue for a poll alone. polling waits for that to end, and waiting for a commit.
	queued, overdue, polling, waiting []*barrier
}

type barrier struct {
	done  func()
	rank  chain.Rank
	since time.Duration
}

func (r *reads) begin(done func()) (cancel func()) {
	b := &barrier{done: done}
	r.queued = append(r.queued, b)
	r.beginPoll()
	return func() {
		for _, list := range []*[]*barrier{&r.queued, &r.overdue, &r.polling, &r.waiting} {
			*list = slices.DeleteFunc(*list, func(other *barrier) bool { return other == b })
		}
		if r.enrolments.cancel(b); len(r.polling) == 0 {
			r.poll = nil
			r.beginPoll()
		}
	}
}

func (r *reads) beginPoll() {
	if r.halted || len(r.queued)+len(r.overdue) == 0 {
		return
	}
	if !r.enrolments.wanted() {
		r.overdue, r.queued = append(r.overdue, r.queued...), nil
	} else if len(r.queued) > 0 && r.enrolments.take(r.queued) {
		r.queued = nil
	}
	if r.poll == nil && len(r.overdue) > 0 {
		r.poll, r.polling, r.overdue = r.poller.newPoll(), r.overdue, nil
		r.poller.ask(r.poll)
		r.finishPoll()
	}
}

func (r *reads) pollFor(barriers []*barrier) { r.overdue = append(r.overdue, barriers...) }

func (r *reads) enterView() { r.pollFor(r.enrolments.abandon()) }

func (r *reads) finishPoll() {
	if r.poll == nil {
		return
	}
	if r.epoch.self >= 0 && !r.recovering {
		r.poll.sound.Add(r.epoch.self)
	}
	if r.poll.sound.Count() < r.epoch.quorum {
		return
	}
	polled := r.polling
	r.poll, r.polling = nil, nil
	r.await(polled, r.voter.high.Rank())
	r.beginPoll()
}

// await holds barriers until the commit has a rank. They leave in order, so one may wait for a higher one ahead of it.
func (r *reads) await(barriers []*barrier, rank chain.Rank) {
	for _, b := range barriers {
		b.rank, b.since = rank, r.now()
	}
	r.waiting = append(r.waiting, barriers...)
	r.release()
}

func (r *reads) release() {
	for len(r.waiting) > 0 && !commitRank(r.decisions.applied).Below(r.waiting[0].rank) {
		b := r.waiting[0]
		r.waiting[0], r.waiting = nil, r.waiting[1:]
		b.done()
	}
}

// restart asks the next validators, who may have committed more already.
func (r *reads) restart() {
	r.overdue = slices.Concat(r.waiting, r.polling, r.overdue)
	r.poll, r.polling, r.waiting = nil, nil, nil
	r.beginPoll()
}

func (r *reads) waitingLong(long time.Duration) bool {
	return len(r.waiting) > 0 && r.now()-r.waiting[0].since > long
}

func (r *reads) tick() {
	r.poller.ask(r.poll)
	r.enrolments.tick()
	r.beginPoll()
}

func (r *reads) countAnswer(from chain.ID, m *message.Standing) {
	if position, votes := r.epoch.Position(from); votes && r.poll != nil && r.poll.nonce == m.Nonce {
		r.poll.count(position, m)
	}
}
