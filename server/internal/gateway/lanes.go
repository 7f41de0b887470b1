package gateway

import (
	"slices"
	"sort"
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
	// flying counts its parcels that are out with consensus.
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
	// The account's name may be a view of a whole request body.
	m := member{id: s.ID, content: s.Content, account: strings.Clone(s.Account), encoded: s.Encoded, bodies: s.Bodies, leaf: s.Leaf(), tokenSeed: s.TokenSeed, size: s.Size()}
	if len(l.queue) == 0 {
		l.served = max(l.served, q.clock)
	}
	if len(l.queue) == 0 || !l.queue[len(l.queue)-1].take(m, s) {
		l.queue = append(l.queue, &parcel{lane: l, queuedAt: time.Now(), done: make(chan struct{})})
		l.queue[len(l.queue)-1].take(m, s)
	}
	q.queuedBytes += s.Size()
	q.rank(l)
	return l.queue[len(l.queue)-1].lastTicket()
}

// putFirst brings back parcels that have had their turn before. They go behind only others of their kind.
func (q *lanes) putFirst(l *lane, parcels []*parcel) {
	place := sort.Search(len(l.queue), func(i int) bool { return l.queue[i].claim == 0 })
	l.queue, l.served = slices.Insert(l.queue, place, parcels...), max(l.served, q.clock)
	for _, p := range parcels {
		q.queuedBytes += p.size
	}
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
