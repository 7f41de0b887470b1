package consensus

import (
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

// reports is the direct line between a view's root and the rest, beside the tree.
type reports struct {
	*seat
	voter     *voter
	decisions *decisions
	timing    *timing
	verifier  learner
	peers     interface {
		epochChecker
		standing() *message.Standing
	}

	reportedAt time.Duration
	// asking is set if the last report asked for an answer.
	asking bool
	// At the root, heard holds the others that have reported, and fit those that last said that they can vote.
	heard bitmap.Set
	fit   map[int]bool
}

func (r *reports) enterView() {
	r.reportedAt, r.asking, r.heard, r.fit = never, false, nil, map[int]bool{}
}

func (r *reports) leaderReconnected() { r.reportedAt = never }

func (r *reports) present() int { return r.heard.Count() }

func (r *reports) othersFit() int { return len(r.fit) }

// report keeps the root informed, and may ask where it stands.
func (r *reports) report(cutOff, ask bool) {
	v, now := r.view, r.now()
	interval := r.timing.report()
	if ask {
		interval = min(interval, r.timing.heartbeat())
	}
	if now-r.reportedAt < interval && (!ask || r.asking) {
		return
	}
	r.reportedAt, r.asking = now, ask
	m := &message.Report{Epoch: r.epoch.Epoch, View: v.number, Report: waves.Report{CutOff: cutOff, Unfit: !r.maySign() || r.decisions.farBehind()}}
	if ask {
		m.High = r.voter.high
	}
	r.send(v.leader, m)
}

func (r *reports) onReport(from chain.ID, m *message.Report) {
	if !r.peers.sameEpoch(from, m.Epoch) {
		return
	}
	v := r.view
	if position, votes := r.epoch.Position(from); votes && r.isRoot() && m.View == v.number {
		v.overlay.Heard(position, m.Report)
		r.heard.Add(position)
		if r.fit[position] = true; m.Unfit {
			delete(r.fit, position)
		}
	}
	if m.High != nil {
		r.send(from, r.peers.standing())
		r.verifier.learn(from, m.High, ignore)
	}
}
