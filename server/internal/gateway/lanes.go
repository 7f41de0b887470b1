package gateway

import (
	"slices"
	"strings"
	"time"

	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/server/internal/fair"
)

// A lane is one client's pending transactions. It lasts for as long as there are any.
type lane struct {
	fair.Rank
	client fair.Client
	queue  []*parcel
	// costly holds its parcels that wait to be padded.
	costly []*parcel
	// flying counts those, and the ones that are out with consensus.
	flying int
	// served is the virtual time up to which it has had its share.
	served int64
	// held is its part of the room, of which borrowed is in the reserve.
	held, borrowed int
	// count is the number of its transactions.
	count int
}

// lanes is a fair queue: clients that wait are served equal bytes, or equal work, and each in its own order.
type lanes struct {
	byClient map[fair.Client]*lane
	// waiting ranks those with a queue by the virtual time at which their first parcel would end.
	waiting fair.Ranking[*lane]
	// clock is the virtual time: the bytes that a client would have been served, had it always waited.
	clock       int64
	queuedBytes int
}

func (q *lanes) of(client fair.Client) *lane {
	if q.byClient[client] == nil {
		q.byClient[client] = &lane{client: client}
	}
	return q.byClient[client]
}

func (q *lanes) push(l *lane, s *envelope.Submission) Ticket {
	var p *parcel
	var before *envelope.Submission
	if len(l.queue) > 0 {
		p = l.queue[len(l.queue)-1]
		before = p.submissions[len(p.submissions)-1]
	} else {
		l.served = max(l.served, q.clock)
	}
	work := s.WorkAfter(before)
	if p == nil || p.paddedTo > 0 || p.size+s.Size() > fullEntry || p.work.Plus(work).Total() > fullWork || len(p.members) == envelope.MaxEntryItems {
		p = &parcel{lane: l, queuedAt: time.Now(), done: make(chan struct{})}
		if l.queue = append(l.queue, p); s.Leaf() != nil {
			work = s.Work()
		}
	}
	// The account's name may be a view of a whole request body.
	p.members = append(p.members, member{id: s.ID, content: s.Content, account: strings.Clone(s.Account), encoded: s.Encoded, bodies: s.Bodies, leaf: s.Leaf(), tokenSeed: s.TokenSeed, size: s.Size()})
	p.submissions, p.size, p.work = append(p.submissions, s), p.size+s.Size(), p.work.Plus(work)
	q.queuedBytes += s.Size()
	q.rank(l)
	return Ticket{p, len(p.members) - 1}
}

// putFirst brings back a parcel that has had its turn before.
func (q *lanes) putFirst(p *parcel) {
	l := p.lane
	l.queue, l.flying, l.served = slices.Insert(l.queue, 0, p), l.flying-1, max(l.served, q.clock)
	q.queuedBytes += p.size
	q.rank(l)
}

// next is the parcel whose turn it is, or nil.
func (q *lanes) next() *parcel {
	if l := q.waiting.Lowest(); l != nil {
		return l.queue[0]
	}
	return nil
}

// pop takes the parcel that next gave.
func (q *lanes) pop(p *parcel) {
	l := p.lane
	// The clock moves even if every parcel is a newcomer's, or those could keep a large one waiting for ever.
	q.clock = max(q.clock+int64(p.share()/len(q.byClient))+1, l.served)
	l.queue[0], l.queue = nil, l.queue[1:]
	l.served, l.flying, q.queuedBytes = l.served+int64(p.share()), l.flying+1, q.queuedBytes-p.size
	q.rank(l)
}

func (q *lanes) rank(l *lane) {
	if len(l.queue) == 0 {
		q.waiting.Remove(l)
	} else {
		q.waiting.Set(l, l.served+int64(l.queue[0].share()))
	}
}

// landed forgets a client that has nothing left.
func (q *lanes) landed(p *parcel) {
	l := p.lane
	if l.flying--; l.flying == 0 && len(l.queue) == 0 {
		delete(q.byClient, l.client)
	}
}
