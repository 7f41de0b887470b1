package records

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
)

func TestEachVersionGetsItsOwnMemoInEitherOrder(t *testing.T) {
	db, err := pebble.Open("", &pebble.Options{FS: vfs.NewMem()})
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	random, stored := rand.New(rand.NewPCG(1, 2)), map[uint64]string{}
	for range 40 {
		version := 1 + random.Uint64N(100)
		stored[version] = fmt.Sprint("invoice ", version)
		Set(db, NumberKey(MemoTable, version), []byte(stored[version]))
	}
	for trial := range 200 {
		from, to, falling := 1+random.Uint64N(50), 50+random.Uint64N(60), trial%2 == 1
		var versions []uint64
		for version := from; version <= to; version += 1 + random.Uint64N(4) {
			versions = append(versions, version)
		}
		if falling {
			slices.Reverse(versions)
		}
		err := ScanMemos(Reader{Source: db}, from, to, falling, func(memos *Memos) error {
			for _, version := range versions {
				if got, err := memos.Of(version); got != stored[version] || err != nil {
					return fmt.Errorf("version %d has %q, %w", version, got, err)
				}
			}
			return nil
		})
		if err != nil {
			t.Fatal(versions, err)
		}
	}
}
