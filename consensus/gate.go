package consensus

import (
	"cmp"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/lanes"
)

// A gate is the host as the parts see it. It keeps the ledger from outsiders: peers that
// are connected but are no members, as seeds and those that have left may be. Every frame
// passes it, so a part or a message that is added later tells them nothing.
type gate struct {
	contract.Host
	seat *seat
}

func (g *gate) admits(peer chain.ID) bool {
	_, member := g.seat.epoch.Member(peer)
	return member
}

// Send drops what is meant for an outsider.
func (g *gate) Send(to chain.ID, lane lanes.Lane, frame []byte) {
	if g.admits(to) {
		g.Host.Send(to, lane, frame)
	}
}

// departure says where an outsider's membership ended. It is zero for one that has had none.
func (g *gate) departure(peer chain.ID) contract.Departure {
	if find := g.seat.config.Departure; find != nil {
		return find(peer)
	}
	return contract.Departure{Epoch: g.seat.epoch.Epoch, Height: g.seat.epoch.anchor.Tip().Height}
}

// lastBlock is the highest committed block that a peer may have.
func (g *gate) lastBlock(peer chain.ID) uint64 {
	if g.admits(peer) {
		return g.seat.height()
	}
	return min(g.seat.height(), g.departure(peer).Height)
}

// sendSpan is for a span that ends at or below lastBlock.
func (g *gate) sendSpan(to chain.ID, frame []byte) { g.Host.Send(to, lanes.CatchUp, frame) }

// sendControl lets through what an outsider needs to learn that it has left, and what this replica needs to catch up from a seed.
func (g *gate) sendControl(to chain.ID, m message.Message) {
	if !g.admits(to) {
		left := g.departure(to)
		switch m.(type) {
		case *message.Standing:
			// It carries no nonce, or the outsider's reads would take it for proof that they are fresh.
			m = &message.Standing{Epoch: cmp.Or(left.Epoch, g.seat.epoch.Epoch)}
		case *message.FetchSpan, *message.Query:
			// These show this replica's height, and one that has left holds nothing above it.
			if left.Epoch != 0 && g.seat.config.Departure != nil {
				return
			}
		default:
			return
		}
	}
	g.Host.Send(to, lanes.Control, m.Frame())
}
