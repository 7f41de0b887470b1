package consensus

import (
	"errors"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
)

var (
	errBadWave     = errors.New("it passed on a wave that the root did not sign")
	errBadShortcut = errors.New("its round takes a shortcut that this epoch does not have")
)

// A listener takes the waves that come down the tree: it checks the root's signature,
// passes each on, and hands its round to the follower.
type listener struct {
	*seat
	contact  *contact
	verifier learner
	peers    epochChecker
	follower interface{ queue(*message.Wave) }
	roll     interface {
		onCall(seq uint64, call *message.Call)
	}
	newViews interface {
		verify(leader chain.ID, view uint64, c message.NewViewCertificate, then func(valid bool))
	}
	witnesses interface {
		contradict(tip chain.Ref) bool
		witness(*message.Wave)
	}
}

func (l *listener) onWave(from chain.ID, w *message.Wave) {
	v := l.view
	if !l.peers.sameEpoch(from, w.Epoch) || w.View < v.number || v.overlay == nil {
		return
	}
	root := l.epoch.shape.Root(w.View)
	repeat := w.View == v.number && v.overlay.Seen(w.Wave)
	if repeat && l.isParent(from) {
		l.contact.heardRepeat()
	}
	if root == l.epoch.self || repeat && (w.Round == nil || !l.witnesses.contradict(w.Round.Tip)) {
		return
	}
	if !l.epoch.keys.VerifyWave(root, w.Signed(l.config.Chain), w.Signature) {
		l.misbehaved(from, errBadWave)
		return
	}
	if !l.epoch.allows(w) {
		l.misbehaved(l.epoch.id(root), errBadShortcut)
		return
	}
	if w.View > v.number {
		l.onLaterWave(l.epoch.id(root), w)
		return
	}
	if w.Round != nil {
		l.witnesses.witness(w)
	}
	if !repeat && l.in(v) {
		l.acceptWave(from, w)
	}
}

// allows reports whether the epoch has every shortcut that a wave takes.
func (e *epoch) allows(w *message.Wave) bool {
	r := w.Round
	return (r == nil || (!r.Outlined || e.spreads()) && (!r.Open || e.opensVotes())) &&
		(!w.Straight || e.goesStraight()) && (w.Call == nil && w.Teams.Helpers == 0 || e.large())
}

// onLaterWave follows a wave to its view, if it proves that a quorum is there.
func (l *listener) onLaterWave(leader chain.ID, w *message.Wave) {
	again := func() {
		if v := l.view; v.number == w.View && v.overlay != nil && !v.overlay.Seen(w.Wave) {
			l.acceptWave(leader, w)
		}
	}
	switch {
	case w.Call != nil:
	case w.Pulse != nil:
		l.verifier.learn(leader, w.Pulse.High, again)
	case w.Round.Justify.View == w.View:
		l.verifier.learn(leader, w.Round.Justify, again)
	default:
		l.newViews.verify(leader, w.View, w.Round.NewView, func(valid bool) {
			if valid {
				again()
			}
		})
	}
}

func (l *listener) acceptWave(from chain.ID, w *message.Wave) {
	v := l.view
	if w.Pulse != nil {
		l.contact.notePulse(*w.Pulse)
		l.contact.noteLoad(w.Pulse.Load)
	} else if w.Round != nil {
		l.contact.noteRound(w.Round, w.BulkSize > 0, w.Straight)
		l.follower.queue(w)
	}
	if err := v.overlay.Accept(w.Wave); err != nil {
		l.misbehaved(v.leader, err)
		return
	}
	l.contact.heardWave(l.now(), l.isParent(from))
	if w.Pulse != nil {
		l.verifier.learn(v.leader, w.Pulse.High, ignore)
	} else if w.Call != nil {
		l.roll.onCall(w.Seq, w.Call)
	}
}
