package gateway

import (
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/rules"
)

const (
	// The cost of a transaction's rules is not known until they have run to the end. So it claims
	// leastClaim, and claimGrowth times as much each time that that is too little.
	leastClaim  = 32_000
	claimGrowth = 4
)

func claimAfter(tooLittle int) int { return min(max(claimGrowth*tooLittle, leastClaim), rules.MaxCost) }

// sendAgain queues members of a parcel that were rejected, as when their rules cost more than the block had to spare. That has left no trace.
// They stay pending and keep their room, and their lane is charged for the work that they now claim.
func (g *Gateway) sendAgain(from *parcel, indexes []int, claim int) {
	from.again = make(map[int]Ticket, len(indexes))
	var parcels []*parcel
	for _, i := range indexes {
		m := &from.members[i]
		s, _ := envelope.DecodeSubmission(g.config.Chain, m.encoded) // Its block has decoded it.
		s.Bodies, s.TokenSeed, s.Claim = m.bodies, m.tokenSeed, claim
		if m.leaf != nil {
			s.Signed.Leaf = m.leaf
		}
		if len(parcels) == 0 || !parcels[len(parcels)-1].take(*m, s) {
			p := &parcel{lane: from.lane, claim: claim, queuedAt: from.queuedAt, done: make(chan struct{})}
			p.take(*m, s)
			parcels = append(parcels, p)
		}
		from.again[i] = parcels[len(parcels)-1].lastTicket()
		g.pending[m.id] = from.again[i]
	}
	g.lanes.putFirst(from.lane, parcels)
}
