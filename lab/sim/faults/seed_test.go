package faults

import (
	"flag"
	"maps"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
)

var (
	seeds     = flag.Uint64("seeds", 2000, "how many seeds to run")
	firstSeed = flag.Uint64("first", 1, "the first of them")
	oneSeed   = flag.Uint64("seed", 0, "run only this seed, and tell its story")
)

const maxFailures = 10

func TestSeeds(t *testing.T) {
	if *oneSeed != 0 {
		if _, err := Run(*oneSeed, t.Output()); err != nil {
			t.Fatal(err)
		}
		return
	}
	count := *seeds
	if testing.Short() {
		count /= 40
	}
	var next, failures atomic.Uint64
	var workers sync.WaitGroup
	var mutex sync.Mutex
	total := map[string]int{}
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for i := next.Add(1) - 1; i < count && failures.Load() < maxFailures; i = next.Add(1) - 1 {
				seen, err := Run(*firstSeed+i, nil)
				if err != nil {
					failures.Add(1)
					t.Errorf("%v\n\treplay: go test ./lab/sim/faults -run TestSeeds -seed %d", err, *firstSeed+i)
				}
				mutex.Lock()
				for kind := range seen {
					total[kind]++
				}
				mutex.Unlock()
			}
		})
	}
	workers.Wait()
	t.Logf("of %d seeds, these many saw each thing: %v", count, total)
	if count < 2000 || t.Failed() {
		return
	}
	wanted := []string{"N = 4", "N = 31", "view change", "revised to repaired", "revised to star", "revised to tree", "evidence", "blame",
		"twins", "partition", "power cut", "full disk", "wipe", "rollback", "forgotten vote", "epoch change", "read", "founded at protocol 1", "founded at protocol 2", "founded at protocol 3", "upgrade",
		"move", "outline", "relay", "fetch of entries", "vote to everyone", "teams", "roll call", "sketch"}
	for _, b := range behaviours {
		wanted = append(wanted, b.name)
	}
	for _, kind := range wanted {
		if total[kind] == 0 {
			t.Errorf("no seed saw %q, only %q", kind, slices.Sorted(maps.Keys(total)))
		}
	}
}

func TestASeedAlwaysTellsTheSameStory(t *testing.T) {
	for seed := uint64(1); seed <= 25; seed++ {
		var first, second strings.Builder
		_, _ = Run(seed, &first)
		_, _ = Run(seed, &second)
		if first.Len() == 0 || first.String() != second.String() {
			t.Fatalf("seed %d told two stories:\n%s\n%s", seed, &first, &second)
		}
	}
}

// In each, an epoch begins under a silent leader, and then only an observer has a write.
func TestAnObserverLearnsOfALaterViewWhileNothingCommits(t *testing.T) {
	for _, seed := range []uint64{37106, 37825} {
		if _, err := Run(seed, nil); err != nil {
			t.Errorf("seed %d: %v", seed, err)
		}
	}
}

func TestSeedsThatOnceFoundAFault(t *testing.T) {
	for seed, what := range map[uint64]string{
		75969: "a span that ends an epoch does not make its sender look slow",
		76501: "an entry that is submitted again is forwarded, though an old round names it",
	} {
		if _, err := Run(seed, nil); err != nil {
			t.Errorf("%s: %v", what, err)
		}
	}
}
