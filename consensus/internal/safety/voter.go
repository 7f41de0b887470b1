package safety

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
)

// smallSync is the most bytes of blocks with which a sync still shows what the disk takes by itself.
const smallSync = 16 << 10

// A Voter is the only holder of the vote key. It signs what the rules allow, and
// only after the state that binds it is on disk.
type Voter struct {
	state voteState
	chain chain.Hash
	sign  func([]byte) []byte
	store contract.Store
	host  interface {
		Run(contract.Queue, func() error, func())
		Now() time.Duration
		NoteSync(took time.Duration)
	}
	own ownVotes

	// The next sync covers these.
	blocks   Path
	promises []*promise
	syncing  bool
	synced   []byte
}

// A promise is a signature that waits for a sync. With no message it only waits.
type promise struct {
	message, signature []byte
	keep               func(signature []byte)
}

// View is the one that it may vote in.
func (v *Voter) View() uint64 { return v.state.View }

// High is its highest certificate.
func (v *Voter) High() *chain.Certificate { return v.state.High }

// LastTip is the last tip that it has voted for in this view, or the zero Ref.
func (v *Voter) LastTip() chain.Ref { return v.state.LastTip }

// Led reports whether it has begun to lead this view.
func (v *Voter) Led() bool { return v.state.Led }

// Complained reports whether it has ever asked to leave this view.
func (v *Voter) Complained() bool { return v.state.Complained }

// Enter leaves every earlier view for good.
func (v *Voter) Enter(view uint64) { v.state.enter(view) }

// OwnRound is the round that it may vote for unasked, if there is one.
func (v *Voter) OwnRound() (message.Round, bool) { return v.state.ownRound() }

// NeedsNewViews reports whether a round lacks the proof that a first vote of the view needs.
func (v *Voter) NeedsNewViews(r *message.Round) bool {
	return !v.state.Voted && !anchored(v.state.View, r)
}

// MayVote applies the voting rules to a round whose certificates are valid.
func (v *Voter) MayVote(view uint64, r *message.Round, blocks *BlockTree) error {
	return v.state.mayVote(view, r, blocks.Extends)
}

// Vote signs the ballot of a round, once the blocks up to its tip are on disk.
func (v *Voter) Vote(r *message.Round, ballot *chain.Ballot, blocks *BlockTree, keep func(message, signature []byte)) error {
	if err := v.MayVote(ballot.View, r, blocks); err != nil {
		return err
	}
	v.state.record(r)
	v.own.add(ballot)
	for _, n := range blocks.Unsaved(r.Tip) {
		n.saved, v.blocks = true, append(v.blocks, n)
	}
	signed := ballot.Signed(v.chain)
	v.afterSync(signed, func(signature []byte) { keep(signed, signature) })
	return nil
}

// NewView signs the rank of the highest certificate, for the current view.
func (v *Voter) NewView(keep func(*message.NewView)) {
	view, high := v.state.View, v.state.High
	v.afterSync(message.NewViewSigned(v.chain, view, high.Rank()), func(signature []byte) {
		keep(&message.NewView{View: view, High: high, Signature: signature})
	})
}

// Vouch signs the answer to a roll call, or gives nil if it holds a certificate above that rank. It promises nothing, so it needs no sync.
func (v *Voter) Vouch(answer *message.Answer, keep func(message, signature []byte)) {
	if answer.Rank.Below(v.state.High.Rank()) {
		keep(nil, nil)
		return
	}
	var signature []byte
	signed := answer.Signed(v.chain)
	v.host.Run(contract.Compute, func() error { signature = v.sign(signed); return nil }, func() { keep(signed, signature) })
}

// resume takes up the state of an earlier run, if that was of this epoch.
func (v *Voter) resume(data []byte, head chain.Ref) error {
	stored, err := contract.DecodeVoteState(data)
	state := voteState(stored)
	switch {
	case err != nil:
		return err
	case state.Epoch > v.state.Epoch:
		return fmt.Errorf("the vote state is of epoch %d but the blocks end in epoch %d; restore a backup, or empty the data folder to rejoin", state.Epoch, v.state.Epoch)
	case state.Epoch < v.state.Epoch:
		return nil
	}
	if state.Voted && state.LastTip.Height < head.Height {
		hash, err := v.store.HashAt(state.LastTip.Height)
		if err != nil {
			return err
		}
		if hash == state.LastTip.Hash {
			state.LastTip = head
		}
	}
	v.state = state
	v.own.assume(&state)
	return nil
}

// Recovered assumes the most that a replica which lost its state may have done in its view.
func (v *Voter) Recovered(isRoot bool) {
	s := &v.state
	if s.High.View == s.View && (!s.Voted || s.LastTip.Height < s.High.Tip().Height) {
		s.Voted, s.LastTip = true, s.High.Tip()
	}
	s.Led = isRoot
	v.own.assume(s)
	v.afterSync(nil, func([]byte) {})
}

// BeginLeading calls ready once a restart can no longer make the replica forget that it has led.
func (v *Voter) BeginLeading(ready func()) {
	if !v.state.Led {
		v.state.Led = true
		v.afterSync(nil, func([]byte) { ready() })
	}
}

// NoteComplaint remembers that it has asked to leave this view, on disk if it may write.
func (v *Voter) NoteComplaint(mayStore bool) {
	first := !v.state.Complained
	v.state.Complained = true
	if first && mayStore {
		v.afterSync(nil, func([]byte) {})
	}
}

// committed lifts a last tip that has been passed: whatever descends from the head descends from it.
func (v *Voter) committed(blocks []*chain.Block) {
	s := &v.state
	isLastTip := func(b *chain.Block) bool { return b.Ref() == s.LastTip }
	if s.Voted && (s.LastTip == blocks[0].ParentRef() || slices.ContainsFunc(blocks, isLastTip)) {
		s.LastTip = blocks[len(blocks)-1].Ref()
	}
}

func (v *Voter) afterSync(message []byte, keep func(signature []byte)) {
	v.promises = append(v.promises, &promise{message: message, keep: keep})
	v.sync()
}

// sync covers every promise made since the last one began.
func (v *Voter) sync() {
	if v.syncing || len(v.promises) == 0 {
		return
	}
	state, blocks, promises, began := contract.VoteState(v.state).Encode(), v.blocks.Blocks(), v.promises, v.host.Now()
	changed, small := len(blocks) > 0 || !bytes.Equal(state, v.synced), v.blocks.Bytes() <= smallSync
	v.syncing, v.blocks, v.promises = true, nil, nil
	v.host.Run(contract.Votes, func() error {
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
		if changed && small {
			v.host.NoteSync(v.host.Now() - began)
		}
		for _, p := range promises {
			p.keep(p.signature)
		}
		v.sync()
	})
}

// ownVotes bounds the ballots that a replica can have signed, if its disk has lost nothing.
// A certificate with its signature on any other ballot proves that the disk was rolled back.
// Nobody else can make that signature, so no peer can raise a false alarm.
type ownVotes struct {
	// before is the highest that it can have signed in earlier runs, or nil if it signed none.
	before *chain.Ballot
	// first and last are the lowest and the highest that it has signed in this run.
	first, last *chain.Ballot
}

// assume takes the replica to have signed all that a vote state allows for.
func (o *ownVotes) assume(s *voteState) {
	ladder := ladderOf(s.View, &message.Round{Tip: s.LastTip, Justify: s.High}, chain.MaxPhases)
	if highest := (&chain.Ballot{Epoch: s.Epoch, View: s.View, Ladder: ladder}); o.before == nil || highest.Outranks(o.before) {
		o.before = highest
	}
}

func (o *ownVotes) add(ballot *chain.Ballot) {
	if o.first == nil || o.first.Outranks(ballot) {
		o.first = ballot
	}
	if o.last == nil || ballot.Outranks(o.last) {
		o.last = ballot
	}
}

func (o *ownVotes) mayHaveSigned(ballot *chain.Ballot) bool {
	return o.before != nil && !ballot.Outranks(o.before) || o.first != nil && !o.first.Outranks(ballot) && !ballot.Outranks(o.last)
}
