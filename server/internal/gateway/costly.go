package gateway

import (
	"github.com/kauri-ledger/kauri/internal/state/envelope"
	"github.com/kauri-ledger/kauri/internal/state/rules"
)

// A costlyQueue holds the transactions whose rules cost more than their block had to spare. That leaves
// no trace, so each is sent again with padding that pays for any rules. They stay pending and keep their
// room, which bounds them. Only one is padded at a time, or small requests could fill blocks with padding.
type costlyQueue struct {
	// turns has the lanes that have any, with the next to be served first.
	turns []*lane
	// sending is set while one is on its way.
	sending bool
}

// add moves a member of a parcel that has landed into a parcel of its own.
func (q *costlyQueue) add(from *parcel, index int) Ticket {
	l := from.lane
	p := &parcel{lane: l, members: []member{from.members[index]}, queuedAt: from.queuedAt, padded: true, done: make(chan struct{})}
	if from.again == nil {
		from.again = map[int]*parcel{}
	}
	from.again[index] = p
	if len(l.costly) == 0 {
		q.turns = append(q.turns, l)
	}
	l.costly, l.flying = append(l.costly, p), l.flying+1
	return Ticket{parcel: p}
}

// pop takes one from each lane in turn, or gives nil.
func (q *costlyQueue) pop() *parcel {
	if len(q.turns) == 0 {
		return nil
	}
	l := q.turns[0]
	p := l.costly[0]
	q.turns[0], l.costly[0] = nil, nil
	q.turns, l.costly = q.turns[1:], l.costly[1:]
	if len(l.costly) > 0 {
		q.turns = append(q.turns, l)
	}
	return p
}

func (q *costlyQueue) landed(p *parcel) {
	if p.padded {
		q.sending = false
	}
}

// padNext sends the next costly transaction on its way, unless one is already.
func (g *Gateway) padNext() {
	if g.costly.sending {
		return
	}
	p := g.costly.pop()
	if p == nil {
		return
	}
	s, _ := envelope.DecodeSubmission(g.config.Chain, p.members[0].encoded) // Its block has decoded it.
	s = s.PaddedTo(rules.FullyPaidBytes)
	p.submissions, p.size, p.work = []*envelope.Submission{s}, s.Size(), s.Work()
	g.costly.sending = true
	g.lanes.putFirst(p)
}
