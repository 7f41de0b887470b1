package faults

import (
	"slices"
	"sort"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/multisig"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

var leaderBehaviours = []behaviour{
	{"equivocate", equivocate},
	{"stall", stall},
	{"crawl", crawl},
	{"censor", censor},
	{"censor and reconnect", censorAndReconnect},
	{"misdate", misdate},
	{"hide a certificate", hideCertificate},
	{"send blocks to some", sendBlocksToSome},
	{"code wrongly", codeWrongly},
	{"pad a round", padRound},
	{"name what nobody holds", nameWhatNobodyHolds},
}

// cling keeps a faulty leader from resigning, so that the others must depose it.
func cling(a *adversary) {
	intercept(a, func(chain.ID, *message.Complaint, lanes.Lane) bool {
		return a.self.Up() && a.self.Replica.Status().Leader == a.self.ID
	})
}

// equivocate shows some replicas a second branch, with the same entries a microsecond later.
func equivocate(a *adversary) {
	deceived, doubles := a.victims(), map[chain.Ref]*chain.Block{}
	intercept(a, func(to chain.ID, w *message.Wave, lane lanes.Lane) bool {
		if !a.ownRound(w) {
			return false
		}
		if b := w.Block; b != nil && doubles[b.Ref()] == nil {
			parent := b.ParentRef()
			if double := doubles[parent]; double != nil && parent != w.Round.Justify.Tip() {
				parent = double.Ref()
			}
			doubles[b.Ref()] = chain.NewBlock(parent, b.Time+1, b.Entries)
		}
		double := doubles[w.Round.Tip]
		if double == nil || !deceived(to) {
			return false
		}
		round := *w.Round
		round.Tip = double.Ref()
		a.emit(to, lanes.Bulk, a.rewrite(w, &round, double).Frame())
		if a.chance(0.2) {
			a.emitLater(a.delay, to, lane, w.Frame())
		}
		return true
	})
	cling(a)
}

// stall sends heartbeats and, after a while, no rounds.
func stall(a *adversary) {
	after := a.Rand.Uint64N(6)
	intercept(a, func(_ chain.ID, w *message.Wave, _ lanes.Lane) bool { return a.ownRound(w) && w.Seq > after })
	cling(a)
}

// padRound stalls after a round that is as large as can be, in the hope that complaints which quote it will be too large.
func padRound(a *adversary) {
	padded := map[waves.Stamp][]byte{}
	intercept(a, func(to chain.ID, w *message.Wave, _ lanes.Lane) bool {
		if !a.ownRound(w) || w.Seq > 1 {
			return a.ownRound(w)
		}
		if padded[w.Stamp] == nil {
			pad := func(pieces int) []byte {
				round := *w.Round
				round.NewView = nil
				for i := range uint64(pieces) {
					junk := multisig.Aggregate{Signers: bitmap.Of(0), Signature: make([]byte, 4<<10)}
					round.NewView = append(round.NewView, message.RankVotes{Rank: chain.Rank{Height: i}, Aggregate: junk})
				}
				return a.rewrite(w, &round, nil).Frame()
			}
			padded[w.Stamp] = pad(sort.Search(255, func(pieces int) bool { _, err := message.Decode(pad(pieces + 1)); return err != nil }))
		}
		a.emit(to, lanes.Bulk, padded[w.Stamp])
		return true
	})
	cling(a)
}

// crawl makes each round a little slower than the last.
func crawl(a *adversary) {
	intercept(a, func(to chain.ID, w *message.Wave, lane lanes.Lane) bool {
		if a.ownRound(w) {
			a.emitLater(time.Duration(w.Seq)*150*time.Millisecond, to, lane, w.Frame())
		}
		return a.ownRound(w)
	})
	cling(a)
}

// censor keeps committing, but never the entries that some replicas accepted, whoever forwards them.
func censor(a *adversary) {
	// The draw alone can spare every correct replica.
	drawn, next := a.victims(), (a.self.ID+1)%chain.ID(a.voters)
	disliked := func(id chain.ID) bool { return id == next || drawn(id) }
	a.self.Ignore = func(_ chain.ID, m message.Message) bool {
		var entry chain.Hash
		switch m := m.(type) {
		case *message.Forward:
			entry = m.Entry.Hash
		case *message.Payload:
			entry = m.Entry.Hash
		}
		return slices.ContainsFunc(a.client.waiting, func(q request) bool { return q.entry == entry && disliked(q.at.ID) })
	}
	a.every(700*time.Millisecond, func(s report.Status) {
		if s.Leader == a.self.ID {
			_ = a.self.Replica.Submit(a.strangerEntry())
		}
	})
}

// censorAndReconnect hopes that each new connection starts the others' timers again.
func censorAndReconnect(a *adversary) {
	censor(a)
	a.every(time.Second, func(report.Status) {
		for _, r := range a.running() {
			a.network.connect(a.self.Node, r.Node)
		}
	})
}

func misdate(a *adversary) {
	a.every(500*time.Millisecond, func(report.Status) {
		a.self.Skew = pick(a.cluster, []time.Duration{0, -time.Hour, 50 * time.Second, 5 * time.Minute})
	})
	cling(a)
}

// hideCertificate shows one certificate to one replica, and then no more to anyone.
func hideCertificate(a *adversary) {
	confidant, after := chain.ID(a.Rand.IntN(a.voters)), a.Rand.Uint64N(5)
	var hiding uint64
	intercept(a, func(_ chain.ID, w *message.Wave, _ lanes.Lane) bool {
		var shown *chain.Certificate
		switch {
		case !a.self.Up() || a.self.Replica.Status().Leader != a.self.ID:
			return false
		case w.Round != nil:
			shown = w.Round.Justify
		case w.Pulse != nil:
			shown = w.Pulse.High
		}
		if hiding != w.View && shown != nil && shown.View == w.View && shown.Tip().Height > after {
			hiding = w.View
			a.emit(confidant, lanes.Control, (&message.Standing{Epoch: w.Epoch, View: w.View, High: shown}).Frame())
		}
		return hiding == w.View
	})
	intercept(a, func(to chain.ID, m *message.Standing, lane lanes.Lane) bool {
		if hiding == m.View {
			a.emit(to, lane, (&message.Standing{Epoch: m.Epoch, View: m.View, Nonce: m.Nonce}).Frame())
		}
		return hiding == m.View
	})
	intercept(a, func(chain.ID, *message.Span, lanes.Lane) bool { return hiding > 0 })
	cling(a)
}

func sendBlocksToSome(a *adversary) {
	starved := a.victims()
	intercept(a, func(to chain.ID, _ message.Message, lane lanes.Lane) bool {
		return starved(to) && (lane == lanes.Bulk || lane == lanes.CatchUp)
	})
	cling(a)
}

// codeWrongly signs shards that are not a code word, so that different sets of them decode differently.
func codeWrongly(a *adversary) { a.self.Config.Coder = wrongCoder{adversary: a} }

type wrongCoder struct {
	waves.ReedSolomon
	*adversary
}

func (c wrongCoder) Encode(s waves.Stripe, bulk []byte) ([][]byte, error) {
	shards, err := c.ReedSolomon.Encode(s, bulk)
	i := c.Rand.IntN(s.Shards)
	shards[i] = c.corrupt(shards[i])
	c.acted()
	return shards, err
}
