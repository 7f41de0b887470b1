package storage

import (
	"fmt"
	"io"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage/internal/records"
	"github.com/kauri-ledger/kauri/storage/internal/snapshot"
)

var largeValue = strings.Repeat("x", txn.MaxValueBytes-2)

// cost counts the bytes that work allocates, and the blocks that it asks Pebble for.
func (f fixture) cost(work func()) (allocated uint64, blocks int64) {
	if testing.Short() {
		f.T.Skip("under the race detector Pebble keeps its blocks on the heap, where they would be counted")
	}
	f.upkeep.running.Lock()
	defer f.upkeep.running.Unlock()
	f.Must(f.engine().GrowFilter(f.T.Context(), 0)) // Or each new id is looked up too.
	asked := func() int64 {
		cache := f.engine().Metrics().BlockCache
		return cache.Hits + cache.Misses
	}
	var before, after runtime.MemStats
	blocks = asked()
	runtime.ReadMemStats(&before)
	work()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc, asked() - blocks
}

// awaitQuiet stops upkeep, and waits for the work that Pebble does after a flush. Either would be counted as a read's.
func (f fixture) awaitQuiet() {
	for f.upkeep.close(); ; time.Sleep(time.Millisecond) {
		m := f.engine().Metrics()
		if m.Compact.NumInProgress+m.Flush.NumInProgress+m.Table.PendingStatsCollectionCount == 0 && m.Table.InitialStatsCollectionComplete {
			return
		}
	}
}

func (f fixture) pruneAll() fixture {
	f.Must(f.upkeep.pruner.Prune(f.T.Context(), f.engine(), f.head().Header.Height-1))
	return f
}

// withoutBodies gives each way in which a replica comes to hold values in their keys' records.
var withoutBodies = map[string]func(fixture) fixture{
	"pruned": fixture.pruneAll,
	"pruned and restarted": func(f fixture) fixture {
		f = f.pruneAll().reopen()
		f.Must(f.upkeep.tidy(f.T.Context()))
		return f
	},
	"loaded from a snapshot": func(source fixture) fixture {
		f := inMemory(source.T)
		loader := f.newLoader()
		source.serve(loader, snapshot.StageDone)
		f.Must(loader.Install())
		for range source.head().LastVersion() {
			f.Put("k", "") // Passes over a nonce that the source used.
		}
		return f
	},
}

func TestASmallTransactionNeverLoadsALargeValue(t *testing.T) {
	for name, dropBodies := range withoutBodies {
		t.Run(name, func(t *testing.T) {
			f := inMemory(t)
			version := f.Expect("committed", f.Put("large", largeValue)).Version
			f.Commit(f.Put("shrunk", largeValue))
			f.Commit(f.Put("last", "1"))
			f = dropBodies(f)
			f.Must(f.engine().Flush())
			f.Commit(f.Put("shrunk", "5"))
			conditional := func(condition string) string {
				return `{"if":[` + condition + strings.Repeat(","+condition, 99) + `],"ops":[{"op":"delete","key":"absent"}]}`
			}
			for transaction, want := range map[string]txn.Failure{
				conditional(`{"key":"large","exists":true}`):                       0,
				conditional(fmt.Sprintf(`{"key":"large","version":%d}`, version)):  0,
				conditional(`{"key":"large","value":"x"}`):                         txn.ConditionFailed,
				conditional(`{"key":"shrunk","value":"5"}`):                        0,
				`{"ops":[{"op":"add","key":"large","amount":1}]}`:                  txn.NotANumber,
				`{"ops":[{"op":"add","key":"shrunk","amount":0,"min":5,"max":5}]}`: 0,
			} {
				// Pebble's own work after the flush is counted too. That ends, where a transaction's cost would recur.
				for tries := 1; ; tries++ {
					submission := f.Plain(transaction)
					block := f.Chain.Block(f.head().Ref(), submission)
					allocated, blocks := f.cost(func() {
						_, err := f.ledger.Execute(block)
						f.Must(err)
					})
					f.CommitBlocks(block)
					if receipt, err := f.Receipt(submission.ID); err != nil || receipt.Failure != want {
						t.Fatalf("%.60s ended in %v (%v), want %v", transaction, receipt.Failure, err, want)
					}
					if allocated <= txn.MaxValueBytes/2 && blocks == 0 {
						break
					} else if tries == 50 {
						t.Fatalf("%.60s allocated %d bytes, and asked for %d blocks", transaction, allocated, blocks)
					}
				}
			}
		})
	}
}

func TestConditionsFollowAKeyThatWasOnceLarge(t *testing.T) {
	for name, dropBodies := range withoutBodies {
		t.Run(name, func(t *testing.T) {
			f := inMemory(t)
			f.Commit(f.Put("k", largeValue))
			f.Commit(f.Put("last", "1"))
			f = dropBodies(f)
			expect := func(verdict, test string, argument any) {
				t.Helper()
				f.Expect(verdict, f.Plain(fmt.Sprintf(`{"if":[{"key":"k",%q:%#v}],"ops":[{"op":"delete","key":"absent"}]}`, test, argument)))
			}
			previous := largeValue
			expect("committed", "value", previous)
			for _, size := range []int{0, 256, 257, 1, 20_000} {
				value := strings.Repeat("y", size)
				version := int(f.Expect("committed", f.Put("k", value)).Version)
				f.pruneAll()
				expect("committed", "version", version)
				expect("committed", "value", value)
				expect("condition_failed 0", "value", previous)
				if previous = value; size == 1 {
					f.Commit(f.Plain(`{"ops":[{"op":"delete","key":"k"}]}`))
					expect("committed", "version", 0)
					expect("condition_failed 0", "value", value)
				}
			}
		})
	}
}

func TestReadsDoNotPayForLargeValuesThatTheyPassBy(t *testing.T) {
	for name, dropBodies := range withoutBodies {
		t.Run(name, func(t *testing.T) {
			f := inMemory(t)
			for _, key := range []string{"a", "b"} {
				f.Commit(f.Put(key, long), f.Put(key+"/large", largeValue))
			}
			f.Commit(f.Put("last", "1"))
			f = dropBodies(f)
			f.Must(f.engine().Flush())
			f.Commit(f.Put("b/large", "small"))
			f.awaitQuiet()
			height, cached := f.head().Header.Height, f.engine().Metrics().BlockCache.Size
			if _, err := f.Get("a", height); err != nil {
				t.Fatal(err)
			}
			if loaded := f.engine().Metrics().BlockCache.Size - cached; loaded > txn.MaxValueBytes/2 {
				t.Errorf("reading the neighbour of a large value loaded %d bytes", loaded)
			}
			var items []txn.Item
			if allocated, _ := f.cost(func() { items = collect(t, f.Select(txn.Selection{Prefix: "b"}, height, nil)) }); len(items) != 2 || allocated > txn.MaxValueBytes/2 {
				t.Errorf("a list of %d small values allocated %d bytes", len(items), allocated)
			}
		})
	}
}

// A countingSource counts the records that are looked up one at a time.
type countingSource struct {
	pebble.Reader
	gets int
}

func (s *countingSource) Get(key []byte) ([]byte, io.Closer, error) {
	s.gets++
	return s.Reader.Get(key)
}

func TestAScanAndAnAuditDoNotLookUpEachRecord(t *testing.T) {
	const blocks, each = 4, 500
	f := inMemory(t)
	for block := range blocks {
		var puts []*envelope.Submission
		for _, key := range numbered("k", block*each, each) {
			puts = append(puts, f.Put(key, long))
		}
		f.Commit(puts...)
	}
	f.Must(f.engine().Flush())
	f.awaitQuiet()

	r, read := f.engine().Live(), 0
	source := &countingSource{Reader: r.Source}
	r.Source = source
	from, to := records.Bounds("k", "")
	f.Must(r.Items(from, to, records.Newest, func(txn.Item) error {
		read++
		return nil
	}))
	if read != blocks*each || source.gets > read/20 {
		t.Errorf("a scan of %d values looked up %d records", read, source.gets)
	}
	if _, asked := f.cost(func() { f.audited() }); asked > blocks*each/2 {
		t.Errorf("an audit of %d transactions asked for %d blocks", blocks*each, asked)
	}
}

func TestTablesOfBlocksLeaveLevelZeroWithoutBeingRewritten(t *testing.T) {
	f := inMemory(t)
	f.upkeep.close()
	for range 2 {
		for range 5 {
			f.Commit(f.Put("large", largeValue))
		}
		f.Must(f.engine().Flush())
	}
	f.tidy()
	var moved, rewritten uint64
	for _, level := range f.engine().Metrics().Levels {
		moved, rewritten = moved+level.TableBytesMoved, rewritten+level.TableBytesCompacted
	}
	if moved < 8*txn.MaxValueBytes || rewritten > txn.MaxValueBytes {
		t.Errorf("%d bytes were moved, and %d rewritten", moved, rewritten)
	}
}
