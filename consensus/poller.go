package consensus

import (
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
)

// A poller numbers and sends the polls of reads and of recovery.
type poller struct {
	*seat
	decisions *decisions
	timing    *timing

	lastNonce uint64
}

// A poll asks every voter for its highest certificate. This replica adopts each
// answer before it counts it, so its own highest ends up at least as high as all.
type poll struct {
	nonce    uint64
	askedAt  time.Duration
	answered bitmap.Set
	// sound holds those that answered from their vote state.
	sound bitmap.Set
}

func (o *poller) newPoll() *poll {
	o.lastNonce++
	return &poll{nonce: o.lastNonce, askedAt: never}
}

// ask sends the query, once a trip, to the voters that have not answered and to any others given.
func (o *poller) ask(p *poll, others ...chain.ID) {
	if p == nil || o.now()-p.askedAt < o.timing.trip() {
		return
	}
	p.askedAt = o.now()
	query := &message.Query{Nonce: p.nonce, Known: o.decisions.rank()}
	for position, voter := range o.epoch.Voters {
		if position != o.epoch.self && !p.sound.Has(position) {
			o.send(voter.ID, query)
		}
	}
	for _, peer := range others {
		o.send(peer, query)
	}
}

func (p *poll) count(position int, m *message.Standing) {
	if p.answered.Add(position); !m.Recovering {
		p.sound.Add(position)
	}
}
