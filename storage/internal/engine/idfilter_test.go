package engine

import (
	"math/rand/v2"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain"
)

func TestAFullFilterSeldomTakesANewIDForAnOldOne(t *testing.T) {
	const words, ids = 1 << 12, idsPerWord << 12
	filter, random := NewIDFilter(ids, 8*words), rand.NewChaCha8([32]byte{})
	var id chain.Hash
	for range ids {
		_, _ = random.Read(id[:])
		if filter.Add(id[:]); filter.Excludes(id) {
			t.Fatal("it excludes an id that it has")
		}
	}
	hits := 0
	for range ids {
		if _, _ = random.Read(id[:]); !filter.Excludes(id) {
			hits++
		}
	}
	if hits > ids/200 {
		t.Errorf("%d of %d new ids were taken for old ones", hits, ids)
	}
}
