package pacemaker

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/lanes"
)

// maxShownBytes leaves out of a complaint a header that the leader has padded, which would slow the complaints against it.
const maxShownBytes = 32 << 10

var errBadEvidence = errors.New("its evidence proves nothing")

// An equivocationDetector catches a leader that signs two tips at one height.
type equivocationDetector struct {
	*Pacemaker
	// byHeight holds the signed header of a round for each of the view's latest heights: twice the usual pipeline.
	byHeight [32]signedTip
	// shown is the one to put in a complaint: the latest or, if disputed is set, one that a certificate contradicts.
	shown    signedTip
	disputed bool
	// lastCaught is the epoch's latest view whose leader is known to have equivocated.
	lastCaught uint64
}

type signedTip struct {
	tip    chain.Ref
	header []byte
}

// Contradicts reports whether the leader has signed another tip at this one's height.
func (p *Pacemaker) Contradicts(tip chain.Ref) bool {
	held := p.equivocation.at(tip.Height)
	return held.header != nil && held.tip.Height == tip.Height && held.tip != tip
}

// SawRound notes a round that the leader has signed.
func (p *Pacemaker) SawRound(w *message.Wave) {
	d, tip := &p.equivocation, w.Round.Tip
	switch held := d.at(tip.Height); {
	case p.Contradicts(tip):
		d.onEvidence(p.View().Leader, &message.Evidence{Headers: [2][]byte{held.header, w.Header()}})
	case held.header == nil || held.tip.Height < tip.Height:
		*held = signedTip{tip, w.Header()}
		if !d.disputed {
			d.shown = *held
		}
	}
}

func (d *equivocationDetector) at(height uint64) *signedTip {
	return &d.byHeight[height%uint64(len(d.byHeight))]
}

func (d *equivocationDetector) caughtLeader() bool { return d.lastCaught == d.View().Number }

// compare shows everyone a round that a certificate of the same view
// contradicts. Those who voted for the certified tip hold the other half of the evidence.
func (d *equivocationDetector) compare(certified chain.Ref) {
	if d.Contradicts(certified) && !d.disputed {
		d.shown, d.disputed = *d.at(certified.Height), true
		d.complaints.complain("the leader equivocated")
	}
}

// onWitness takes the round that another's complaint quotes.
func (d *equivocationDetector) onWitness(from chain.ID, header []byte) {
	w, err := message.ReadRoundHeader(header)
	if err == nil && w.Epoch == d.Epoch().Epoch && w.View == d.View().Number && d.Contradicts(w.Round.Tip) {
		d.onEvidence(from, &message.Evidence{Headers: [2][]byte{d.at(w.Round.Tip.Height).header, header}})
	}
}

// onEvidence passes evidence on, once for a view, and complains if the view is still current.
func (d *equivocationDetector) onEvidence(from chain.ID, m *message.Evidence) {
	e := d.Epoch()
	a, errA := message.ReadRoundHeader(m.Headers[0])
	b, errB := message.ReadRoundHeader(m.Headers[1])
	if err := cmp.Or(errA, errB); err != nil {
		d.Misbehaved(from, fmt.Errorf("%w: %w", errBadEvidence, err))
		return
	}
	if a.Epoch != e.Epoch || a.View <= d.lastCaught || a.View > d.View().Number {
		return
	}
	root := e.Shape.Root(a.View)
	evidence := report.Evidence{Epoch: a.Epoch, View: a.View, Leader: e.ID(root)}
	sound := a.Epoch == b.Epoch && a.View == b.View && a.Round.Tip.Height == b.Round.Tip.Height && a.Round.Tip != b.Round.Tip
	for i, w := range []*message.Wave{a, b} {
		evidence.Rounds[i] = report.SignedRound{Tip: w.Round.Tip, Signed: w.Signed(d.Config.Chain), Signature: w.Signature}
		sound = sound && e.Allows(w) && e.Keys.VerifyWave(root, evidence.Rounds[i].Signed, w.Signature)
	}
	if !sound {
		d.Misbehaved(from, errBadEvidence)
		return
	}
	d.lastCaught = a.View
	d.Notify(report.LeaderEquivocated{Evidence: evidence})
	d.Broadcast(lanes.Control, m)
	if d.caughtLeader() {
		d.complaints.complain("the leader equivocated")
	}
}
