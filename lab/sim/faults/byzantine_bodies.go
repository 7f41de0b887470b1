package faults

import (
	"bytes"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/overlay/lanes"
)

// bodyBehaviours act only on a network that has sealed values.
var bodyBehaviours = []behaviour{
	{"withhold bodies", func(a *adversary) { alterBodies(a, func(int, chain.Body) []byte { return nil }) }},
	{"swap bodies", func(a *adversary) {
		alterBodies(a, func(_ int, body chain.Body) []byte { return bytes.Repeat([]byte{'x'}, body.Size) })
	}},
	{"send entries without their bodies", sendBareEntries},
}

// alterBodies changes them in all that it sends: as a gateway, as a leader, on the way down the tree, and to whoever fetches.
func alterBodies(a *adversary, data func(int, chain.Body) []byte) {
	entry := func(e chain.Entry) chain.Entry {
		return (&chain.Block{Entries: []chain.Entry{e}}).WithBodies(data).Entries[0]
	}
	blocks := func(list []*chain.Block) (altered []*chain.Block) {
		for _, b := range list {
			altered = append(altered, b.WithBodies(data))
		}
		return altered
	}
	replace(a, func(m message.Forward) message.Forward { m.Entry = entry(m.Entry); return m })
	replace(a, func(m message.Payload) message.Payload { m.Entry = entry(m.Entry); return m })
	replace(a, func(m message.Preview) message.Preview { m.Entry = entry(m.Entry); return m })
	replace(a, func(m message.Blocks) message.Blocks { m.Chain = blocks(m.Chain); return m })
	replace(a, func(m message.Span) message.Span { m.Chain = blocks(m.Chain); return m })
	spared := a.victims()
	intercept(a, func(to chain.ID, w *message.Wave, lane lanes.Lane) bool {
		if w.Block == nil || len(w.Block.Bodies()) == 0 || spared(to) && a.chance(0.5) {
			return false
		}
		altered := *w.Wave
		if block := w.Block.WithBodies(data); a.ownRound(w) {
			altered = *a.rewrite(w, w.Round, block)
		} else {
			altered.Bulk = block.Encode()
		}
		a.emit(to, lane, altered.Frame())
		return true
	})
	cling(a)
}

// replace sends what alter makes of each outgoing message of type M.
func replace[M any, P interface {
	*M
	message.Message
}](a *adversary, alter func(M) M) {
	intercept(a, func(to chain.ID, m P, lane lanes.Lane) bool {
		altered := alter(*m)
		a.emit(to, lane, P(&altered).Frame())
		return true
	})
}

// sendBareEntries has the client's transactions ordered without their bodies, in the hope of using up their nonces.
func sendBareEntries(a *adversary) {
	a.every(a.delay*20, func(report.Status) {
		if writes := a.client.writes; len(writes) > 0 {
			bare := *writes[len(writes)-1].Submission
			bare.Bodies = nil
			_ = a.self.Replica.Submit(envelope.Gateway{}.Entry(&bare))
		}
	})
}
