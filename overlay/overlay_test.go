package overlay

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/multisig"
	"github.com/kauri-ledger/kauri/overlay/topology"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

const (
	testPatience = 100 * time.Millisecond
	testSilence  = time.Second
)

// A testNode is one overlay with a host that records what it does.
type testNode struct {
	*Overlay
	t           *testing.T
	now         time.Duration
	sent        map[int][]waves.Message
	collected   []multisig.Aggregate
	reassembled [][]byte
	blamed      []int
	distances   topology.Map
}

func newTestNode(t *testing.T, shape *topology.Shape, self int, scheme multisig.Scheme) *testNode {
	n := &testNode{t: t, sent: map[int][]waves.Message{}}
	n.Overlay = New(Config{
		Epoch: 1, View: 1, Shape: shape, Self: self, Quorum: shape.Size() - (shape.Size()-1)/3, Scheme: scheme,
		Sign: func([]byte) []byte { return make([]byte, 64) }, Striping: true, Coder: waves.ReedSolomon{}, Silence: testSilence,
	}, n)
	return n
}

func (n *testNode) Now() time.Duration                       { return n.now }
func (n *testNode) Direct() bool                             { return false }
func (n *testNode) Map() topology.Map                        { return n.distances }
func (n *testNode) Lagging(int) bool                         { return false }
func (n *testNode) Reachable(int) bool                       { return true }
func (n *testNode) Compute(work, done func())                { work(); done() }
func (n *testNode) Patience(int) time.Duration               { return testPatience }
func (n *testNode) Collected(_ uint64, a multisig.Aggregate) { n.collected = append(n.collected, a) }
func (n *testNode) Reassembled(_ *waves.Wave, bulk []byte) {
	n.reassembled = append(n.reassembled, bulk)
}
func (n *testNode) Barred(int, string)           {}
func (n *testNode) Revised(*topology.Tree)       {}
func (n *testNode) Misbehaved(peer int, _ error) { n.blamed = append(n.blamed, peer) }

func (n *testNode) Send(to int, _ lanes.Lane, frame []byte) {
	m, err := waves.Decode(frame)
	if err != nil {
		n.t.Fatal(err)
	}
	n.sent[to] = append(n.sent[to], m)
}

func (n *testNode) pass(d time.Duration) {
	n.now += d
	n.Tick()
}

func (n *testNode) accept(seq uint64) {
	w := &waves.Wave{Stamp: waves.Stamp{Epoch: 1, View: 1, Seq: seq}}
	w.Seal(n.Chain, n.Sign)
	if err := n.Accept(w); err != nil {
		n.t.Fatal(err)
	}
}

// wantSentUp checks the signers of each aggregate sent to the root since the last call.
func (n *testNode) wantSentUp(when string, want ...[]int) {
	n.t.Helper()
	var got [][]int
	for _, m := range n.sent[n.plan.Root()] {
		got = append(got, slices.Collect(m.(*waves.Votes).Signers.All()))
	}
	if delete(n.sent, n.plan.Root()); !slices.EqualFunc(got, want, slices.Equal) {
		n.t.Fatalf("%s: sent up %v, want %v", when, got, want)
	}
}

// In view 1 of 7 replicas, the root is 3, and 4 is the parent of 0 and 1.
func TestImpatientChannels(t *testing.T) {
	c := newCommittee(t, 7)
	n := newTestNode(t, topology.NewShape(7, 2), 4, c)
	round := func(seq uint64, children ...int) {
		n.accept(seq)
		n.Aggregate(seq, ballot, c.votes[4])
		for _, child := range children {
			n.Receive(child, &waves.Votes{Stamp: waves.Stamp{Epoch: 1, View: 1, Seq: seq}, Aggregate: c.aggregate(child)})
		}
	}
	round(1, 0)
	n.pass(testPatience - 1)
	n.wantSentUp("before the deadline")
	n.pass(1)
	n.wantSentUp("at the deadline", []int{0, 4})
	n.Receive(1, &waves.Votes{Stamp: waves.Stamp{Epoch: 1, View: 1, Seq: 1}, Aggregate: c.aggregate(1)})
	n.wantSentUp("after a late vote", []int{0, 1, 4})

	round(2, 0)
	n.wantSentUp("with a child known to be late", []int{0, 4})
	n.Receive(1, &waves.Votes{Stamp: waves.Stamp{Epoch: 1, View: 1, Seq: 2}, Aggregate: c.aggregate(1)})
	n.wantSentUp("when it answers in time", []int{0, 1, 4})
	round(3, 0)
	n.wantSentUp("once it is waited for again")
}

func TestABadChildIsFoundAndRemembered(t *testing.T) {
	c := newCommittee(t, 7)
	for name, votes := range map[string]multisig.Aggregate{"forged": {Signers: bitmap.Of(1), Signature: c.votes[0]}, "from outside its subtree": c.aggregate(1, 2)} {
		n := newTestNode(t, topology.NewShape(7, 2), 4, c)
		for seq := uint64(1); seq <= 2; seq++ {
			n.Receive(1, &waves.Votes{Stamp: waves.Stamp{Epoch: 1, View: 1, Seq: seq}, Aggregate: votes}) // It overtakes the wave.
			n.accept(seq)
			n.Aggregate(seq, ballot, c.votes[4])
			n.Receive(0, &waves.Votes{Stamp: waves.Stamp{Epoch: 1, View: 1, Seq: seq}, Aggregate: c.aggregate(0)})
			n.wantSentUp(name, []int{0, 4})
		}
		if !slices.Equal(n.blamed, []int{1}) {
			t.Errorf("%s: blamed %v", name, n.blamed)
		}
	}
}

func TestTheRootActsOnTheFirstQuorum(t *testing.T) {
	c := newCommittee(t, 7)
	root := newTestNode(t, topology.NewShape(7, 2), 3, c)
	seq := root.Disseminate(nil, nil)
	root.Aggregate(seq, ballot, c.votes[3])
	for i, step := range []struct {
		from      int
		signers   []int
		collected int
	}{{4, []int{0, 4}, 0}, {4, []int{0, 4}, 0}, {2, []int{2}, 0}, {5, []int{5}, 0}, {4, []int{0, 1, 4}, 1}, {5, []int{2, 5, 6}, 1}} {
		if root.Receive(step.from, &waves.Votes{Stamp: waves.Stamp{Epoch: 1, View: 1, Seq: seq}, Aggregate: c.aggregate(step.signers...)}); len(root.collected) != step.collected {
			t.Fatalf("after step %d the root has collected %v", i, root.collected)
		}
	}
	if got := root.collected[0]; got.Signers.Count() != 5 || !c.Verify(ballot, got.Signers, got.Signature) {
		t.Errorf("collected %v", got)
	}
}

func TestStripesSurviveMissingAndCorruptShards(t *testing.T) {
	shape, random := topology.NewShape(31, 5), rand.New(rand.NewPCG(4, 4))
	for range 20 {
		bulk := make([]byte, MinStripedBytes+random.IntN(200_000))
		for i := range bulk {
			bulk[i] = byte(random.Uint32())
		}
		root := newTestNode(t, shape, shape.Root(1), nil)
		root.Disseminate(nil, bulk)
		wave := root.sent[root.tree.Children(root.Self)[0]][0].(*waves.Wave)
		var shards []*waves.Shard
		for relay := range shape.Size() {
			for _, m := range root.sent[relay] {
				if shard, ok := m.(*waves.Shard); ok {
					shards = append(shards, shard)
				}
			}
		}
		random.Shuffle(len(shards), func(i, j int) { shards[i], shards[j] = shards[j], shards[i] })

		n := newTestNode(t, shape, 30, nil)
		corrupt := bytes.Clone(shards[0].Frame())
		corrupt[100] ^= 1
		m, _ := waves.Decode(corrupt)
		n.Receive(2, m)
		if err := n.Accept(wave); err != nil {
			t.Fatal(err)
		}
		for _, shard := range shards[:wave.Stripe.Needed] {
			if len(n.reassembled) > 0 {
				t.Fatal("reassembled from too few shards")
			}
			n.Receive(1, shard)
			n.Receive(1, shard)
		}
		if len(n.reassembled) != 1 || !bytes.Equal(n.reassembled[0], bulk) || !slices.Equal(n.blamed, []int{2}) || n.shardBytes != 0 || len(n.sent) != 0 {
			t.Fatalf("reassembled %d, blamed %v, holds %d bytes, sent to %d", len(n.reassembled), n.blamed, n.shardBytes, len(n.sent))
		}
		n.Receive(root.Self, shards[1])
		n.Receive(root.Self, shards[2])
		if len(n.sent) != shape.Size()-2 || len(n.sent[0]) != 1 {
			t.Fatalf("as a relay it sent to %d peers, %d shards each", len(n.sent), len(n.sent[0]))
		}
	}
}

func TestMemoryIsBounded(t *testing.T) {
	n := newTestNode(t, topology.NewShape(7, 2), 4, nil)
	for seq := uint64(1); seq < 5000; seq++ {
		for range 10 {
			n.Receive(0, &waves.Votes{Stamp: waves.Stamp{Epoch: 1, View: 1, Seq: seq + 200}, Aggregate: multisig.Aggregate{Signers: bitmap.Of(0), Signature: make([]byte, 60<<10)}})
		}
		n.accept(seq * seq / 100)
		if len(n.waves) > window || n.early.used[0] > earlyBytes/7 {
			t.Fatalf("it holds %d waves and %d early bytes", len(n.waves), n.early.used[0])
		}
	}
}
