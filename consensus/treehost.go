package consensus

import (
	"time"

	"github.com/kauri-ledger/kauri/consensus/internal/env"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay"
	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/multisig"
	"github.com/kauri-ledger/kauri/overlay/topology"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

// A treeHost joins one view to its overlay, which names replicas by position.
type treeHost struct {
	*env.Env
	r *Replica
	// revised is set while the host has yet to hear of the tree, which it does from quietUntil on.
	revised    bool
	quietUntil time.Duration
}

// plant gives the overlay of a new view, or nil if this replica does not vote.
func (h *treeHost) plant(view uint64) *overlay.Overlay {
	e, config := h.Epoch(), &h.Config
	h.revised, h.quietUntil = false, 0
	if !e.Votes() {
		return nil
	}
	return overlay.New(overlay.Config{
		Chain: config.Chain, Epoch: e.Epoch, View: view, Shape: e.Shape, Self: e.Self, Quorum: e.Quorum, Scheme: e.Keys, Sign: config.Crypto.SignWave,
		Striping: !config.PlainTree, Teams: e.Large(), Previous: h.View().Overlay, Secret: h.secret, Coder: config.Coder,
		// The root gives a replica up once three of its reports are lost.
		Silence: 3*h.Timing().Report() + config.Timeout/4,
	}, h)
}

// secret signs the seed of a token that no read has, since they count from 1.
func (h *treeHost) secret() []byte {
	return h.Config.Crypto.SignWave(message.TokenSeed(h.Config.Chain, uint64(h.Wall().UnixNano()), 0))
}

func (h *treeHost) receive(from chain.ID, m waves.Message) {
	position, votes := h.Epoch().Position(from)
	if epoch, view := m.In(); votes && h.Epoch().Votes() && epoch == h.Epoch().Epoch && view == h.View().Number {
		h.View().Overlay.Receive(position, m)
	}
}

func (h *treeHost) tick() {
	if h.Epoch().Votes() {
		h.View().Overlay.Tick()
		h.tellRevision()
	}
}

func (h *treeHost) Send(to int, lane lanes.Lane, frame []byte) {
	h.SendFrame(h.Epoch().ID(to), lane, frame)
}

func (h *treeHost) Compute(work, done func()) { h.ComputeInView(work, done) }

// Patience is how long a parent waits for each level beneath it: 1.25 R, T/10, and the carry of a copy for each child.
func (h *treeHost) Patience(bulkBytes int) time.Duration {
	t := h.Timing()
	return t.RoundTrip*5/4 + t.Base/10 + t.Carry(bulkBytes*h.Epoch().Shape.Fanout())
}

func (h *treeHost) Direct() bool { return h.Timing().Direct() || h.r.leader.WantsStar() }

func (h *treeHost) Map() topology.Map {
	if !h.Epoch().Shortcuts || !h.Timing().Wide() {
		return nil
	}
	return h.r.pacemaker.Map()
}

func (h *treeHost) Lagging(peer int) bool { return h.r.pacemaker.Lagging(peer) }

func (h *treeHost) Collected(seq uint64, votes multisig.Aggregate) {
	h.r.reads.Collected(seq, votes)
	h.r.leader.Collected(seq, votes)
}

func (h *treeHost) Reassembled(wave *waves.Wave, bulk []byte) {
	h.r.follower.Reassembled(wave.Seq, bulk)
}

func (h *treeHost) Misbehaved(peer int, err error) { h.Env.Misbehaved(h.Epoch().ID(peer), err) }

func (h *treeHost) Barred(peer int, why string) {
	h.Suspect(h.Epoch().ID(peer), report.FailedInner, why)
}

func (h *treeHost) Revised(*topology.Tree) {
	h.revised = true
	h.tellRevision()
}

// tellRevision tells of another's revisions at most once in T/2, since a faulty root can put one in every wave.
func (h *treeHost) tellRevision() {
	if h.revised && (h.IsRoot() || h.Now() >= h.quietUntil) {
		h.revised, h.quietUntil = false, h.Now()+h.Config.Timeout/2
		h.Notify(report.TreeChanged{Tree: h.r.Tree()})
	}
}
