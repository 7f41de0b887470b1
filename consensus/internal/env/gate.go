package env

import (
	"cmp"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/lanes"
)

// This file keeps the ledger from outsiders: peers that are connected but are no members, as seeds and
// those that have left may be. Every frame passes it, so a message that is added later tells them nothing.

// Link is what the transport knows of a peer.
func (e *Env) Link(peer chain.ID) contract.Link { return e.host.Link(peer) }

// Reachable reports whether there is a connection to the validator at a position.
func (e *Env) Reachable(position int) bool { return e.host.Link(e.epoch.ID(position)).Up }

// SendFrame drops what is meant for an outsider.
func (e *Env) SendFrame(to chain.ID, lane lanes.Lane, frame []byte) {
	if e.epoch.HasMember(to) {
		e.host.Send(to, lane, frame)
	}
}

// Broadcast sends to every other validator.
func (e *Env) Broadcast(lane lanes.Lane, m message.Message) {
	frame := m.Frame()
	for _, peer := range e.epoch.Others {
		e.host.Send(peer, lane, frame)
	}
}

// departure says where an outsider's membership ended. It is zero for one that has had none.
func (e *Env) departure(peer chain.ID) contract.Departure {
	if e.Config.Departure != nil {
		return e.Config.Departure(peer)
	}
	return contract.Departure{Epoch: e.epoch.Epoch, Height: e.epoch.Anchor.Tip().Height}
}

// LastBlockFor is the highest committed block that a peer may have.
func (e *Env) LastBlockFor(peer chain.ID) uint64 {
	if e.epoch.HasMember(peer) {
		return e.height()
	}
	return min(e.height(), e.departure(peer).Height)
}

// SendSpan is for a span that ends at or below LastBlockFor.
func (e *Env) SendSpan(to chain.ID, frame []byte) { e.host.Send(to, lanes.CatchUp, frame) }

// Send uses the control lane. It lets through what an outsider needs to learn that it
// has left, and what this replica needs to catch up from a seed.
func (e *Env) Send(to chain.ID, m message.Message) {
	if !e.epoch.HasMember(to) {
		left := e.departure(to)
		switch m.(type) {
		case *message.Standing:
			// It carries no nonce, or the outsider's reads would take it for proof that they are fresh.
			m = &message.Standing{Epoch: cmp.Or(left.Epoch, e.epoch.Epoch)}
		case *message.FetchSpan, *message.Query:
			// These show this replica's height, and one that has left holds nothing above it.
			if left.Epoch != 0 && e.Config.Departure != nil {
				return
			}
		default:
			return
		}
	}
	e.host.Send(to, lanes.Control, m.Frame())
}
