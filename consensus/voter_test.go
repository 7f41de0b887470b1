package consensus

import (
	"bytes"
	"errors"
	"slices"
	"testing"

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
	l.saved, err = decodeVoteState(state)
	return errors.Join(err, l.failure)
}

func newTestVoter() (*voter, *recorder) {
	l := &recorder{}
	return &voter{
		voteState: voteState{epoch: 1, view: 1, high: chain.Anchor(1, modelRef(""))}, store: l,
		sign: func([]byte) []byte { l.acts = append(l.acts, "sign"); return nil },
		run: func(_ contract.Queue, work func() error, done func()) {
			l.queued = append(l.queued, func() {
				if work() == nil {
					done()
				}
			})
		},
	}, l
}

func (l *recorder) vote(v *voter, tip string, justify *chain.Certificate) error {
	round := &message.Round{Tip: modelRef(tip), Justify: justify}
	return v.vote(round, &chain.Ballot{Epoch: 1, View: 1, Ladder: ladderOf(1, round, 2)}, modelExtends, nil, func(_, _ []byte) { l.acts = append(l.acts, "send "+tip) })
}

func (l *recorder) finish() {
	for i := 0; i < len(l.queued); i++ {
		l.queued[i]()
	}
}

func TestASignatureFollowsItsSyncAndOneSyncCoversMany(t *testing.T) {
	v, l := newTestVoter()
	justify := &chain.Certificate{Ballot: chain.Ballot{Epoch: 1, View: 1, Ladder: chain.Ladder{modelRef("a")}}}
	if err := errors.Join(l.vote(v, "a", v.high), l.vote(v, "aa", v.high), l.vote(v, "aaa", justify)); err != nil || l.acts != nil {
		t.Fatalf("before any sync: %v, %v", l.acts, err)
	}
	if err := l.vote(v, "bbb", chain.Anchor(1, modelRef(""))); !errors.Is(err, errForksLastVote) {
		t.Errorf("a fork of an unsynced vote: %v", err)
	}
	l.finish()
	if want := []string{"sync", "sign", "send a", "sync", "sign", "sign", "send aa", "send aaa"}; !slices.Equal(l.acts, want) {
		t.Errorf("did %q, want %q", l.acts, want)
	}
	if l.saved.lastTip != modelRef("aaa") || !l.saved.voted || !l.saved.high.Equal(&justify.Ballot) {
		t.Errorf("saved %+v", l.saved)
	}
}

func TestNothingIsSignedAfterAFailedSync(t *testing.T) {
	v, l := newTestVoter()
	l.failure = errors.New("disk on fire")
	_ = l.vote(v, "a", v.high)
	v.newView(func(*message.NewView) { l.acts = append(l.acts, "send") })
	if l.finish(); !slices.Equal(l.acts, []string{"sync"}) {
		t.Errorf("did %q", l.acts)
	}
}

func FuzzVoteState(f *testing.F) {
	f.Add(FirstVoteState())
	f.Add((&voteState{epoch: 2, view: 9, voted: true, lastTip: modelRef("aa"), high: chain.Anchor(2, modelRef("a")), complained: true}).encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		if state, err := decodeVoteState(data); err == nil && !bytes.Equal(state.encode(), data) {
			t.Fatalf("it encodes to %x", state.encode())
		}
	})
}
