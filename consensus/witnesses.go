package consensus

import (
	"errors"
	"fmt"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/lanes"
)

var errBadEvidence = errors.New("its evidence proves nothing")

// witnesses catches a leader that signs two tips at one height.
type witnesses struct {
	*seat
	complaints complainer

	// byHeight holds the signed header of a round for each of the view's latest heights.
	byHeight [32]witness
	// shown is the one to put in a complaint: the latest, or one that a certificate contradicts.
	shown    *witness
	disputed bool
	// lastCaught is the epoch's latest view whose leader is known to have equivocated.
	lastCaught uint64
}

type witness struct {
	tip    chain.Ref
	header []byte
}

func (ws *witnesses) enterEpoch() { ws.lastCaught = 0 }

func (ws *witnesses) enterView() { ws.byHeight, ws.shown, ws.disputed = [32]witness{}, nil, false }

func (ws *witnesses) caughtLeader() bool { return ws.lastCaught == ws.view.number }

func (ws *witnesses) at(height uint64) *witness { return &ws.byHeight[height%uint64(len(ws.byHeight))] }

// contradict reports whether the leader has signed another tip at this one's height.
func (ws *witnesses) contradict(tip chain.Ref) bool {
	w := ws.at(tip.Height)
	return w.header != nil && w.tip.Height == tip.Height && w.tip != tip
}

// toShow leaves out a header that the leader has padded, which would slow the complaints against it.
func (ws *witnesses) toShow() []byte {
	const maxShown = 32 << 10
	if ws.shown == nil || len(ws.shown.header) > maxShown {
		return nil
	}
	return ws.shown.header
}

// witness notes a round that the leader has signed.
func (ws *witnesses) witness(w *message.Wave) {
	tip := w.Round.Tip
	held := ws.at(tip.Height)
	switch {
	case ws.contradict(tip):
		ws.onEvidence(ws.view.leader, &message.Evidence{Headers: [2][]byte{held.header, w.Header()}})
	case held.header == nil || held.tip.Height < tip.Height:
		if *held = (witness{tip, w.Header()}); !ws.disputed {
			ws.shown = held
		}
	}
}

// compare shows everyone a round that a certificate of the same view
// contradicts. Those who voted for the certified tip hold the other half of the evidence.
func (ws *witnesses) compare(certified chain.Ref) {
	if ws.contradict(certified) && !ws.disputed {
		disputed := *ws.at(certified.Height)
		ws.shown, ws.disputed = &disputed, true
		ws.complaints.complain("the leader equivocated")
	}
}

func (ws *witnesses) onWitness(from chain.ID, header []byte) {
	w, err := message.ReadRoundHeader(header)
	if err == nil && w.Epoch == ws.epoch.Epoch && w.View == ws.view.number && ws.contradict(w.Round.Tip) {
		ws.onEvidence(from, &message.Evidence{Headers: [2][]byte{ws.at(w.Round.Tip.Height).header, header}})
	}
}

// onEvidence passes evidence on, once for a view, and complains if the view is still current.
func (ws *witnesses) onEvidence(from chain.ID, m *message.Evidence) {
	e := ws.epoch
	var signed [2]*message.Wave
	for i, header := range m.Headers {
		var err error
		if signed[i], err = message.ReadRoundHeader(header); err != nil {
			ws.misbehaved(from, fmt.Errorf("%w: %w", errBadEvidence, err))
			return
		}
	}
	a, b := signed[0], signed[1]
	if a.Epoch != e.Epoch || a.View <= ws.lastCaught || a.View > ws.view.number {
		return
	}
	root := e.shape.Root(a.View)
	evidence := report.Evidence{Epoch: a.Epoch, View: a.View, Leader: e.id(root)}
	sound := a.Epoch == b.Epoch && a.View == b.View && a.Round.Tip.Height == b.Round.Tip.Height && a.Round.Tip != b.Round.Tip
	for i, w := range signed {
		evidence.Rounds[i] = report.SignedRound{Tip: w.Round.Tip, Signed: w.Signed(ws.config.Chain), Signature: w.Signature}
		sound = sound && e.allows(w) && e.keys.VerifyWave(root, evidence.Rounds[i].Signed, w.Signature)
	}
	if !sound {
		ws.misbehaved(from, errBadEvidence)
		return
	}
	ws.lastCaught = a.View
	ws.host.Notify(report.LeaderEquivocated{Evidence: evidence})
	ws.broadcast(lanes.Control, m)
	if a.View == ws.view.number {
		ws.complaints.complain("the leader equivocated")
	}
}
