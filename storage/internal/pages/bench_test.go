package pages

import (
	"encoding/binary"
	"log/slog"
	"math/rand/v2"
	"syscall"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/statetree"
	"github.com/kauri-ledger/kauri/storage/internal/config"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
)

type noDatabase struct{ Database }

func (noDatabase) Sync() error             { return nil }
func (noDatabase) DropLeaves(uint64) error { return nil }

func cpuMicroseconds() float64 {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage)
	return float64(usage.Utime.Nano()+usage.Stime.Nano()) / 1000
}

// BenchmarkTwentyMillionToScale imitates the tree of a ledger that grows from 17 to 20 million keys on the default budget.
// The keys, the budget, the blocks and the time between saves are each a sixteenth of that. Run it with -benchtime 1x.
func BenchmarkTwentyMillionToScale(b *testing.B) {
	const scale = 16
	must := func(err error) {
		if err != nil {
			b.Fatal(err)
		}
	}
	random := rand.NewChaCha8([32]byte{})
	fresh := func(count int) []statetree.Leaf {
		leaves := make([]statetree.Leaf, count)
		for i := range leaves {
			binary.BigEndian.PutUint64(leaves[i].Path[:], random.Uint64())
			leaves[i].Digest = chain.Hash{1}
		}
		return leaves
	}
	for b.Loop() {
		o := config.Options{Logger: slog.New(slog.DiscardHandler)}.WithDefaults()
		o.Shares.Tree, o.SaveTreeAfter, o.PageSlack = o.Shares.Tree/scale, o.SaveTreeAfter/scale, o.PageSlack/scale
		t := New(diskio.Folder{FS: o.FS, Dir: b.TempDir()}.Sub(FolderName), o)
		must(t.pageIfRoom())
		must(t.Load(fresh(14_000_000 / scale)))
		grow := func(keys int) {
			for block := 1000 / scale; keys > 0; keys -= block {
				v, err := t.Update(fresh(block))
				must(err)
				must(t.Commit(v))
				t.Unsaved.Add(int64(block))
				must(t.PersistIfDue(b.Context(), noDatabase{}, 0))
			}
		}
		grow(3_000_000 / scale)
		const measured = 3_000_000 / scale
		began := cpuMicroseconds()
		_, before := t.log.Load().extent()
		grow(measured)
		_, after := t.log.Load().extent()
		b.ReportMetric((cpuMicroseconds()-began)/measured, "cpu-µs/put")
		b.ReportMetric(float64(after-before)/measured, "written-B/put")
		must(t.Close())
	}
}
