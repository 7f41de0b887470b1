package prune

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestPruningLagsByAtMostTwoHoldsAndASnapshotGetsOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const step = pinTime / 2
		const hold = uint64(longestHold / step)
		var greedy, honest pins
		var greedyFloor, honestFloor uint64
		for target := uint64(1); target < 10*hold; target++ {
			greedy.Pin(greedyFloor)
			if greedyFloor = max(greedyFloor, greedy.Unpinned(greedyFloor, target)); target-greedyFloor > 2*hold+1 {
				t.Fatalf("pruning is at %d, and should be at %d", greedyFloor, target)
			}
			loading := target >= 3*hold && target < 4*hold
			if loading {
				honest.Pin(3 * hold)
			}
			if honestFloor = max(honestFloor, honest.Unpinned(honestFloor, target)); loading && honestFloor > 3*hold {
				t.Fatalf("a snapshot was pruned after %v", time.Duration(target-3*hold)*step)
			}
			time.Sleep(step)
		}
	})
}
