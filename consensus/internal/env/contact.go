package env

import (
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
)

// Contact is what a replica has heard from the leader of its view, and when.
type Contact struct {
	// HeardAt is the leader's last word of any kind, and TreeAt its last wave that came through the tree.
	HeardAt, TreeAt time.Duration
	waveAt          time.Duration
	// Heard is set by any word, and Begun by a wave, which a leader sends only with a quorum behind it.
	Heard, Begun bool
	// Pulse is the leader's latest, and Load its latest word on the bytes in flight.
	Pulse message.Pulse
	Load  int
	// Named is set if the last block's round named entries, Open if the last round's votes
	// went to everyone, and Straight if that round skipped the tree of a large network.
	Named, Open, Straight bool
}

// Contact gives a copy.
func (e *Env) Contact() Contact { return e.contact }

func (c *Contact) enterView(now time.Duration) {
	// What the last leader learned of the network is a better start than nothing.
	pulse := message.Pulse{Stretch: c.Pulse.Stretch, Window: c.Pulse.Window}
	*c = Contact{HeardAt: now, TreeAt: now, waveAt: now, Pulse: pulse}
}

// HeardWord notes the leader's answer to a question.
func (e *Env) HeardWord() { e.contact.HeardAt, e.contact.Heard = e.Now(), true }

// HeardWave notes a wave of the leader's. A repeat counts only for the tree, so that a
// parent does not look like a cut because somebody else was quicker.
func (e *Env) HeardWave(from chain.ID, repeat bool) {
	c := &e.contact
	if !repeat {
		e.HeardWord()
		c.waveAt, c.Begun = c.HeardAt, true
	}
	if parent := e.view.Overlay.Tree().Parent(e.epoch.Self); parent >= 0 && e.epoch.ID(parent) == from {
		c.TreeAt = c.waveAt
	}
}

// NotePulse notes what a heartbeat says.
func (e *Env) NotePulse(pulse message.Pulse) { e.contact.Pulse, e.contact.Load = pulse, pulse.Load }

// NoteRound notes how a round travelled.
func (e *Env) NoteRound(r *message.Round, hasBlock, straight bool) {
	c := &e.contact
	c.Load, c.Open, c.Straight = r.Load, r.Open, straight
	if hasBlock {
		c.Named = r.Outlined
	}
}
