package consensus

import (
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
)

// reads holds the barriers of linearizable reads. Whatever was committed before a
// poll began is below the highest certificate of a correct voter in every quorum.
type reads struct {
	lastNonce uint64
	poll      *poll
	// queued waits for a poll to begin, polling for it to end, and waiting for a commit.
	queued, polling, waiting []*barrier
}

type barrier struct {
	done  func()
	rank  chain.Rank
	since time.Duration
}

// Barrier calls done once this replica has committed all that any replica had
// committed when Barrier was called. It writes nothing. Without a quorum it waits
// until cancel is called, on the loop.
func (r *Replica) Barrier(done func()) (cancel func()) {
	b, reads := &barrier{done: done}, &r.reads
	reads.queued = append(reads.queued, b)
	r.beginPoll()
	return func() {
		for _, list := range []*[]*barrier{&reads.queued, &reads.polling, &reads.waiting} {
			*list = slices.DeleteFunc(*list, func(other *barrier) bool { return other == b })
		}
		if len(reads.polling) == 0 {
			reads.poll = nil
			r.beginPoll()
		}
	}
}

func (r *Replica) beginPoll() {
	if reads := &r.reads; reads.poll == nil && len(reads.queued) > 0 && !r.halted {
		reads.poll, reads.polling, reads.queued = r.newPoll(), reads.queued, nil
		r.ask(reads.poll)
		r.finishPoll()
	}
}

func (r *Replica) finishPoll() {
	reads := &r.reads
	if reads.poll == nil {
		return
	}
	if r.epoch.self >= 0 && r.recovery == nil {
		reads.poll.sound.Add(r.epoch.self)
	}
	if reads.poll.sound.Count() < r.epoch.quorum {
		return
	}
	for _, b := range reads.polling {
		b.rank, b.since = r.voter.high.Rank(), r.now()
	}
	reads.poll, reads.polling, reads.waiting = nil, nil, append(reads.waiting, reads.polling...)
	r.finishReads()
	r.beginPoll()
}

func (r *Replica) finishReads() {
	for reads := &r.reads; len(reads.waiting) > 0 && !commitRank(r.epoch.committed).Below(reads.waiting[0].rank); {
		b := reads.waiting[0]
		reads.waiting[0], reads.waiting = nil, reads.waiting[1:]
		b.done()
	}
}

// restartReads asks the next validators, who may have committed more already.
func (r *Replica) restartReads() {
	reads := &r.reads
	reads.queued = slices.Concat(reads.waiting, reads.polling, reads.queued)
	reads.poll, reads.polling, reads.waiting = nil, nil, nil
	r.beginPoll()
}

func (reads *reads) waitingLong(now, long time.Duration) bool {
	return len(reads.waiting) > 0 && now-reads.waiting[0].since > long
}
