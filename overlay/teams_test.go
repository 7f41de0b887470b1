package overlay

import (
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
	"github.com/kauri-ledger/kauri/overlay/topology"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

func TestEachShardReachesEveryoneOnceAndNobodyStandsBeforeTwo(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 5))
	for _, size := range []int{33, 36, 49, 64, 100, 101, 144, 400, 1000} {
		shape := topology.NewShape(size, 0)
		root := newTestNode(t, shape, shape.Root(1), nil)
		root.Entered(bitmap.Of(random.Perm(size)[:size-random.IntN(size/10)]...))
		for range 1 + 200/size {
			shards := root.striper.teamStripe(random.IntN(1<<20), 0).Shards
			teams, relays := root.striper.pickTeams(shards)
			r, err := root.crews.roster(teams, shards)
			if err != nil || len(relays) != shards {
				t.Fatalf("among %d, %d shards got %d relays (%v)", size, shards, len(relays), err)
			}
			// through holds, for each replica, those that its shards have passed.
			through := make([]bitmap.Set, size)
			for shard, relay := range relays {
				var reached bitmap.Set
				var pass func(to int, by ...int)
				pass = func(to int, by ...int) {
					if reached.Has(to) || len(by) > 2 || through[to].Overlaps(bitmap.Of(by...)) || slices.ContainsFunc(by, teams.Spared.Has) {
						t.Fatalf("among %d, shard %d comes to %d by %v, after others by %v", size, shard, to, by, slices.Collect(through[to].All()))
					}
					reached.Add(to)
					through[to] = through[to].Union(bitmap.Of(by...))
					for next := range r.recipients(shard, to) {
						pass(next, append(by[:len(by):len(by)], to)...)
					}
				}
				if pass(relay); reached.Count() != size-1 || reached.Has(root.Self) {
					t.Fatalf("among %d, shard %d reaches %d", size, shard, reached.Count())
				}
			}
		}
	}
}

func TestAViewsFirstVotesDoNotWaitForACrashedChild(t *testing.T) {
	c, shape := newCommittee(t, 21), topology.NewShape(21, 4)
	inner := shape.Plan(1).Inner()[1]
	n, most := newTestNode(t, shape, inner, c), shape.Plan(1).Children(inner)[:3]
	n.Teams = true
	round := func(seq uint64) {
		n.accept(seq)
		n.Aggregate(seq, ballot, c.votes[inner])
		for _, child := range most {
			n.Receive(child, &waves.Votes{Stamp: waves.Stamp{Epoch: 1, View: 1, Seq: seq}, Aggregate: c.aggregate(child)})
		}
	}
	round(1)
	n.wantSentUp("for the first wave", slices.Sorted(slices.Values(append([]int{inner}, most...))))
	round(2)
	n.wantSentUp("for a later one without shards")
}

func TestTeamsThatDoNotFitAreRefused(t *testing.T) {
	for _, teams := range []waves.Teams{{Helpers: 30}, {Helpers: 6, First: 39}, {Helpers: 6, Spared: bitmap.Of(40)}} {
		n := newTestNode(t, topology.NewShape(40, 0), 0, nil)
		w := &waves.Wave{Stamp: waves.Stamp{Epoch: 1, View: 1, Seq: 1}, BulkSize: 1, Stripe: waves.Stripe{Shards: 9, Needed: 8}, Teams: teams}
		if err := n.Accept(w); !errors.Is(err, errBadTeams) {
			t.Errorf("%+v: got %v", teams, err)
		}
	}
}
