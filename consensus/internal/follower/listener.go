package follower

import (
	"errors"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
)

// This file takes the waves that come down the tree. It checks the root's signature, and passes each on.

var (
	errBadWave     = errors.New("it passed on a wave that the root did not sign")
	errBadShortcut = errors.New("its round takes a shortcut that this epoch does not have")
)

func (f *Follower) onWave(from chain.ID, w *message.Wave) {
	e, v := f.Epoch(), f.View()
	if !f.hooks.Sync.SameEpoch(from, w.Epoch) || w.View < v.Number || v.Overlay == nil {
		return
	}
	root, repeat := e.Shape.Root(w.View), w.View == v.Number && v.Overlay.Seen(w.Wave)
	if repeat {
		f.HeardWave(from, true)
	}
	switch {
	case root == e.Self || repeat && (w.Round == nil || !f.hooks.Pacemaker.Contradicts(w.Round.Tip)):
	case !e.Keys.VerifyWave(root, w.Signed(f.Config.Chain), w.Signature):
		f.Misbehaved(from, errBadWave)
	case !e.Allows(w):
		f.Misbehaved(e.ID(root), errBadShortcut)
	case w.View > v.Number:
		f.onLaterWave(e.ID(root), w)
	default:
		if w.Round != nil {
			f.hooks.Pacemaker.SawRound(w)
		}
		if !repeat && f.In(v) {
			f.accept(from, w)
		}
	}
}

// onLaterWave follows a wave to its view, if it proves that a quorum is there.
func (f *Follower) onLaterWave(leader chain.ID, w *message.Wave) {
	again := func() {
		if v := f.View(); v.Number == w.View && v.Overlay != nil && !v.Overlay.Seen(w.Wave) {
			f.accept(leader, w)
		}
	}
	switch {
	case w.Call != nil:
	case w.Pulse != nil:
		f.Verifier.Learn(leader, w.Pulse.High, again)
	case w.Round.Justify.View == w.View:
		f.Verifier.Learn(leader, w.Round.Justify, again)
	default:
		f.hooks.Pacemaker.VerifyNewViews(leader, w.View, w.Round.NewView, func(valid bool) {
			if valid {
				again()
			}
		})
	}
}

func (f *Follower) accept(from chain.ID, w *message.Wave) {
	v := f.View()
	if w.Pulse != nil {
		f.NotePulse(*w.Pulse)
	} else if w.Round != nil {
		f.NoteRound(w.Round, w.BulkSize > 0, w.Straight)
		f.queue(w)
	}
	if err := v.Overlay.Accept(w.Wave); err != nil {
		f.Misbehaved(v.Leader, err)
		return
	}
	f.HeardWave(from, false)
	if w.Pulse != nil {
		f.Verifier.Learn(v.Leader, w.Pulse.High, func() {})
	} else if w.Call != nil {
		f.hooks.OnCall(w.Seq, w.Call)
	}
}
