package news

import (
	"errors"
	"fmt"
	"iter"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage"
)

// A book is a ledger in which each transaction changes one key. It counts what is read of it.
type book struct {
	*Hub
	keys             []string
	height, lowest   uint64
	failure          error
	decoded, changes atomic.Int64
}

type shelf struct{ *book }

func newBook() *book {
	b := &book{keys: []string{""}}
	b.Hub = New(shelf{b}, effects.Summary{FirstVersion: 1})
	return b
}

func (b shelf) Lowest() uint64 { return b.lowest }

func (b shelf) Transactions(from, to uint64) iter.Seq2[storage.Ordered, error] {
	return func(yield func(storage.Ordered, error) bool) {
		for version := from; version <= to; version++ {
			b.decoded.Add(1)
			if !yield(storage.Ordered{Receipt: txn.Receipt{Version: version}, Submission: new(envelope.Submission)}, b.failure) {
				return
			}
		}
	}
}

func (b shelf) Changes(o storage.Ordered) ([]txn.Item, error) {
	b.changes.Add(1)
	item := txn.Item{Key: b.keys[o.Receipt.Version]}
	if item.Key == "sealed" {
		item.Seal = new(txn.Seal)
	}
	return []txn.Item{item}, nil
}

func (b *book) last() uint64 { return uint64(len(b.keys) - 1) }

func (b *book) next(keys ...string) *effects.Executed {
	b.height++
	x := &effects.Executed{Block: new(chain.Block), Summary: effects.Summary{Header: chain.Header{Height: b.height}, FirstVersion: b.last() + 1, Count: len(keys)}}
	for _, key := range keys {
		b.keys = append(b.keys, key)
		x.Changes = append(x.Changes, effects.Change{Item: txn.Item{Key: key, Version: b.last()}})
	}
	return x
}

func (b *book) commit(keys ...string) { b.Committed(b.next(keys...)) }

func under(prefixes ...string) Filter {
	return Filter{prefixes, func(key string) bool {
		return !strings.HasSuffix(key, "!") && slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(key, prefix) })
	}}
}

func (b *book) read(f Filter, from, to uint64) (versions []uint64, _ error) {
	for t, err := range b.Transactions(f, from, to) {
		if err != nil {
			return nil, err
		}
		if changes, _ := t.Changes(); f.Wants(changes[0].Key) {
			versions = append(versions, t.Receipt.Version)
		}
	}
	return versions, nil
}

func isWoken(s *Subscription) bool {
	select {
	case <-s.Woken():
		return true
	default:
		return false
	}
}

func TestNoChangeIsMissedOrRepeated(t *testing.T) {
	b, random := newBook(), rand.New(rand.NewPCG(1, 2))
	word := func(most int) string {
		text := []string{"", strings.Repeat("x", maxPrefixBytes-2)}[random.IntN(2)]
		for range random.IntN(most + 1) {
			text += string("abcd!"[random.IntN(5)])
		}
		return text
	}
	type reader struct {
		*Subscription
		filter Filter
		next   uint64
	}
	readers := make([]reader, 40)
	for range 300 {
		r := &readers[random.IntN(len(readers))]
		if r.Subscription != nil {
			r.Close()
		}
		r.filter, r.next = under(word(4), word(5)), max(b.last(), 200)-199
		r.Subscription = b.Subscribe(r.filter.Prefixes, false)
		keys := make([]string, random.IntN([]int{3, 100}[random.IntN(2)]))
		for i := range keys {
			keys[i] = word(5)
		}
		x := b.next(keys...)
		if random.IntN(30) == 0 {
			x.Block, x.Changes = nil, nil
		}
		b.Committed(x)
		for i := range readers {
			if r = &readers[i]; r.Subscription == nil || random.IntN(3) == 0 {
				continue
			}
			var want []uint64
			for version := r.next; version <= b.last(); version++ {
				if r.filter.Wants(b.keys[version]) {
					want = append(want, version)
				}
			}
			middle := r.next - 1 + random.Uint64N(b.last()+2-r.next)
			early, _ := b.read(r.filter, r.next, middle)
			late, _ := b.read(r.filter, middle+1, b.last())
			if got := append(early, late...); !slices.Equal(got, want) {
				t.Fatalf("%q got %v, want %v", r.filter.Prefixes, got, want)
			}
			if woken := isWoken(r.Subscription); len(want) > 0 && (!woken || r.IsQuietFrom(r.next) || b.IsQuiet(r.filter, r.next, b.last())) {
				t.Fatalf("%q would miss %v", r.filter.Prefixes, want)
			}
			r.next = b.last() + 1
		}
	}
	for _, r := range readers {
		if r.Subscription != nil {
			r.Close()
		}
	}
	if len(b.all)+len(b.byPrefix)+len(b.lengths) > 0 {
		t.Error("closed subscriptions left something behind")
	}
}

func TestAnIdleSubscriptionIsNotWokenAndReadsNothing(t *testing.T) {
	b := newBook()
	anonymous, known := b.Subscribe([]string{"user/1/"}, false), b.Subscribe([]string{"user/2/"}, true)
	if !isWoken(anonymous) || !isWoken(known) {
		t.Error("a subscription does not start woken")
	}
	b.commit("user/1", "user/10/a", "user/3/a", "user/4/!")
	b.commit()
	if isWoken(anonymous) || isWoken(known) || !anonymous.IsQuietFrom(1) || !b.IsQuiet(under("user/1/", "user/4/"), 1, 4) {
		t.Error("a change to other keys was taken for news")
	}
	if got, _ := b.read(under("user/1/", "user/4/"), 1, 4); got != nil || b.decoded.Load() > 0 {
		t.Errorf("it got %v, and decoded %d", got, b.decoded.Load())
	}
	x := b.next("other")
	x.AccountsChanged = true
	if b.Committed(x); isWoken(anonymous) || !isWoken(known) || !known.IsQuietFrom(1) {
		t.Error("a change of accounts must wake those that have one, and no other")
	}
}

func TestTheIndexStaysSmallUntilSomebodyReadsIt(t *testing.T) {
	b := newBook()
	for _, want := range []bool{false, true} {
		first := b.last() + 1
		for range 10 {
			b.commit(strings.Repeat("k", unreadIndexBytes/4))
		}
		if _, indexed := b.BlockOf(first); indexed != want {
			t.Errorf("whether version %d is indexed: %v", first, indexed)
		}
	}
}

func TestManyReadersShareOneDecoding(t *testing.T) {
	b := newBook()
	b.commit(slices.Repeat([]string{"k"}, 100)...)
	var readers sync.WaitGroup
	for range 50 {
		readers.Go(func() {
			if got, _ := b.read(under("k"), 1, 100); len(got) != 100 {
				t.Errorf("a reader got %d", len(got))
			}
		})
	}
	if readers.Wait(); b.decoded.Load() != 100 || b.changes.Swap(0) != 100 {
		t.Errorf("%d were decoded", b.decoded.Load())
	}
	b.commit("sealed")
	b.failure = errors.New("the disk failed")
	if _, err := b.read(under("s"), 101, 101); err == nil {
		t.Error("a failure was passed over")
	}
	b.failure = nil
	for range 2 {
		if got, err := b.read(under("s"), 101, 101); len(got) != 1 {
			t.Errorf("a failure was kept: %v", err)
		}
	}
	if b.changes.Load() != 2 {
		t.Error("a sealed value was kept, though it may be erased")
	}
	b.lowest, b.failure = 2, &storage.PrunedError{Lowest: 2}
	if _, err := b.read(under("k"), 1, 100); err == nil {
		t.Error("a pruned block was served from memory")
	}
}

func TestMemoryIsBounded(t *testing.T) {
	b := newBook()
	for i := range 200 {
		b.commit(slices.Repeat([]string{fmt.Sprintf("%0200d", i)}, 500)...)
		if got, _ := b.read(under("0"), b.last()-499, b.last()); len(got) != 500 {
			t.Fatalf("it got %d", len(got))
		}
	}
	if len(b.blocks)*500*200 > maxIndexBytes || len(b.runs.byFirst)*(runLength-1)*partBytes > maxRunBytes {
		t.Errorf("it holds %d blocks and %d runs", len(b.blocks), len(b.runs.byFirst))
	}
	if got, _ := b.read(under("0"), 1, 1000); len(got) != 1000 {
		t.Errorf("a reader that was left behind got %d", len(got))
	}
}
