package faults

import (
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/multisig"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

var relayBehaviours = []behaviour{
	{"fall silent", func(a *adversary) {
		intercept(a, func(chain.ID, message.Message, lanes.Lane) bool { return true })
	}},
	{"drop", func(a *adversary) {
		share := pick(a.cluster, []float64{0.3, 1})
		intercept(a, func(chain.ID, waves.Message, lanes.Lane) bool { return a.chance(share) })
	}},
	{"delay", func(a *adversary) {
		longest := pick(a.cluster, []time.Duration{200 * time.Millisecond, 500 * time.Millisecond, 3 * time.Second})
		intercept(a, func(to chain.ID, m waves.Message, lane lanes.Lane) bool {
			a.emitLater(a.Between(longest/2, longest), to, lane, m.Frame())
			return true
		})
	}},
	{"alter", func(a *adversary) {
		intercept(a, func(to chain.ID, m message.Message, lane lanes.Lane) bool {
			// On an open network an altered transaction is simply somebody else's.
			altered := a.chance(0.5) && (a.closed || lane != lanes.Forward)
			if altered {
				a.emit(to, lane, a.corrupt(m.Frame()))
			}
			return altered
		})
	}},
	{"pass no heartbeats", func(a *adversary) {
		intercept(a, func(_ chain.ID, w *message.Wave, _ lanes.Lane) bool { return w.Heartbeat })
	}},
	{"pass only heartbeats", func(a *adversary) {
		intercept(a, func(_ chain.ID, w *message.Wave, _ lanes.Lane) bool { return !w.Heartbeat })
	}},
	{"send bad aggregates", func(a *adversary) {
		intercept(a, func(to chain.ID, v *waves.Votes, lane lanes.Lane) bool {
			bad := waves.Votes{Stamp: v.Stamp, Aggregate: multisig.Aggregate{Signers: v.Signers, Signature: a.corrupt(v.Signature)}}
			a.emit(to, lane, bad.Frame())
			return true
		})
	}},
	{"send overlapping aggregates", overlap},
	{"drop shards", func(a *adversary) {
		intercept(a, func(chain.ID, *waves.Shard, lanes.Lane) bool { return true })
	}},
	{"corrupt shards", func(a *adversary) {
		intercept(a, func(to chain.ID, s *waves.Shard, lane lanes.Lane) bool {
			a.emit(to, lane, a.corrupt(s.Frame()))
			return true
		})
	}},
	{"outrun the parents", func(a *adversary) {
		a.self.Ignore = func(_ chain.ID, m message.Message) bool {
			if w, ok := m.(*message.Wave); ok {
				a.acted()
				a.emitAll(lanes.Bulk, w, slices.DeleteFunc(a.ids(), func(id chain.ID) bool { return a.replicas[id].correct() })...)
			}
			return false
		}
	}},
	{"claim to be cut off", func(a *adversary) {
		intercept(a, func(to chain.ID, m *message.Report, lane lanes.Lane) bool {
			a.emit(to, lane, (&message.Report{Epoch: m.Epoch, View: m.View, Report: waves.Report{CutOff: true}}).Frame())
			return true
		})
	}},
}

// overlap sends its votes twice, and then again with a signer swapped for another replica.
func overlap(a *adversary) {
	intercept(a, func(to chain.ID, v *waves.Votes, lane lanes.Lane) bool {
		signers, dropped := bitmap.Of(a.Rand.IntN(a.voters)), a.Rand.IntN(a.voters)
		for signer := range v.Signers.All() {
			if signer != dropped {
				signers.Add(signer)
			}
		}
		other := waves.Votes{Stamp: v.Stamp, Aggregate: multisig.Aggregate{Signers: signers, Signature: v.Signature}}
		for _, frame := range [][]byte{v.Frame(), v.Frame(), other.Frame()} {
			a.emitLater(a.Between(0, a.delay), to, lane, frame)
		}
		return true
	})
}
