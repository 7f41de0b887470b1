package pages

import (
	"bytes"
	"math/rand/v2"
	"testing"
)

func TestARecentGivesTheEndOfItsLogAndNothingElse(t *testing.T) {
	const size, begun = 3 * recentChunk, 1000
	source := rand.NewChaCha8([32]byte{})
	random, log, r := rand.New(source), make([]byte, begun), newRecent(size, begun)
	for range 30 {
		more := make([]byte, random.IntN([]int{100, recentChunk, 2 * size}[random.IntN(3)]))
		_, _ = source.Read(more)
		r.append(more)
		log = append(log, more...)
		first := max(len(log)-size, begun)
		for _, at := range []int{first - 1, first, first + random.IntN(size), len(log) - 500, len(log) - 499} {
			got := make([]byte, 500)
			if kept := r.read(got, uint64(at)); kept != (at >= first && at+500 <= len(log)) || kept && !bytes.Equal(got, log[at:at+500]) {
				t.Fatalf("at %d of %d: kept is %t, or the bytes are wrong", at, len(log), kept)
			}
		}
	}
}
