package faults

import (
	"bytes"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/sim"
	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

// A Byzantine replica runs the production code, and a behaviour rewrites what goes in and out.
type behaviour struct {
	name  string
	adopt func(*adversary)
}

var behaviours = slices.Concat(leaderBehaviours, relayBehaviours, liarBehaviours, wideBehaviours)

// An adversary is one behaviour's hold on one replica.
type adversary struct {
	*cluster
	self *replica
	name string
	// pass is the way out, through any behaviours that came before.
	pass func(to chain.ID, p *sim.Packet)
}

// turn makes a replica Byzantine, in one more way.
func (r *replica) turn(name string) {
	r.behaviours = append(r.behaviours, name)
	if r.Tamper == nil {
		r.Tamper = r.Transmit
	}
	known := slices.Concat(behaviours, largeBehaviours, bodyBehaviours)
	if i := slices.IndexFunc(known, func(b behaviour) bool { return b.name == name }); i >= 0 {
		known[i].adopt(&adversary{r.cluster, r, name, r.Tamper})
	} else if name != "twin" {
		panic("no behaviour is called " + name)
	}
}

func (a *adversary) acted() { a.seen[a.name]++ }

// intercept gives the handler each outgoing message of type M. It reports whether
// it has dealt with the message; if not, that goes out unchanged.
func intercept[M message.Message](a *adversary, handle func(to chain.ID, m M, lane lanes.Lane) bool) {
	next := a.self.Tamper
	a.self.Tamper = func(to chain.ID, p *sim.Packet) {
		decoded, _ := p.Message()
		if m, ok := decoded.(M); ok && handle(to, m, p.Lane) {
			a.acted()
		} else {
			next(to, p)
		}
	}
}

func (a *adversary) emit(to chain.ID, lane lanes.Lane, frame []byte) {
	a.pass(to, &sim.Packet{Lane: lane, Frame: frame})
}

func (a *adversary) emitLater(d time.Duration, to chain.ID, lane lanes.Lane, frame []byte) {
	a.self.After(d, func() { a.emit(to, lane, frame) })
}

func (a *adversary) ids() (ids []chain.ID) {
	for id := range chain.ID(a.voters + a.observers) {
		ids = append(ids, id)
	}
	return ids
}

// emitAll sends to every replica but the given ones.
func (a *adversary) emitAll(lane lanes.Lane, m message.Message, except ...chain.ID) {
	p := &sim.Packet{Lane: lane, Frame: m.Frame()}
	for _, id := range a.ids() {
		if !slices.Contains(except, id) {
			a.pass(id, p)
		}
	}
}

// every acts on the adversary's own initiative, while its replica is up.
func (a *adversary) every(interval time.Duration, act func(report.Status)) {
	a.After(a.Between(interval/2, 2*interval), func() {
		if a.self.Up() {
			a.acted()
			act(a.self.Replica.Status())
		}
		a.every(interval, act)
	})
}

// ownRound reports whether a wave is a round that this replica signed.
func (a *adversary) ownRound(w *message.Wave) bool {
	return w.Round != nil && bytes.Equal(w.Signature, a.self.Config.Crypto.SignWave(w.Signed(a.chain)))
}

// rewrite gives a wave another round, and another block if there is one.
func (a *adversary) rewrite(w *message.Wave, round *message.Round, block *chain.Block) *waves.Wave {
	whole := *round
	whole.Outlined = false
	altered := &waves.Wave{Stamp: w.Stamp, Revision: w.Revision, Note: whole.Note()}
	if block != nil {
		altered.Bulk = block.Encode()
		altered.BulkSize = len(altered.Bulk)
	}
	altered.Seal(a.chain, a.self.Config.Crypto.SignWave)
	return altered
}

// victims draws about half of the replicas.
func (a *adversary) victims() func(chain.ID) bool {
	mask := a.Rand.Uint64()
	return func(id chain.ID) bool { return mask>>(id%64)&1 == 1 }
}

func (a *adversary) corrupt(frame []byte) []byte {
	frame = bytes.Clone(frame)
	frame[a.Rand.IntN(len(frame))] ^= 1 << a.Rand.IntN(8)
	return frame
}
