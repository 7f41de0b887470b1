package merkle

import (
	"slices"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain"
)

func TestEveryRunOfLeavesGivesItsTreesRootAndNoOther(t *testing.T) {
	var leaves []chain.Hash
	for size := 1; size <= 19; size++ {
		leaves = append(leaves, Leaf([]byte{byte(size)}))
		before, after := make([][]chain.Hash, size), make([][]chain.Hash, size)
		want := Beside(leaves, func(i int, beside []chain.Hash, left int) { before[i], after[i] = beside[:left], beside[left:] })
		if want != Root(leaves) {
			t.Fatalf("%d leaves have two roots", size)
		}
		for first := range size {
			for last := first; last < size; last++ {
				run, beside := leaves[first:last+1], slices.Concat(before[first], after[last])
				if root, fits := RootOfRun(size, first, run, beside); !fits || root != want {
					t.Fatalf("leaves %d to %d of %d do not give the root", first, last, size)
				}
				_, longer := RootOfRun(size, first, run, append(beside, want))
				if moved, fits := RootOfRun(size, first+1, run, beside); longer || fits && moved == want {
					t.Fatalf("leaves %d to %d of %d pass in another place", first, last, size)
				}
			}
		}
	}
}
