package consensus

import (
	"crypto/ed25519"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/topology"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

// A lone is one replica whose peers are the test. It believes every signature, and does no work until it is told to.
type lone struct {
	*Replica
	recorder
	sent   [][]byte
	events []report.Event
	clock  time.Duration
}

type loneHost struct{ *lone }

func (h loneHost) Now() time.Duration                          { return h.clock }
func (loneHost) Wall() time.Time                               { return time.Unix(0, 0) }
func (loneHost) Link(chain.ID) contract.Link                   { return contract.Link{Up: true, Newest: protocol.Newest} }
func (h loneHost) Send(_ chain.ID, _ lanes.Lane, frame []byte) { h.sent = append(h.sent, frame) }
func (h loneHost) Notify(e report.Event)                       { h.events = append(h.events, e) }
func (h loneHost) Run(_ contract.Queue, work, done func())     { h.queued = append(h.queued, work, done) }

type credulous struct {
	contract.Ledger
	self chain.Identity
}

type credulousKeys struct{ contract.Keys }

func (c credulous) Identity() chain.Identity                    { return c.self }
func (credulous) SignWave([]byte) []byte                        { return make([]byte, ed25519.SignatureSize) }
func (credulous) SignVote([]byte) []byte                        { return []byte{1} }
func (credulous) Keys(*chain.Validators) (contract.Keys, error) { return credulousKeys{}, nil }
func (credulous) MayEndEpoch([]byte) bool                       { return false }
func (credulousKeys) VerifyWave(int, []byte, []byte) bool       { return true }

// newLone seats the replica so many places after the leader of view 1.
func newLone(t *testing.T, voters, afterLeader int) *lone {
	set := &chain.Validators{Epoch: 1}
	for id := range chain.ID(voters) {
		set.Voters = append(set.Voters, chain.Member{ID: id, Identity: chain.Identity{byte(id)}})
	}
	l, genesis := new(lone), chain.Header{}.Ref()
	c := credulous{self: set.Voters[(topology.NewShape(voters, 0).Root(1)+afterLeader)%voters].Identity}
	state := voteState{epoch: 1, view: 1, high: chain.Anchor(1, genesis)}
	var err error
	l.Replica, err = New(Config{Phases: 2, Crypto: c, Ledger: c, Store: &l.recorder}, loneHost{l}, contract.Stored{Validators: set, Anchor: genesis, VoteState: state.encode()})
	if err != nil {
		t.Fatal(err)
	}
	return l
}

func (l *lone) blamed(cause error) (peers []chain.ID) {
	for _, e := range l.events {
		if m, is := e.(report.PeerMisbehaved); is && errors.Is(m.Err, cause) {
			peers = append(peers, m.Peer)
		}
	}
	return peers
}

func TestARoundThatTheEpochDoesNotAllowIsNoEvidence(t *testing.T) {
	for _, voters := range []int{maxOpenVoters, maxOpenVoters + 1} {
		for open := range 2 {
			l, m := newLone(t, voters, 1), new(message.Evidence)
			for i := range m.Headers {
				round := message.Round{Tip: chain.Ref{Height: 1, Hash: chain.Hash{byte(i)}}, Justify: l.epoch.anchor, Open: i == open}
				w := waves.Wave{Stamp: waves.Stamp{Epoch: 1, View: 1, Seq: 1}, Note: round.Note()}
				w.Seal(chain.Hash{}, credulous{}.SignWave)
				m.Headers[i] = w.Header()
			}
			l.Receive(l.view.leader, m)
			if taken := voters <= maxOpenVoters; l.witnesses.caughtLeader() != taken || (len(l.sent) > 0) != taken || (l.blamed(errBadEvidence) == nil) != taken {
				t.Errorf("among %d it sent %d frames, and told of %+v", voters, len(l.sent), l.events)
			}
		}
	}
}

func TestARootCallsTheRollOnlyOnceItWouldRememberLeading(t *testing.T) {
	l := newLone(t, maxSpreading+1, 0)
	calls := func() bool {
		l.roll.tick()
		return slices.ContainsFunc(l.sent, func(frame []byte) bool {
			m, _ := message.Decode(frame)
			w, is := m.(*message.Wave)
			return is && w.Call != nil
		})
	}
	if l.roll.enrol(message.Token{1}); calls() {
		t.Fatal("it called before any sync")
	}
	if l.finish(); !l.saved.led || !calls() {
		t.Errorf("it saved %+v, or never called", l.saved)
	}
}

func TestACopyMovesAnEntryOnlyIfThatIsBuried(t *testing.T) {
	l := newLone(t, 4, 0)
	a, b := (l.epoch.own+1)%4, (l.epoch.own+2)%4
	next, buried := chain.NewEntry([]byte("next")), chain.NewEntry([]byte("buried"))
	for _, from := range []chain.ID{a, b} {
		l.forwarder.onForward(from, &message.Forward{Entry: next})
		l.forwarder.onForward(from, &message.Forward{Entry: buried})
	}
	if first, second := l.pool.entries[next.Hash].queue.source, l.pool.entries[buried.Hash].queue.source; first != a || second != b {
		t.Errorf("they wait in the queues of %d and %d, want %d and %d", first, second, a, b)
	}
}

func TestAnOutlineThatOutlivesItsViewIsBlamedOnItsOwnLeader(t *testing.T) {
	l := newLone(t, 4, 2)
	entries := []chain.Entry{chain.NewEntry(make([]byte, chain.MaxEntryBytes)), chain.NewEntry(make([]byte, chain.MaxEntryBytes-1))}
	block, author := chain.NewBlock(l.blocks.root, 0, entries), l.view.leader
	l.assembler.take(block.Ref(), message.Body{Outline: block.Outline(func(chain.Hash) bool { return true })})
	// A certificate for a rival at its height keeps it through the change of view.
	l.adopt(&chain.Certificate{Ballot: chain.Ballot{Epoch: 1, View: 2, Ladder: chain.Ladder{{Height: 1}}}})
	l.Receive(author, &message.Entries{Entries: entries})
	if blamed := l.blamed(errLargeOutline); l.view.leader == author || !slices.Equal(blamed, []chain.ID{author}) {
		t.Errorf("it blamed %v for an outline of %d, under the leader %d", blamed, author, l.view.leader)
	}
}
