package consensus

import (
	"crypto/ed25519"
	"encoding/binary"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/topology"
)

// A lone is one replica, whose peers are played by the test. Its keys take any signature for true.
type lone struct {
	*Replica
	contract.Store
	clock time.Duration
	link  contract.Link
	// only is the one peer that has the link, if it is set.
	only   *chain.ID
	queued []func()
	sent   []sent
	events []report.Event
	saved  contract.VoteState
	// commits holds the number of blocks in each.
	commits []int
}

type sent struct {
	to chain.ID
	message.Message
}

type loneHost struct{ *lone }

// Now moves within an event, as a real clock does and the simulator's does not.
func (h loneHost) Now() time.Duration {
	h.clock += 10 * time.Nanosecond
	return h.clock
}

func (loneHost) Wall() time.Time                           { return time.Unix(0, 0) }
func (h loneHost) Notify(e report.Event)                   { h.events = append(h.events, e) }
func (h loneHost) Run(_ contract.Queue, work, done func()) { h.queued = append(h.queued, work, done) }

func (h loneHost) Link(to chain.ID) contract.Link {
	if h.only != nil && to != *h.only {
		return contract.Link{}
	}
	return h.link
}

func (h loneHost) Send(to chain.ID, _ lanes.Lane, frame []byte) {
	m, _ := message.Decode(frame)
	h.sent = append(h.sent, sent{to, m})
}

func (l *lone) SaveVotes(state []byte, _ []*chain.Block) (err error) {
	l.saved, err = contract.DecodeVoteState(state)
	return err
}

func (*lone) SaveBlocks([]*chain.Block) error                { return nil }
func (*lone) MayEndEpoch([]byte) bool                        { return false }
func (*lone) Execute(*chain.Block) (chain.Checkpoint, error) { return chain.Checkpoint{}, nil }

func (l *lone) Commit(blocks []*chain.Block, _ *chain.Certificate) (*chain.Validators, error) {
	l.commits = append(l.commits, len(blocks))
	return nil, nil
}

type credulous struct {
	contract.Keys
	self chain.Identity
}

type credulousCrypto struct{ credulous }

func (c credulous) Identity() chain.Identity                            { return c.self }
func (credulous) SignWave([]byte) []byte                                { return make([]byte, ed25519.SignatureSize) }
func (credulous) SignVote([]byte) []byte                                { return []byte{1} }
func (credulous) VerifyWave(int, []byte, []byte) bool                   { return true }
func (credulous) Verify([]byte, bitmap.Set, []byte) bool                { return true }
func (c credulousCrypto) Keys(*chain.Validators) (contract.Keys, error) { return c.credulous, nil }

// observer is the place of the one member that is no validator.
const observer = -1

// newLone puts the replica so many places after the leader of view 1. The id after the last validator's is an observer's.
func newLone(t *testing.T, voters, afterLeader int) *lone {
	set := &chain.Validators{Epoch: 1, Observers: []chain.Member{{ID: chain.ID(voters), Identity: chain.Identity{0, 1}}}}
	for id := range chain.ID(voters) {
		set.Voters = append(set.Voters, chain.Member{ID: id, Identity: chain.Identity{byte(id)}})
	}
	l, genesis := &lone{link: contract.Link{Up: true}}, chain.Header{}.Ref()
	crypto := credulousCrypto{credulous{self: set.Observers[0].Identity}}
	if afterLeader != observer {
		crypto.self = set.Voters[(topology.NewShape(voters, 0).Root(1)+afterLeader)%voters].Identity
	}
	state := contract.VoteState{Epoch: 1, View: 1, High: chain.Anchor(1, genesis)}
	var err error
	l.Replica, err = New(Config{Phases: 2, Crypto: crypto, Ledger: l, Store: l}, loneHost{l}, contract.Stored{Validators: set, Anchor: genesis, VoteState: state.Encode()})
	if err != nil {
		t.Fatal(err)
	}
	return l
}

// finish does the work that waits, and all that follows from it.
func (l *lone) finish() {
	for ; len(l.queued) > 0; l.queued = l.queued[1:] {
		l.queued[0]()
	}
}

// pass lets time pass, under a leader that answers.
func (l *lone) pass(d time.Duration) {
	for end := l.clock + d; l.clock < end; l.finish() {
		l.clock += l.TickInterval()
		l.core.HeardWord()
		l.Tick()
	}
}

// endView has all the others complain.
func (l *lone) endView() {
	complaint := &message.Complaint{Epoch: 1, View: l.core.View().Number}
	for _, peer := range l.core.Epoch().Others {
		l.Receive(peer, complaint)
	}
}

// certificate commits a block in view 1. The replica is not among its signers.
func (l *lone) certificate(block chain.Ref) *chain.Certificate {
	c := &chain.Certificate{Ballot: chain.Ballot{Epoch: 1, View: 1, Ladder: chain.Ladder{block, block}, Checkpoint: chain.Checkpoint{}.Digest()}, Signature: []byte{1}}
	for position := range l.core.Epoch().Others {
		c.Signers.Add(position)
	}
	return c
}

// chainOf makes blocks of some size above the last committed one.
func (l *lone) chainOf(count, bytes int) (blocks []*chain.Block) {
	for tip := l.core.Blocks.Root(); len(blocks) < count; tip = blocks[len(blocks)-1].Ref() {
		blocks = append(blocks, chain.NewBlock(tip, 0, []chain.Entry{chain.NewEntry(make([]byte, bytes))}))
	}
	return blocks
}

func (l *lone) submit(size int) chain.Entry {
	entry := chain.NewEntry(binary.BigEndian.AppendUint64(make([]byte, size-8), uint64(l.clock)))
	_ = l.Submit(entry) // It has room.
	return entry
}

func (l *lone) commit(entries ...chain.Entry) {
	block := chain.NewBlock(l.core.Blocks.Root(), 0, entries)
	l.core.Blocks.Offer(block)
	l.core.Adopt(l.certificate(block.Ref()))
	l.step()
	l.finish()
}

// sentOf gives the messages of a type that have been sent, and to whom, and forgets those.
func sentOf[M message.Message](l *lone) (messages []M, to []chain.ID) {
	l.sent = slices.DeleteFunc(l.sent, func(s sent) bool {
		m, is := s.Message.(M)
		if is {
			messages, to = append(messages, m), append(to, s.to)
		}
		return is
	})
	return messages, to
}

func (l *lone) blamed(cause string) (peers []chain.ID) {
	for _, e := range l.events {
		if m, is := e.(report.PeerMisbehaved); is && strings.Contains(m.Err.Error(), cause) {
			peers = append(peers, m.Peer)
		}
	}
	return peers
}
