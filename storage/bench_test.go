package storage

import (
	"fmt"
	"math/rand/v2"
	"syscall"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

func cpuTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage)
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// BenchmarkPuts saves, executes and commits blocks of 1,000 puts of 250 bytes to new
// keys. It counts the whole process's CPU time, so compactions are included.
func BenchmarkPuts(b *testing.B) {
	const perBlock, perEntry = 1000, 100
	f, value := openAt(b, b.TempDir(), Options{}), make([]byte, 218)
	f.Expect("committed", f.Upgrade(2))
	random, began := rand.NewChaCha8([32]byte{}), cpuTime()
	for b.Loop() {
		var entries []chain.Entry
		for range perBlock / perEntry {
			batch := make([]*envelope.Submission, perEntry)
			for i := range batch {
				_, _ = random.Read(value)
				key := fmt.Sprintf("%x", value[:16])
				put := txn.Transaction{Nonce: key[:16], Ops: []txn.Op{{Kind: txn.Put, Key: key, Value: txn.Value{Data: value}}}}
				batch[i], _ = envelope.NewSubmission(f.ledger.Chain(), txn.Request{Transaction: put}, envelope.Bearer{})
			}
			entries = append(entries, f.Gateway(0).Entry(batch...))
		}
		blocks := []*chain.Block{chain.NewBlock(f.head().Ref(), 0, entries)}
		f.Must(f.SaveVotes([]byte("votes"), blocks))
		checkpoint, err := f.ledger.Execute(blocks[0])
		f.Must(err)
		_, err = f.ledger.Commit(blocks, &chain.Certificate{Ballot: chain.Ballot{Ladder: chain.Ladder{blocks[0].Ref()}, Checkpoint: checkpoint.Digest()}})
		f.Must(err)
	}
	puts := float64(f.head().LastVersion())
	b.ReportMetric(float64((cpuTime()-began).Nanoseconds())/1000/puts, "cpu-µs/put")
	b.ReportMetric(float64(f.DiskUsage())/puts, "disk-B/put")
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage)
	b.ReportMetric(float64(usage.Maxrss)/1024, "peak-MiB")
	f.Must(f.Close())
	began = cpuTime()
	f.reopen()
	b.ReportMetric((cpuTime() - began).Seconds(), "restart-cpu-s")
}
