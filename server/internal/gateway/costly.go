package gateway

import (
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/rules"
)

const (
	// The cost of a transaction's rules is not known until they have run to the end. So it is padded
	// to leastPadded, and to paddingGrowth times as much each time that that is too little.
	leastPadded   = 4 << 10
	paddingGrowth = 4
)

// A costlyQueue holds the transactions whose rules cost more than their block had to spare. That leaves
// no trace, so each is sent again with padding, which pays for rules. They stay pending and keep their room, which
// bounds them. No more is out at a time than pays for the dearest one, or small requests could fill blocks with padding.
type costlyQueue struct {
	// turns has the lanes that have any, with the next to be served first.
	turns []*lane
	// out is the padded size of those that are on their way.
	out int
}

// add moves a member of a parcel that has landed into a parcel of its own.
func (q *costlyQueue) add(from *parcel, index int) Ticket {
	l, m := from.lane, from.members[index]
	p := &parcel{lane: l, members: []member{m}, queuedAt: from.queuedAt, done: make(chan struct{})}
	p.paddedTo = min(max(paddingGrowth*max(from.paddedTo, m.size), leastPadded), rules.FullyPaidBytes)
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

// pop takes one from each lane in turn, and counts it as out. It gives nil if none waits.
func (q *costlyQueue) pop() *parcel {
	if len(q.turns) == 0 {
		return nil
	}
	l := q.turns[0]
	p := l.costly[0]
	q.turns[0], l.costly[0] = nil, nil
	q.turns, l.costly, q.out = q.turns[1:], l.costly[1:], q.out+p.paddedTo
	if len(l.costly) > 0 {
		q.turns = append(q.turns, l)
	}
	return p
}

func (q *costlyQueue) landed(p *parcel) { q.out -= p.paddedTo }

// padNext sends costly transactions on their way, for as long as the next one fits.
func (g *Gateway) padNext() {
	q := &g.costly
	for len(q.turns) > 0 && q.out+q.turns[0].costly[0].paddedTo <= rules.FullyPaidBytes {
		p := q.pop()
		s, _ := envelope.DecodeSubmission(g.config.Chain, p.members[0].encoded) // Its block has decoded it.
		s.Bodies, s.TokenSeed = p.members[0].bodies, p.members[0].tokenSeed
		if leaf := p.members[0].leaf; leaf != nil {
			s.Signed.Leaf = leaf
		}
		s = s.PaddedTo(p.paddedTo)
		p.submissions, p.size, p.work = []*envelope.Submission{s}, s.Size(), s.Work()
		g.lanes.putFirst(p)
	}
}
