package storage

import (
	"crypto/ed25519"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain/protocol"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage/internal/config"
)

// storedKeys have values that lie in their blocks' bodies, and are numbers.
const storedKeys = 100_000

// A costlyKind makes the nth transaction of a block.
type costlyKind func(f fixture, n int) *envelope.Submission

func shortKey(n int) string { return strconv.FormatInt(int64(n), 36) }

func scatteredKey(n int) string { return shortKey(n * 7919 % storedKeys) }

var storedValue = txn.Value{Data: []byte("1." + strings.Repeat("0", 248))}

func (f fixture) submission(r txn.Request) *envelope.Submission {
	s, err := envelope.NewSubmission(f.ledger.Chain(), r, envelope.Bearer{})
	f.Must(err)
	return s
}

var deleteNothing = []txn.Op{{Kind: txn.Delete, Key: "-"}}

func ofOps(count int, op func(n int) txn.Op) costlyKind {
	return func(f fixture, n int) *envelope.Submission {
		var t txn.Transaction
		for i := range count {
			t.Ops = append(t.Ops, op(n*count+i))
		}
		return f.submission(txn.Request{Transaction: t})
	}
}

func ofConditions(condition func(key string) txn.Condition) costlyKind {
	return func(f fixture, n int) *envelope.Submission {
		t := txn.Transaction{Ops: deleteNothing}
		for i := range txn.MaxConditions {
			t.If = append(t.If, condition(scatteredKey(n*txn.MaxConditions+i)))
		}
		return f.submission(txn.Request{Transaction: t})
	}
}

func ofBadSignatures(count, padding int) costlyKind {
	return func(f fixture, n int) *envelope.Submission {
		signed := &txn.Signed{Account: "nobody", Payload: []byte(f.Ops(`{"op":"put","key":"k","value":[%s0]}`, strings.Repeat("0,", padding/2)))}
		for i := range count {
			key := ledgertest.Key(shortKey(n*count + i))
			signed.Signatures = append(signed.Signatures, txn.Signature{Key: txn.Ed25519Key(key[32:]), Signature: [64]byte(ed25519.Sign(key, nil))})
		}
		t, err := signed.Transaction()
		f.Must(err)
		return f.submission(txn.Request{Transaction: t, Signed: signed})
	}
}

var costlyKinds = map[string]costlyKind{
	"exists": ofConditions(func(key string) txn.Condition { return txn.Condition{Key: key, Test: txn.TestExists, Exists: true} }),
	"versions": ofConditions(func(key string) txn.Condition {
		n, _ := strconv.ParseUint(key, 36, 64)
		return txn.Condition{Key: key, Test: txn.TestVersion, Version: 1 + n/txn.MaxOps}
	}),
	"values": ofConditions(func(key string) txn.Condition {
		return txn.Condition{Key: key, Test: txn.TestValue, Value: storedValue}
	}),
	"tiny puts":         ofOps(txn.MaxOps, func(n int) txn.Op { return txn.Op{Kind: txn.Put, Key: shortKey(storedKeys + n)} }),
	"deletes":           ofOps(txn.MaxOps, func(n int) txn.Op { return txn.Op{Kind: txn.Delete, Key: scatteredKey(n)} }),
	"adds":              ofOps(txn.MaxOps, func(n int) txn.Op { return txn.Op{Kind: txn.Add, Key: scatteredKey(n), Amount: "1"} }),
	"tiny transactions": ofOps(1, func(n int) txn.Op { return txn.Op{Kind: txn.Put, Key: shortKey(storedKeys + n)} }),
	"plain puts":        ofOps(1, func(n int) txn.Op { return txn.Op{Kind: txn.Put, Key: scatteredKey(n), Value: storedValue} }),
	"bad signatures":    ofBadSignatures(txn.MaxSignatures, 0),
	"large payloads":    ofBadSignatures(16, 250<<10),
	"account keys": func(f fixture, n int) *envelope.Submission {
		account := txn.Account{Name: shortKey(n)}
		for i := range txn.MaxListItems {
			account.Keys = append(account.Keys, ledgertest.Public(shortKey(i)))
		}
		return f.Admin(`{"op":"put_account","account":%s}`, account.AppendJSON(nil))
	},
}

// fill makes the next block, as large as its bytes and the test allow.
func (f fixture) fill(kind costlyKind, fits func(chain.Work) bool) *chain.Block {
	var entries []chain.Entry
	var batch []*envelope.Submission
	var work chain.Work
	for n, size := 0, 0; ; n++ {
		s := kind(f, n)
		size, work = size+s.Size(), work.Plus(s.Work())
		full := size > chain.MaxBlockBytes || !fits(work)
		if full || len(batch) == 100 {
			entries, batch = append(entries, f.Gateway(0).Entry(batch...)), nil
		}
		if batch = append(batch, s); full {
			return chain.NewBlock(f.head().Ref(), 0, entries)
		}
	}
}

// BenchmarkFullBlock gives the processor time to execute and commit the fullest block of each
// kind, within the limit on work and within that on bytes alone. The weights follow from it.
// With -benchtime 1x -cpu 1 on an AMD EPYC, the first took 150 to 390 ms, and the second 1.5 to 6.3 s.
func BenchmarkFullBlock(b *testing.B) {
	for name, kind := range costlyKinds {
		for _, limit := range []string{"work", "bytes"} {
			b.Run(name+"/"+limit, func(b *testing.B) {
				for b.Loop() {
					// The tree's share keeps no page in memory, as on a large ledger.
					f := openAt(b, b.TempDir(), Options{Shares: config.Shares{Tree: 4 << 20, IDs: 8 << 20, Cache: 32 << 20}})
					stored := ofOps(txn.MaxOps, func(n int) txn.Op { return txn.Op{Kind: txn.Put, Key: shortKey(n), Value: storedValue} })
					for n := range storedKeys / txn.MaxOps {
						f.Commit(stored(f, n))
					}
					if limit == "work" {
						f.Expect("committed", f.Upgrade(2))
					}
					f.tidy()
					f.Must(f.engine().Flush())
					f.measure(b, f.fill(kind, func(work chain.Work) bool { return limit == "bytes" || work.Fits() }))
				}
			})
		}
	}
}

func (f fixture) measure(b *testing.B, block *chain.Block) {
	var before, after runtime.MemStats
	var work chain.Work
	runtime.GC()
	runtime.ReadMemStats(&before)
	began := cpuTime()
	for _, entry := range block.Entries {
		work = work.Plus(envelope.Work(entry, protocol.Newest))
	}
	weighed := cpuTime()
	certificate := f.Certify(block)
	executed := cpuTime()
	runtime.GC()
	runtime.ReadMemStats(&after)
	resumed := cpuTime()
	_, err := f.ledger.Commit([]*chain.Block{block}, certificate)
	f.Must(err)
	took := executed - weighed + cpuTime() - resumed
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(took.Seconds()*1000, "cpu-ms")
	b.ReportMetric((weighed-began).Seconds()*1000, "weighing-ms")
	b.ReportMetric(float64(work.Total())/1e6, "Mwork")
	b.ReportMetric((float64(after.HeapAlloc)-float64(before.HeapAlloc))/1e6, "kept-MB")
}
