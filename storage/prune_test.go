package storage

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/kauri-ledger/kauri/ledger/txn"
)

// pruning gives a ledger that prunes only when the test says so.
func pruning(t *testing.T, disk vfs.FS) fixture {
	f := openAt(t, "/data", Options{FS: disk, Retain: 1})
	f.upkeep.close()
	return f
}

func TestPruningWhatWasJustCommittedMatchesAModel(t *testing.T) {
	for seed := range uint64(2) {
		f := pruning(t, vfs.NewMem())
		m, random := grown(f, seed, 0)
		for floor := uint64(1); floor < 40; floor += 1 + uint64(random.IntN(3)) {
			for f.head().Header.Height <= floor {
				m.grow(f, random)
			}
			f.Must(f.upkeep.pruner.Prune(t.Context(), f.engine(), floor))
			m.checkState(f, floor)
		}
		m.check(f, f.engine().Floor.Load())
		f.audited()
	}
}

func TestPruningTakesTheEarlierLifeOfAKeyThatIsPutAgain(t *testing.T) {
	f := pruning(t, vfs.NewMem())
	f.Commit(f.Put("k", long))
	// So many changes beside it leave no trace of the deletion in the state tree.
	f.change(numbered("other/", 0, 8), []string{"k"})
	f.Commit(f.Put("k", long))
	f.Commit(f.Put("last", "1"))
	if history := itemsOf(t, f.pruneAll().History("k", Span{})); len(history) != 1 || history[0].Version != 3 {
		t.Errorf("it is left with %s", show(history...))
	}
}

func TestPruningLooksUpOnlyTheKeysThatHadAValue(t *testing.T) {
	f := pruning(t, vfs.NewMem())
	const keys = 1000
	write := ofOps(keys, func(n int) txn.Op { return txn.Op{Kind: txn.Put, Key: shortKey(n % keys), Value: storedValue} })
	for round := range 2 {
		s := write(f, 0)
		s.Transaction.Nonce = fmt.Sprint("round", round)
		f.Expect("committed", f.submission(txn.Request{Transaction: s.Transaction}))
		f.Commit(f.Put("last", "1"))
		f.Must(f.engine().Flush())
		f.awaitQuiet()
		if _, blocks := f.cost(func() { f.pruneAll() }); round == 0 && blocks > keys/4 {
			t.Errorf("pruning %d new keys asked for %d blocks", keys, blocks)
		}
	}
	for n := range keys {
		if history := itemsOf(t, f.History(shortKey(n), Span{})); len(history) != 1 || !history[0].Value.Equal(storedValue) {
			t.Fatalf("key %d is left with %s", n, show(history...))
		}
	}
}

func TestTheRoomOfDeletedValuesComesBackOnAnAmpleDisk(t *testing.T) {
	const values = 12
	disk := newSizedDisk()
	f, random := pruning(t, disk), rand.NewChaCha8([32]byte{})
	keys := numbered("large/", 0, values)
	for _, key := range keys {
		value := make([]byte, mib)
		_, _ = random.Read(value)
		f.Commit(f.submission(txn.Request{Transaction: txn.Transaction{Ops: []txn.Op{{Kind: txn.Put, Key: key, Value: txn.Value{Data: value}}}}}))
	}
	f.Commit(f.Put("last", "1"))
	f.pruneAll().Must(f.engine().Flush())
	f.change(nil, keys)
	f.Commit(f.Put("last", "2"))
	// What there is to reclaim must outlive the process.
	f = f.pruneAll().reopen()
	eventually(t, "the tables are small", func() bool {
		f.tidy()
		return f.engine().Metrics().Table.Local.LiveSize < mib
	})
}
