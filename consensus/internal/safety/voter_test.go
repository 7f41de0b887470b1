package safety

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
)

// A recorder is a store and a vote key that write down what is done with them.
type recorder struct {
	contract.Store
	acts    []string
	saved   voteState
	failure error
	queued  []func()
}

func (l *recorder) SaveVotes(state []byte, _ []*chain.Block) (err error) {
	l.acts = append(l.acts, "sync")
	saved, err := contract.DecodeVoteState(state)
	l.saved = voteState(saved)
	return errors.Join(err, l.failure)
}

func (l *recorder) Run(_ contract.Queue, work func() error, done func()) {
	l.queued = append(l.queued, func() {
		if work() == nil {
			done()
		}
	})
}

func (*recorder) Now() time.Duration     { return 0 }
func (*recorder) NoteSync(time.Duration) {}

func newTestVoter() (*Voter, *recorder) {
	l := &recorder{}
	return &Voter{
		state: voteState{Epoch: 1, View: 1, High: chain.Anchor(1, modelRef(""))}, store: l, host: l,
		sign: func([]byte) []byte { l.acts = append(l.acts, "sign"); return nil },
	}, l
}

func (l *recorder) vote(v *Voter, tip string, justify *chain.Certificate) error {
	blocks := &BlockTree{nodes: map[chain.Hash]*Node{}}
	for _, name := range modelBlocks[1:] {
		header := chain.Header{Height: uint64(len(name)), Parent: modelRef(name[1:]).Hash}
		blocks.nodes[modelRef(name).Hash] = &Node{Block: &chain.Block{Header: header}, saved: true}
	}
	round := &message.Round{Tip: modelRef(tip), Justify: justify}
	return v.Vote(round, &chain.Ballot{Epoch: 1, View: 1, Ladder: ladderOf(1, round, 2)}, blocks, func(_, _ []byte) { l.acts = append(l.acts, "send "+tip) })
}

func (l *recorder) finish() {
	for i := 0; i < len(l.queued); i++ {
		l.queued[i]()
	}
}

func TestASignatureFollowsItsSyncAndOneSyncCoversMany(t *testing.T) {
	v, l := newTestVoter()
	justify := &chain.Certificate{Ballot: chain.Ballot{Epoch: 1, View: 1, Ladder: chain.Ladder{modelRef("a")}}}
	if err := errors.Join(l.vote(v, "a", v.High()), l.vote(v, "aa", v.High()), l.vote(v, "aaa", justify)); err != nil || l.acts != nil {
		t.Fatalf("before any sync: %v, %v", l.acts, err)
	}
	if err := l.vote(v, "bbb", chain.Anchor(1, modelRef(""))); !errors.Is(err, ErrForksLastVote) {
		t.Errorf("a fork of an unsynced vote: %v", err)
	}
	l.finish()
	if want := []string{"sync", "sign", "send a", "sync", "sign", "sign", "send aa", "send aaa"}; !slices.Equal(l.acts, want) {
		t.Errorf("did %q, want %q", l.acts, want)
	}
	if l.saved.LastTip != modelRef("aaa") || !l.saved.Voted || !l.saved.High.Equal(&justify.Ballot) {
		t.Errorf("saved %+v", l.saved)
	}
}

func TestNothingIsSignedAfterAFailedSync(t *testing.T) {
	v, l := newTestVoter()
	l.failure = errors.New("disk on fire")
	_ = l.vote(v, "a", v.High())
	v.NewView(func(*message.NewView) { l.acts = append(l.acts, "send") })
	if l.finish(); !slices.Equal(l.acts, []string{"sync"}) {
		t.Errorf("did %q", l.acts)
	}
}

func FuzzVoteState(f *testing.F) {
	f.Add(contract.VoteState{High: chain.Anchor(0, chain.Ref{})}.Encode())
	f.Add((&contract.VoteState{Epoch: 2, View: 9, Voted: true, LastTip: modelRef("aa"), High: chain.Anchor(2, modelRef("a")), Complained: true}).Encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		if state, err := contract.DecodeVoteState(data); err == nil && !bytes.Equal(state.Encode(), data) {
			t.Fatalf("it encodes to %x", state.Encode())
		}
	})
}
