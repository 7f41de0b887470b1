package overlay

import (
	"math/big"
	"slices"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/topology"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

const nobody = -1

// newLargeRoot gives the root of 100, which has heard from them all.
func newLargeRoot(t *testing.T, firstGrade int, secret byte) *testNode {
	shape := topology.NewShape(100, 10)
	n := newTestNode(t, shape, shape.Root(1), nil)
	config := n.Config
	config.Teams, config.Previous, config.Secret = true, &Overlay{latestGrade: firstGrade}, func() []byte { return []byte{secret} }
	n.Overlay = New(config, n)
	n.reportFor(time.Millisecond, nobody)
	return n
}

// sendBulk gives the wave that the root makes of so many bytes, and its relays.
func (n *testNode) sendBulk(size int) (w *waves.Wave, relays []int) {
	clear(n.sent)
	n.Disseminate(nil, make([]byte, size))
	for position := range n.Shape.Size() {
		for _, m := range n.sent[position] {
			if wave, is := m.(*waves.Wave); is {
				w = wave
			} else {
				relays = append(relays, position)
			}
		}
	}
	return w, relays
}

// wantGrade checks the grade of the root's next stripe, as a follower tells it.
func (n *testNode) wantGrade(when string, want int) *waves.Wave {
	n.t.Helper()
	w, _ := n.sendBulk(100 << 10)
	follower := newTestNode(n.t, n.Shape, n.Shape.Root(2), nil)
	follower.Teams = true
	if err := follower.Accept(w); err != nil || w.Stripe.Shards == 0 || follower.latestGrade != want {
		n.t.Fatalf("%s: the stripe is %d of %d, of grade %d (%v)", when, w.Stripe.Needed, w.Stripe.Shards, follower.latestGrade, err)
	}
	return w
}

func TestTheMostParitySeldomFallsToTheFaulty(t *testing.T) {
	choose := func(n, k int) *big.Int { return new(big.Int).Binomial(int64(n), int64(k)) }
	for voters := 33; voters <= 1000; voters += 1 + voters/16 {
		for _, candidates := range []int{voters - 1, voters - voters/16} {
			s, f, failing := sureStripe(min(waves.MaxShards, candidates), candidates, voters), chain.Faults(voters), new(big.Int)
			for faulty := s.Shards - s.Needed + 1; faulty <= min(s.Shards, f); faulty++ {
				failing.Add(failing, new(big.Int).Mul(choose(f, faulty), choose(candidates-f, s.Shards-faulty)))
			}
			// Half of the shards are always needed, which is too few to spare where very many are left out.
			odds, _ := new(big.Rat).SetFrac(failing, choose(candidates, s.Shards)).Float64()
			if odds > 0.005 && 2*s.Needed > s.Shards || odds > 0.02 || s.Shards == candidates && s.Needed != candidates-f {
				t.Errorf("with %d candidates of %d, %d of %d shards fail with odds of %.4f", candidates, voters, s.Needed, s.Shards, odds)
			}
		}
	}
}

func TestALargeNetworkGivesUpStripesLast(t *testing.T) {
	root := newLargeRoot(t, 0, 0)
	root.Stalled(root.wantGrade("at first", 0).Seq)
	root.Stalled(root.wantGrade("after a stall", 1).Seq)
	if w, _ := root.sendBulk(4 << 10); !root.tree.Revision().Star || w.Stripe.Shards != waves.MaxShards {
		t.Fatalf("after two stalls the tree is %+v, and a small block has %d shards", root.tree.Revision(), w.Stripe.Shards)
	}
	root.Stalled(root.wantGrade("after two", lastGrade).Seq)
	root.Stalled(root.wantGrade("after three", lastGrade).Seq)
	if w, _ := root.sendBulk(100 << 10); w.Stripe.Shards > 0 {
		t.Error("it never falls back to plain waves")
	}
}

func TestParityEasesByDegreesAndEverMoreSeldom(t *testing.T) {
	root := newLargeRoot(t, lastGrade, 0)
	root.wantGrade("as the last view left it", lastGrade)
	held := func() (d time.Duration) {
		for ; root.striper.grade() == lastGrade; d += testSilence {
			root.reportFor(testSilence, nobody)
		}
		return d
	}
	var last time.Duration
	for range 3 {
		d := held()
		if d < 2*last || d == 0 {
			t.Fatalf("the most parity lasts %s, after %s the time before", d, last)
		}
		last = d
		root.Stalled(root.wantGrade("on trial", 1).Seq)
		root.Progressed()
	}
	held()
	root.reportFor(firstSlowBackoff*testSilence, nobody)
	root.wantGrade("once the relays are well", 0)
}

func TestATreeThatStallsAtOnceAfterAStarCostsNoParity(t *testing.T) {
	root := newLargeRoot(t, 0, 0)
	root.Disseminate(nil, nil)
	root.health.backOff(&root.health.star)
	root.reportFor(testSilence, nobody)
	root.reportFor(firstBackoff*testSilence, nobody)
	if root.tree.Revision().Star {
		t.Fatal("the tree is not tried again")
	}
	root.Stalled(root.wantGrade("in the tree", 0).Seq)
	if root.wantGrade("after its stall", 0); !root.tree.Revision().Star {
		t.Error("the root waits for a second stall")
	}
	if w, _ := root.sendBulk(4 << 10); w.Teams.Helpers > 0 {
		t.Error("a small block in the star depends on teams")
	}
}

func TestTheFaultyCannotChooseTheRelaysOfTheMostParity(t *testing.T) {
	root := newLargeRoot(t, lastGrade, 1)
	_, first := root.sendBulk(100 << 10)
	if _, other := newLargeRoot(t, lastGrade, 2).sendBulk(100 << 10); slices.Equal(first, other) {
		t.Error("the relays do not depend on the root's secret")
	}
	for position := range root.Shape.Size() {
		root.Heard(position, waves.Report{CutOff: position >= chain.Faults(root.Shape.Size())})
	}
	if _, relays := root.sendBulk(100 << 10); len(relays) != waves.MaxShards {
		t.Errorf("where the correct replicas are kept waiting, there are %d relays", len(relays))
	}
}

func TestASmallLastBlockDoesNotHideThatStripesFail(t *testing.T) {
	root := newLargeRoot(t, 0, 0)
	root.Stalled(root.wantGrade("at first", 0).Seq)
	root.sendBulk(100 << 10)
	root.Stalled(root.Disseminate(nil, []byte("small")))
	root.Progressed()
	root.wantGrade("after two stalls", lastGrade)
}

func TestASmallNetworksParityOutlastsThePlainTree(t *testing.T) {
	shape := topology.NewShape(31, 5)
	root := newTestNode(t, shape, shape.Root(1), nil)
	for stall := range 8 {
		w, _ := root.sendBulk(100 << 10)
		for ; w.Stripe.Shards == 0; w, _ = root.sendBulk(100 << 10) {
			root.reportFor(testSilence, nobody)
		}
		if stall >= lastGrade && 2*w.Stripe.Needed > w.Stripe.Shards {
			t.Fatalf("after %d stalls, %d of %d shards are needed", stall, w.Stripe.Needed, w.Stripe.Shards)
		}
		root.Stalled(w.Seq)
		root.Progressed()
	}
}
