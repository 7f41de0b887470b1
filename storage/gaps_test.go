package storage

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/cockroachdb/pebble/v2"

	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage/internal/records"
)

// change commits one block that puts some keys, and then deletes some.
func (f fixture) change(puts, deletes []string) {
	var ops []txn.Op
	for _, key := range puts {
		ops = append(ops, txn.Op{Kind: txn.Put, Key: key, Value: txn.Value{Data: []byte("1")}})
	}
	for _, key := range deletes {
		ops = append(ops, txn.Op{Kind: txn.Delete, Key: key})
	}
	f.Expect("committed", f.submission(txn.Request{Transaction: txn.Transaction{Nonce: fmt.Sprint("change", f.head().LastVersion()), Ops: ops}}))
}

func numbered(prefix string, from, count int) (keys []string) {
	for i := range count {
		keys = append(keys, fmt.Sprintf("%s%06d", prefix, from+i))
	}
	return keys
}

// finishJobs puts and deletes so many thousands of keys under a prefix.
func (f fixture) finishJobs(prefix string, thousands int) {
	for i := range thousands {
		keys := numbered(prefix, 1000*i, 1000)
		f.change(keys, nil)
		f.change(nil, keys)
	}
}

// A countedView keeps its last iterator, whose steps include those over tombstones.
type countedView struct {
	pebble.Reader
	last *pebble.Iterator
}

func (v *countedView) NewIter(o *pebble.IterOptions) (it *pebble.Iterator, err error) {
	v.last, err = v.Reader.NewIter(o)
	return v.last, err
}

// firstKey gives the first key of a list, and the records that the scan passed to find it.
func (f fixture) firstKey(s txn.Selection, height uint64) (key string, steps int) {
	f.Must(f.engine().Gaps.View(func(r records.Reader) error {
		version, err := r.VersionAt(f.head(), height)
		f.Must(err)
		view := &countedView{Reader: r.Source}
		r.Source = view
		walk := r.Forwards
		if s.Reverse {
			walk = r.Backwards
		}
		from, to := records.SelectionBounds(s)
		err = walk(from, to, version, func(item records.StoredItem) error {
			stats := view.last.Stats()
			key, steps = item.Key, stats.ForwardStepCount[pebble.InternalIterCall]+stats.ReverseStepCount[pebble.InternalIterCall]
			return records.ErrStop
		})
		if errors.Is(err, records.ErrStop) {
			return nil
		}
		return err
	}))
	return key, steps
}

func TestAQueueIsListedWithoutPassingItsDeletedKeysAgain(t *testing.T) {
	for name, then := range map[string]func(fixture) fixture{
		"as written": func(f fixture) fixture { return f }, "restarted": fixture.reopen, "pruned": fixture.pruneAll,
	} {
		t.Run(name, func(t *testing.T) {
			f := inMemory(t)
			f.change([]string{"up/next", "down/!"}, nil)
			f.finishJobs("up/", 5)
			f.finishJobs("down/", 5)
			f.change([]string{"other"}, nil)
			f = then(f)
			for round := range 40 {
				for want, s := range map[string]txn.Selection{"up/next": {Prefix: "up/"}, "down/!": {Prefix: "down/", Reverse: true}} {
					before, job := f.head().Header.Height, numbered(s.Prefix, 5000+round, 1)
					f.change(job, nil)
					f.change(nil, job)
					for i, want := range []string{want, job[0], want} {
						height := before + 2 - uint64(i)
						// The first scan of each queue finds its gap.
						if key, steps := f.firstKey(s, height); key != want || steps > 50 && round+i > 0 {
							t.Fatalf("round %d: %+v at height %d gave %q after %d steps, want %q", round, s, height, key, steps, want)
						}
					}
				}
			}
		})
	}
}

func TestAScanPausesAmongDeletedKeysAndKeepsWhatItFound(t *testing.T) {
	f, gone := inMemory(t), errors.New("the caller has gone")
	f.finishJobs("jobs/", 20)
	f.change([]string{"jobs/next"}, nil)
	for tries := 1; tries < 20; tries++ {
		for item, err := range f.Select(txn.Selection{Prefix: "jobs/"}, f.head().Header.Height, func() error { return gone }) {
			if errors.Is(err, gone) {
				break
			}
			if item.Key != "jobs/next" || tries < 4 {
				t.Fatalf("try %d gave %q, %v", tries, item.Key, err)
			}
			return
		}
	}
	t.Fatal("each scan began again")
}

func TestAfterAStartAListAtARecentHeightPassesOnlyTheLastDeletions(t *testing.T) {
	f := inMemory(t)
	f.finishJobs("jobs/", 20)
	f.change([]string{"jobs/next"}, nil)
	f = f.reopen()
	jobs, head := txn.Selection{Prefix: "jobs/"}, f.head().Header.Height
	f.firstKey(jobs, head)
	if key, steps := f.firstKey(jobs, head-2); key != "jobs/019000" || steps > 10_000 {
		t.Errorf("it gave %q after %d steps", key, steps)
	}
	if key, steps := f.firstKey(jobs, head); key != "jobs/next" || steps > 50 {
		t.Errorf("at the head it gave %q after %d steps", key, steps)
	}
}

func TestListsMatchAModelWhileGapsComeAndGo(t *testing.T) {
	for seed := range uint64(2) {
		f, random := inMemory(t), rand.New(rand.NewPCG(seed, 2))
		states := []map[string]bool{{}}
		key := func(n int) string { return fmt.Sprintf("%03d", n/2) + "\x00"[:n%2] }
		grow := func() {
			state := maps.Clone(states[len(states)-1])
			var puts, deletes []string
			for n, count := random.IntN(400), []int{1, 2, 120}[random.IntN(3)]; count > 0; n, count = n+1, count-1 {
				puts, state[key(n)] = append(puts, key(n)), true
			}
			for _, old := range slices.Sorted(maps.Keys(states[len(states)-1])) {
				if random.IntN(20) > 0 && !slices.Contains(puts, old) {
					deletes = append(deletes, old)
					delete(state, old)
				}
			}
			f.change(puts, deletes)
			states = append(states, state)
		}
		// Commits and pruning come between a survey's view and its end, and between a scan's view and its surveys.
		disturb := func() {
			if random.IntN(4) == 0 {
				grow()
			}
			if random.IntN(30) == 0 {
				f.pruneAll()
			}
		}
		for round := range 100 {
			if round%40 == 0 {
				f = f.reopen()
				view := f.engine().Gaps.View
				f.engine().Gaps.View = func(read func(records.Reader) error) error {
					disturb()
					return view(func(r records.Reader) error {
						disturb()
						return read(r)
					})
				}
			}
			grow()
			for range 5 {
				head := f.head().Header.Height
				height := max(head-min(head, uint64(random.IntN(6))), f.engine().Floor.Load())
				s := txn.Selection{Start: key(random.IntN(200)), End: key(200 + random.IntN(400)), Reverse: random.IntN(2) == 0}
				want := slices.DeleteFunc(slices.Sorted(maps.Keys(states[height])), func(key string) bool { return key < s.Start || key >= s.End })
				if s.Reverse {
					slices.Reverse(want)
				}
				var got []string
				for _, item := range collect(t, f.Select(s, height, nil)) {
					got = append(got, item.Key)
				}
				if !slices.Equal(got, want) {
					t.Fatalf("seed %d: %#v at height %d of %d:\n got %q\nwant %q", seed, s, height, head, got, want)
				}
			}
		}
	}
}
