package consensus

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
)

// A voter is the only holder of the vote key. It signs what the rules allow, and
// only after the state that binds it is on disk.
type voter struct {
	voteState
	chain chain.Hash
	sign  func([]byte) []byte
	store contract.Store
	run   func(contract.Queue, func() error, func())

	own ownVotes

	// The next sync covers these.
	blocks   []*chain.Block
	promises []*promise
	syncing  bool
	synced   []byte
}

// A promise is a signature that waits for a sync. With no message it only waits.
type promise struct {
	message, signature []byte
	keep               func(signature []byte)
}

// vote signs the ballot of a round, given the blocks up to its tip that are not on disk yet.
func (v *voter) vote(r *message.Round, ballot *chain.Ballot, extends ancestry, unsaved []*chain.Block, keep func(message, signature []byte)) error {
	if err := v.mayVote(ballot.View, r, extends); err != nil {
		return err
	}
	v.record(r)
	v.own.add(ballot)
	v.blocks = append(v.blocks, unsaved...)
	signed := ballot.Signed(v.chain)
	v.afterSync(signed, func(signature []byte) { keep(signed, signature) })
	return nil
}

// newView signs the rank of the highest certificate, for the current view.
func (v *voter) newView(keep func(*message.NewView)) {
	view, high := v.view, v.high
	v.afterSync(message.NewViewSigned(v.chain, view, high.Rank()), func(signature []byte) {
		keep(&message.NewView{View: view, High: high, Signature: signature})
	})
}

// vouch signs the answer to a roll call, or gives nil if it holds a certificate above that rank. It promises nothing, so it needs no sync.
func (v *voter) vouch(rank chain.Rank, answer []byte, keep func(signature []byte)) {
	if rank.Below(v.high.Rank()) {
		keep(nil)
		return
	}
	var signature []byte
	v.run(contract.Compute, func() error { signature = v.sign(answer); return nil }, func() { keep(signature) })
}

func (v *voter) enterEpoch(anchor *chain.Certificate) {
	v.voteState = voteState{epoch: anchor.Epoch, view: 1, high: anchor}
}

// resume takes up the state of an earlier run, if that was of this epoch.
func (v *voter) resume(data []byte, head chain.Ref) error {
	state, err := decodeVoteState(data)
	switch {
	case err != nil:
		return err
	case state.epoch > v.epoch:
		return fmt.Errorf("the vote state is of epoch %d but the blocks end in epoch %d; restore a backup, or empty the data folder to rejoin", state.epoch, v.epoch)
	case state.epoch < v.epoch:
		return nil
	}
	if state.voted && state.lastTip.Height < head.Height {
		hash, err := v.store.HashAt(state.lastTip.Height)
		if err != nil {
			return err
		}
		if hash == state.lastTip.Hash {
			state.lastTip = head
		}
	}
	v.voteState = state
	v.own.assume(&state)
	return nil
}

// recovered assumes the most that a replica which lost its state may have done in its view.
func (v *voter) recovered(isRoot bool) {
	if v.high.View == v.view && (!v.voted || v.lastTip.Height < v.high.Tip().Height) {
		v.voted, v.lastTip = true, v.high.Tip()
	}
	v.led = isRoot
	v.own.assume(&v.voteState)
	v.afterSync(nil, func([]byte) {})
}

// beginLeading calls ready once a restart can no longer make the replica forget that it has led.
func (v *voter) beginLeading(ready func()) {
	if !v.led {
		v.led = true
		v.afterSync(nil, func([]byte) { ready() })
	}
}

func (v *voter) noteComplaint(mayStore bool) {
	if !v.complained {
		if v.complained = true; mayStore {
			v.afterSync(nil, func([]byte) {})
		}
	}
}

// committed lifts a last tip that has been passed: whatever descends from the head descends from it.
func (v *voter) committed(blocks []*chain.Block) {
	isLastTip := func(b *chain.Block) bool { return b.Ref() == v.lastTip }
	if v.voted && (v.lastTip == blocks[0].ParentRef() || slices.ContainsFunc(blocks, isLastTip)) {
		v.lastTip = blocks[len(blocks)-1].Ref()
	}
}

func (v *voter) afterSync(message []byte, keep func(signature []byte)) {
	v.promises = append(v.promises, &promise{message: message, keep: keep})
	v.sync()
}

// sync covers every promise made since the last one began.
func (v *voter) sync() {
	if v.syncing || len(v.promises) == 0 {
		return
	}
	state, blocks, promises := v.encode(), v.blocks, v.promises
	changed := len(blocks) > 0 || !bytes.Equal(state, v.synced)
	v.syncing, v.blocks, v.promises = true, nil, nil
	v.run(contract.Votes, func() error {
		if changed {
			if err := v.store.SaveVotes(state, blocks); err != nil {
				return fmt.Errorf("saving the vote state: %w", err)
			}
		}
		for _, p := range promises {
			if p.message != nil {
				p.signature = v.sign(p.message)
			}
		}
		return nil
	}, func() {
		v.syncing, v.synced = false, state
		for _, p := range promises {
			p.keep(p.signature)
		}
		v.sync()
	})
}
