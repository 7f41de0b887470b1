package consensus

import (
	"time"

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
	*seat
	timing *timing
	leader interface {
		certify(seq uint64, votes multisig.Aggregate)
	}
	roll interface {
		collected(seq uint64, votes multisig.Aggregate)
	}
	follower interface{ onReassembled(seq uint64, bulk []byte) }
	surveyor interface {
		chart() topology.Map
		lagging(position int) bool
	}
	describe func() report.Tree

	// revised is set while the host has yet to hear of the tree, which it does from quietUntil on.
	revised    bool
	quietUntil time.Duration
}

// plant gives the overlay of a new view, or nil if this replica does not vote.
func (h *treeHost) plant(view uint64) *overlay.Overlay {
	e := h.epoch
	if h.revised, h.quietUntil = false, 0; e.self < 0 {
		return nil
	}
	var previous *overlay.Overlay
	if h.view != nil {
		previous = h.view.overlay
	}
	return overlay.New(overlay.Config{
		Chain: h.config.Chain, Epoch: e.Epoch, View: view, Shape: e.shape, Self: e.self, Quorum: e.quorum,
		Scheme: e.keys, Sign: h.config.Crypto.SignWave,
		Striping: !h.config.PlainTree, Teams: e.large(), Previous: previous, Secret: h.secret, Coder: h.config.Coder, Silence: h.timing.reportSilence(),
	}, h)
}

// secret signs the seed of a token that no read has, since they count from 1.
func (h *treeHost) secret() []byte {
	return h.config.Crypto.SignWave(message.TokenSeed(h.config.Chain, uint64(h.host.Wall().UnixNano()), 0))
}

func (h *treeHost) receive(from chain.ID, m waves.Message) {
	position, votes := h.epoch.Position(from)
	if epoch, view := m.In(); votes && h.view.overlay != nil && epoch == h.epoch.Epoch && view == h.view.number {
		h.view.overlay.Receive(position, m)
	}
}

func (h *treeHost) tick() {
	if h.view.overlay != nil {
		h.view.overlay.Tick()
		h.tellRevision()
	}
}

func (h *treeHost) Now() time.Duration { return h.now() }

func (h *treeHost) Send(to int, lane lanes.Lane, frame []byte) {
	h.host.Send(h.epoch.id(to), lane, frame)
}

func (h *treeHost) Reachable(peer int) bool { return h.reachable(peer) }

func (h *treeHost) Compute(work, done func()) { h.computeInView(work, done) }

func (h *treeHost) Patience(bulkBytes int) time.Duration {
	return h.timing.patience(bulkBytes * h.epoch.shape.Fanout())
}

func (h *treeHost) Direct() bool { return h.timing.direct() }

func (h *treeHost) Map() topology.Map {
	if !h.epoch.shortcuts || !h.timing.wide() {
		return nil
	}
	return h.surveyor.chart()
}

func (h *treeHost) Lagging(peer int) bool { return h.surveyor.lagging(peer) }

func (h *treeHost) Collected(seq uint64, votes multisig.Aggregate) {
	h.roll.collected(seq, votes)
	h.leader.certify(seq, votes)
}

func (h *treeHost) Reassembled(wave *waves.Wave, bulk []byte) {
	h.follower.onReassembled(wave.Seq, bulk)
}

func (h *treeHost) Misbehaved(peer int, err error) { h.misbehaved(h.epoch.id(peer), err) }

func (h *treeHost) Barred(peer int, why string) { h.suspect(h.epoch.id(peer), report.FailedInner, why) }

func (h *treeHost) Revised(*topology.Tree) {
	h.revised = true
	h.tellRevision()
}

// tellRevision paces the news of another's revisions, since a faulty root can put one in every wave.
func (h *treeHost) tellRevision() {
	if h.revised && (h.isRoot() || h.now() >= h.quietUntil) {
		h.revised, h.quietUntil = false, h.now()+h.config.Timeout/2
		h.host.Notify(report.TreeChanged{Tree: h.describe()})
	}
}
