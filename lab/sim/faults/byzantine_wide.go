package faults

import (
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
	"github.com/kauri-ledger/kauri/lab/sim"
	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/topology"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

// These abuse the shortcuts that a network takes across distance.
var wideBehaviours = []behaviour{
	{"spread to some", spreadToSome},
	{"claim what it lacks", claimWhatItLacks},
	{"drop what it should relay", func(a *adversary) {
		a.self.Ignore = func(_ chain.ID, m message.Message) bool {
			payload, is := m.(*message.Payload)
			if is = is && payload.Relay; is {
				a.acted()
			}
			return is
		}
		intercept(a, func(chain.ID, *message.Entries, lanes.Lane) bool { return true })
	}},
	{"send bad votes", func(a *adversary) {
		intercept(a, func(to chain.ID, v *message.Vote, lane lanes.Lane) bool {
			other := *v
			if a.chance(0.5) {
				other.Signature = a.corrupt(v.Signature)
			} else {
				other.Checkpoint[0]++
				other.Signature = a.self.Config.Crypto.SignVote(other.Signed(a.chain))
			}
			a.emit(to, lane, other.Frame())
			return true
		})
	}},
	{"vote to some", func(a *adversary) {
		starved := a.victims()
		intercept(a, func(to chain.ID, _ *message.Vote, _ lanes.Lane) bool { return starved(to) })
	}},
	{"lie about its links", lieAboutLinks},
}

// spreadToSome sends entries to the leader and just enough others to have them named, and then helps nobody.
func spreadToSome(a *adversary) {
	intercept(a, func(chain.ID, *message.Entries, lanes.Lane) bool { return true })
	a.every(400*time.Millisecond, func(s report.Status) {
		payload := &message.Payload{Height: s.Height, Entry: a.strangerEntry()}
		frame, holders := payload.Frame(), []chain.ID{s.Leader}
		for _, id := range a.Rand.Perm(a.voters)[:a.Rand.IntN(chain.Quorum(a.voters)+1)] {
			holders = append(holders, chain.ID(id))
		}
		for _, id := range holders {
			a.emit(id, lanes.Forward, frame)
		}
		have := &message.Have{Epoch: s.Epoch, Height: s.Height, Entries: []chain.Hash{payload.Entry.Hash}}
		for _, accomplice := range a.replicas {
			if !accomplice.correct() && accomplice.Up() {
				accomplice.Transmit(s.Leader, &sim.Packet{Lane: lanes.Control, Frame: have.Frame()})
			}
		}
	})
}

// claimWhatItLacks names entries that it never sends, and claims real ones before anybody has them.
func claimWhatItLacks(a *adversary) {
	a.every(100*time.Millisecond, func(s report.Status) {
		have := &message.Have{Epoch: s.Epoch, Height: s.Height, Entries: []chain.Hash{a.strangerEntry().Hash}}
		for _, q := range a.client.waiting {
			have.Entries = append(have.Entries, q.entry)
		}
		a.emit(s.Leader, lanes.Control, have.Frame())
	})
}

// lieAboutLinks swings between being next to everyone and being far from the leader, and asks to lead.
func lieAboutLinks(a *adversary) {
	intercept(a, func(chain.ID, *message.Survey, lanes.Lane) bool { return true })
	intercept(a, func(chain.ID, *message.Preference, lanes.Lane) bool { return true })
	a.every(500*time.Millisecond, func(s report.Status) {
		survey := &message.Survey{Epoch: s.Epoch, RoundTrips: make([]topology.Distance, a.voters)}
		if int(s.Leader) < a.voters && a.chance(0.5) {
			survey.RoundTrips[s.Leader] = topology.Unreachable
		}
		a.emitAll(lanes.Control, survey)
		a.emitAll(lanes.Control, &message.Preference{Epoch: s.Epoch, View: s.View, Leaders: bitmap.Of(int(a.self.ID), a.Rand.IntN(a.voters))})
	})
}

// nameWhatNobodyHolds leads with outlines whose entries exist nowhere else, and hands none out.
func nameWhatNobodyHolds(a *adversary) {
	intercept(a, func(to chain.ID, w *message.Wave, lane lanes.Lane) bool {
		if !a.ownRound(w) || w.Block == nil {
			return false
		}
		round := *w.Round
		round.Outlined = true
		bulk := w.Block.Outline(func(chain.Hash) bool { return true }).Encode()
		altered := &waves.Wave{Stamp: w.Stamp, Revision: w.Revision, Note: round.Note(), Bulk: bulk, BulkSize: len(bulk)}
		altered.Seal(a.chain, a.self.Config.Crypto.SignWave)
		a.emit(to, lane, altered.Frame())
		return true
	})
	intercept(a, func(chain.ID, *message.Entries, lanes.Lane) bool { return true })
	cling(a)
}
