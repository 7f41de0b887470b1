package reads

import (
	"time"

	"github.com/kauri-ledger/kauri/consensus/internal/env"
	"github.com/kauri-ledger/kauri/consensus/internal/safety"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
)

// A Poll asks every validator for its highest certificate. This replica adopts each answer
// before it counts it, so its own highest ends up at least as high as all. A nil Poll does nothing.
type Poll struct {
	core    *safety.Core
	nonce   uint64
	askedAt time.Duration
	// sound holds those of answered that answered from their vote state.
	answered, sound bitmap.Set
}

// NewPoll gives one that has asked nobody yet.
func (r *Reads) NewPoll() *Poll {
	r.lastNonce++
	return &Poll{core: r.Core, nonce: r.lastNonce, askedAt: env.Never}
}

// Ask sends the query, once a trip, to the validators that have given no sound answer and to any others given.
func (p *Poll) Ask(others ...chain.ID) {
	if p == nil || p.core.Since(p.askedAt) < p.core.Timing().Trip() {
		return
	}
	p.askedAt = p.core.Now()
	query := &message.Query{Nonce: p.nonce, Known: p.core.Decisions.Rank()}
	for position, peer := range p.core.Epoch().Others {
		if !p.sound.Has(position) {
			p.core.Send(peer, query)
		}
	}
	for _, peer := range others {
		p.core.Send(peer, query)
	}
}

// Count reports whether a Standing answers this poll, and counts it if it is a validator's.
func (p *Poll) Count(from chain.ID, m *message.Standing) bool {
	if p == nil || p.nonce != m.Nonce {
		return false
	}
	if position, votes := p.core.Epoch().Position(from); votes {
		p.answered.Add(position)
		if !m.Recovering {
			p.sound.Add(position)
		}
	}
	return true
}

// Answered counts the other validators that have answered.
func (p *Poll) Answered() int { return p.answered.Count() }

// Sound counts those that are sure of their votes.
func (p *Poll) Sound() int { return p.sound.Count() }
