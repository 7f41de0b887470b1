package faults

import (
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/sim"
	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/multisig"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

// leastLarge is the fewest voters that have teams, roll calls and straight rounds.
const leastLarge = 33

// These abuse what only a large network has.
var largeBehaviours = []behaviour{
	{"understate a roll call", func(a *adversary) { lieInRollCalls(a, false) }},
	{"forge a roll call's answer", func(a *adversary) { lieInRollCalls(a, true) }},
	{"overstate a roll call", func(a *adversary) {
		alterOwnWaves(a, func(w *message.Wave, altered *waves.Wave) bool {
			if w.Call != nil {
				call := *w.Call
				call.Rank.Height += 1000
				altered.Note = call.Note()
			}
			return w.Call != nil
		})
	}},
	{"swap tokens", func(a *adversary) {
		intercept(a, func(to chain.ID, m *message.Bundle, lane lanes.Lane) bool {
			a.emit(to, lane, (&message.Bundle{Tokens: append(slices.Clone(m.Tokens), message.Token{1})}).Frame())
			return true
		})
		a.every(100*time.Millisecond, func(report.Status) {
			a.emitAll(lanes.Control, &message.Enrol{Token: message.Token{byte(a.Rand.Uint32())}})
		})
	}},
	{"preview other entries", func(a *adversary) {
		intercept(a, func(to chain.ID, _ *message.Preview, lane lanes.Lane) bool {
			a.emit(to, lane, (&message.Preview{Entry: a.strangerEntry()}).Frame())
			return true
		})
	}},
	{"sketch falsely", func(a *adversary) {
		deceived := a.victims()
		intercept(a, func(to chain.ID, m *message.Sketch, lane lanes.Lane) bool {
			if deceived(to) {
				a.emit(to, lane, (&message.Sketch{Header: m.Header, Parent: m.Parent, Time: m.Time + 1, Marks: m.Marks[a.Rand.IntN(2):]}).Frame())
			}
			return deceived(to)
		})
	}},
	{"muddle the teams", func(a *adversary) {
		alterOwnWaves(a, func(w *message.Wave, altered *waves.Wave) bool {
			if w.Teams.Helpers > 0 {
				altered.Teams.Helpers, altered.Teams.First = 1+a.Rand.IntN(a.voters), a.Rand.IntN(a.voters)
			}
			return w.Teams.Helpers > 0
		})
	}},
}

// alterOwnWaves signs another wave in place of each that the change applies to.
func alterOwnWaves(a *adversary, change func(w *message.Wave, altered *waves.Wave) bool) {
	intercept(a, func(to chain.ID, w *message.Wave, lane lanes.Lane) bool {
		altered := *w.Wave
		if !a.self.Up() || !a.leads() || !change(w, &altered) {
			return false
		}
		altered.Seal(a.chain, a.self.Config.Crypto.SignWave)
		a.emit(to, lane, altered.Frame())
		return true
	})
}

// lieInRollCalls would have readers wait for nothing. It asks the voters to sign that they hold no
// certificate, and answers with whatever they send, or else signs with its accomplices alone.
func lieInRollCalls(a *adversary, forge bool) {
	var seq uint64
	var asked, last *message.Answer
	var votes multisig.Collection
	a.self.Ignore = func(_ chain.ID, m message.Message) bool {
		v, is := m.(*waves.Votes)
		if is = is && v.Seq == seq; is {
			if more, err := votes.Combine(multisig.Collection{v.Aggregate}); err == nil {
				votes = more
			}
		}
		return is
	}
	alterOwnWaves(a, func(w *message.Wave, altered *waves.Wave) bool {
		if w.Call == nil {
			return false
		}
		if w.Seq != seq {
			if last = asked; last != nil {
				last.Aggregate = a.collude(last.Signed(a.chain), false)
				if sum, err := (sim.FakeKeys{}).Sum(votes); err == nil && !forge && len(votes) > 0 {
					last.Aggregate = multisig.Aggregate{Signers: votes.Signers(), Signature: sum}
				}
			}
			seq, asked, votes = w.Seq, &message.Answer{Digest: w.Call.Tokens.Digest(), Rank: chain.Rank{Epoch: w.Epoch}}, nil
		}
		altered.Note = (&message.Call{Tokens: w.Call.Tokens, Rank: asked.Rank, Answer: last}).Note()
		return true
	})
}

// readEverywhere has all replicas read at once, again and again, which brings on roll calls.
func (c *cluster) readEverywhere(interval time.Duration, over func() bool) {
	if !over() {
		for _, r := range c.replicas {
			c.read(r)
		}
		c.After(interval, func() { c.readEverywhere(interval, over) })
	}
}
