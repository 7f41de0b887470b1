package consensus

import (
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
)

// contact is what a replica has heard from the leader of its view, and when.
type contact struct {
	enteredAt time.Duration
	// heardAt is the last word from the leader, anyWaveAt its last wave, and waveAt
	// the last that came through the tree.
	heardAt, anyWaveAt, waveAt time.Duration
	// heard is set by any word, and begun by a wave, which a leader sends only with a quorum behind it.
	heard, begun bool
	// pulse is the leader's latest, and load its latest word on the bytes in flight.
	pulse message.Pulse
	load  int
	// named is set if the last block's round named entries, and open if the last round's votes went to everyone.
	named, open bool
	// straight is set if the last round skipped the tree of a large network.
	straight bool
}

func (c *contact) enterView(now time.Duration) {
	// What the last leader learned of the network is a better start than nothing.
	pulse := message.Pulse{Stretch: c.pulse.Stretch, Window: c.pulse.Window}
	*c = contact{enteredAt: now, heardAt: now, anyWaveAt: now, waveAt: now, pulse: pulse}
}

func (c *contact) heardWord(now time.Duration) { c.heardAt, c.heard = now, true }

func (c *contact) heardWave(now time.Duration, fromParent bool) {
	c.heardAt, c.anyWaveAt, c.heard, c.begun = now, now, true, true
	if fromParent {
		c.waveAt = now
	}
}

// heardRepeat keeps a parent from looking like a cut because somebody else was quicker.
func (c *contact) heardRepeat() { c.waveAt = c.anyWaveAt }

func (c *contact) notePulse(pulse message.Pulse) { c.pulse = pulse }

func (c *contact) noteLoad(load int) { c.load = load }

func (c *contact) noteRound(r *message.Round, hasBlock, straight bool) {
	if c.load, c.open, c.straight = r.Load, r.Open, straight; hasBlock {
		c.named = r.Outlined
	}
}
