package storage

import (
	"errors"
	"fmt"
	"iter"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

var awkwardKeys = []string{"a", "a/", "a//b", "a\x00", "a\x00b", "a\x01", "ab", "50%", "..", "é", "\U0010ffff", "z"}

// A model is the plainest account of what a ledger should answer.
type model struct {
	// states is indexed by height, and changes by version − 1.
	states   []map[string]txn.Item
	changes  [][]txn.Item
	receipts []txn.Receipt
}

// grow commits a random block.
func (m *model) grow(f fixture, random *rand.Rand) {
	height := uint64(len(m.states))
	state := maps.Clone(m.states[height-1])
	var submissions []*envelope.Submission
	for range random.IntN(4) {
		version, next := uint64(len(m.changes)+1), maps.Clone(state)
		var ops []string
		var changes []txn.Item
		for _, i := range random.Perm(len(awkwardKeys))[:1+random.IntN(3)] {
			item := txn.Item{Key: awkwardKeys[i], Version: version, Height: height}
			old, exists := next[item.Key]
			key := txn.AppendString(nil, item.Key)
			switch n, err := strconv.Atoi(string(old.Value.Data)); {
			case random.IntN(4) == 0:
				ops, item.Deleted = append(ops, fmt.Sprintf(`{"op":"delete","key":%s}`, key)), true
				if delete(next, item.Key); exists {
					changes = append(changes, item)
				}
				continue
			case random.IntN(2) == 0 && (err == nil || !exists):
				ops, item.Value.Data = append(ops, fmt.Sprintf(`{"op":"add","key":%s,"amount":2}`, key)), []byte(strconv.Itoa(n+2))
			default:
				item.Value = txn.Value{JSON: true, Data: fmt.Appendf(nil, `[%d,"<%s>"]`, version, long[:random.IntN(len(long))])}
				ops = append(ops, fmt.Sprintf(`{"op":"put","key":%s,"value":%s}`, key, item.Value.Data))
			}
			next[item.Key], changes = item, append(changes, item)
		}
		if random.IntN(6) == 0 {
			ops, next, changes = append(ops, `{"op":"add","key":"never","amount":1,"max":0}`), state, nil
		}
		if text := f.Ops("%s", strings.Join(ops, ",")); random.IntN(3) == 0 {
			submissions = append(submissions, f.Signed("admin", text, "admin"))
		} else {
			submissions = append(submissions, f.Plain(text))
		}
		state, m.changes = next, append(m.changes, changes)
	}
	for _, outcome := range f.Commit(submissions...) {
		m.receipts = append(m.receipts, outcome.Receipt)
	}
	m.states = append(m.states, state)
}

func show(items ...txn.Item) (text string) {
	for _, item := range items {
		text += fmt.Sprintf("%q=%s,%t,%t@%d/%d ", item.Key, item.Value.Data, item.Value.JSON, item.Deleted, item.Version, item.Height)
	}
	return text
}

func same(t testing.TB, what string, got, want []txn.Item) {
	t.Helper()
	if show(got...) != show(want...) {
		t.Fatalf("%s:\n got %s\nwant %s", what, show(got...), show(want...))
	}
}

func wantPruned(t testing.TB, err error, lowest uint64) {
	t.Helper()
	if pruned, ok := errors.AsType[*PrunedError](err); !ok || pruned.Lowest != lowest {
		t.Fatalf("got %v, want pruned below %d", err, lowest)
	}
}

// check compares every read with the model, for a ledger whose bodies end at floor.
func (m *model) check(f fixture, floor uint64) {
	f.T.Helper()
	for height := range uint64(len(m.states)) {
		if _, err := f.Get("a", height); height < floor {
			wantPruned(f.T, err, floor+1)
		} else {
			m.checkState(f, height)
		}
	}
	verifier := proofcore.NewVerifier(genesis)
	proved := func(p *proofcore.Proof, err error) *proofcore.Proof {
		f.T.Helper()
		f.Must(err)
		p, err = proofcore.Parse(p.AppendJSON(nil))
		f.Must(err)
		f.Must(verifier.Verify(p))
		return p
	}
	for _, key := range awkwardKeys {
		want, exists := m.states[len(m.states)-1][key]
		if p := proved(f.ProveKey(key)); exists != (p.Kind == proofcore.Value) || exists && show(p.Item) != show(want) {
			f.T.Fatalf("the proof of %q is %+v", key, p)
		}
		var history []txn.Item
		if kept, exists := m.states[floor][key]; exists {
			history = append(history, kept)
		}
		for _, change := range slices.Concat(m.changes...) {
			if change.Key == key && change.Height > floor {
				history = append(history, change)
			}
		}
		for _, r := range collect(f.T, f.History(key, Span{})) {
			if r.Receipt != m.receipts[r.Version-1] {
				f.T.Fatalf("%s was written by %+v", show(r.Item), r.Receipt)
			}
		}
		slices.Reverse(history)
		if same(f.T, "history", itemsOf(f.T, f.History(key, Span{})), history); len(history) > 0 {
			same(f.T, "history's next page", itemsOf(f.T, f.History(key, Span{Below: history[0].Version})), history[1:])
			if span := (Span{Above: history[len(history)-1].Version, Below: history[0].Version}); f.Lowest() == 0 {
				down := itemsOf(f.T, f.History(key, span))
				span.OldestFirst = true
				slices.Reverse(down)
				same(f.T, "history, oldest first", itemsOf(f.T, f.History(key, span)), down)
			}
		}
	}
	for height := range uint64(len(m.states)) {
		p := proved(f.ProveExtension(height))
		if got, err := f.HeightOf(p.Earlier.Block); got != height || err != nil {
			f.T.Fatalf("block %d is found at %d, %v", height, got, err)
		}
	}
	for i, want := range m.receipts {
		if p := proved(f.ProveTransaction(want.ID, true)); p.Receipt != want || (p.Transaction != nil) != (want.Height > floor) {
			f.T.Fatalf("the proof of %+v is %+v", want, p)
		}
		if _, err := f.Transaction(want); want.Height <= floor {
			wantPruned(f.T, err, floor+1)
			continue
		}
		ordered := collect(f.T, f.Transactions(want.Version, want.Version+5))
		if len(ordered) != min(6, len(m.receipts)-i) || ordered[0].Receipt != want || ordered[0].Submission.ID != want.ID {
			f.T.Fatalf("from version %d: %+v", want.Version, ordered)
		}
		changes, err := f.Changes(ordered[0])
		f.Must(err)
		same(f.T, "changes", changes, m.changes[i])
	}
}

func (m *model) checkState(f fixture, height uint64) {
	state := m.states[height]
	for _, key := range awkwardKeys {
		got, err := f.Get(key, height)
		if want, exists := state[key]; exists == errors.Is(err, ErrNotFound) || show(got) != show(want) {
			f.T.Fatalf("%q at height %d: got %s%v, want %s", key, height, show(got), err, show(want))
		}
	}
	for _, page := range [][2]string{{"", ""}, {"a", ""}, {"a", "a"}, {"a/", "50%"}, {"a\x00", "a\x00"}, {"", "ab"}, {"a", "z"}, {"\xf8", ""}} {
		var want []txn.Item
		for _, key := range slices.Sorted(maps.Keys(state)) {
			if strings.HasPrefix(key, page[0]) && key > page[1] {
				want = append(want, state[key])
			}
		}
		s := txn.Selection{Prefix: page[0]}
		if page[1] != "" {
			s = s.After(page[1])
		}
		same(f.T, fmt.Sprintf("list %q at height %d", page, height), collect(f.T, f.Select(s, height, nil)), want)
	}
	random, bounds := rand.New(rand.NewPCG(height, 1)), append([]string{"", "", "", "", "a\xff", "\xff", "b"}, awkwardKeys...)
	for range 12 {
		s := txn.Selection{
			Prefix: []string{"", "", "a", "a/"}[random.IntN(4)], Start: bounds[random.IntN(len(bounds))], End: bounds[random.IntN(len(bounds))],
			Reverse: random.IntN(3) > 0, KeysOnly: random.IntN(3) == 0,
		}
		var want []txn.Item
		for _, key := range slices.Sorted(maps.Keys(state)) {
			if item := state[key]; strings.HasPrefix(key, s.Prefix) && key >= s.Start && (s.End == "" || key < s.End) {
				if s.KeysOnly {
					item.Value = txn.Value{}
				}
				want = append(want, item)
			}
		}
		if s.Reverse {
			slices.Reverse(want)
		}
		if same(f.T, fmt.Sprintf("%#v at height %d", s, height), collect(f.T, f.Select(s, height, nil)), want); len(want) > 0 {
			same(f.T, fmt.Sprintf("the rest of %#v", s), collect(f.T, f.Select(s.After(want[0].Key), height, nil)), want[1:])
		}
	}
}

func grown(f fixture, seed uint64, blocks int) (*model, *rand.Rand) {
	m, random := &model{states: []map[string]txn.Item{{}}}, rand.New(rand.NewPCG(seed, 0))
	for range blocks {
		m.grow(f, random)
	}
	return m, random
}

func TestReadsAndProofsMatchAModelThroughRestartsAndPruning(t *testing.T) {
	for seed := range uint64(3) {
		f := inMemory(t)
		m, random := grown(f, seed, 0)
		m.check(f, 0)
		for _, floor := range []uint64{0, 7, 8, 35} {
			for range 10 {
				m.grow(f, random)
			}
			f.Must(f.upkeep.pruner.Prune(t.Context(), f.engine(), floor))
			m.check(f, floor)
			f = f.reopen()
			m.check(f, floor)
		}
	}
}

func itemsOf(t testing.TB, history iter.Seq2[Revision, error]) (items []txn.Item) {
	for _, r := range collect(t, history) {
		items = append(items, r.Item)
	}
	return items
}
