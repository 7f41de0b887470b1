package pacemaker

import (
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

// reports is the direct line between a view's root and the rest, beside the tree.
type reports struct {
	*Pacemaker
	reportedAt time.Duration
	// asking is set if the last report asked for an answer.
	asking bool
	// At the root, heard holds the others that have reported, and fit those that last said that they can vote.
	heard bitmap.Set
	fit   map[int]bool
}

// QuorumPresent reports whether a quorum, with this root, is known to be in its view.
func (p *Pacemaker) QuorumPresent() bool { return p.reports.heard.Count()+1 >= p.Epoch().Quorum }

// report keeps the root informed. It may ask where the root stands, as often as a heartbeat should come.
func (r *reports) report(cutOff, ask bool) {
	interval := r.Timing().Report()
	if ask {
		interval = min(interval, r.Timing().Heartbeat())
	}
	if r.Since(r.reportedAt) < interval && (!ask || r.asking) {
		return
	}
	r.reportedAt, r.asking = r.Now(), ask
	m := &message.Report{Epoch: r.Epoch().Epoch, View: r.View().Number, Report: waves.Report{CutOff: cutOff, Unfit: !r.MaySign() || r.FarBehind()}}
	if ask {
		m.High = r.Voter.High()
	}
	r.Send(r.View().Leader, m)
}

func (r *reports) onReport(from chain.ID, m *message.Report) {
	if !r.hooks.Peers.SameEpoch(from, m.Epoch) {
		return
	}
	if position, votes := r.Epoch().Position(from); votes && r.IsRoot() && m.View == r.View().Number {
		r.View().Overlay.Heard(position, m.Report)
		r.heard.Add(position)
		r.fit[position] = true
		if m.Unfit {
			delete(r.fit, position)
		}
	}
	if m.High != nil {
		r.Send(from, r.hooks.Peers.Standing())
		r.Verifier.Learn(from, m.High, func() {})
	}
}
