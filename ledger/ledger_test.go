package ledger_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/lab/memstore"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

var _ contract.Ledger = (*ledger.Ledger)(nil)

type fixture struct {
	*ledgertest.Chain
	store *memstore.Store
}

func start(t testing.TB, g *ledger.Genesis) fixture {
	store := memstore.New(g)
	return fixture{ledgertest.Drive(t, g, store.Ledger()), store}
}

func (f fixture) holds(key, want string) {
	f.T.Helper()
	item, found, _ := f.store.Latest(key, txn.MaxValueBytes)
	if got := string(item.Value.Data); got != want || found != (want != "") {
		f.T.Fatalf("%s holds %q, want %q", key, got, want)
	}
}

func verdicts(outcomes []effects.Outcome) string {
	var list []string
	for _, o := range outcomes {
		list = append(list, ledgertest.Verdict(o))
	}
	return strings.Join(list, ", ")
}

func TestAllOfATransactionHappensOrNone(t *testing.T) {
	steps := [][2]string{
		{`"ops":[{"op":"put","key":"a","value":100},{"op":"put","key":"price","value":1.10},{"op":"put","key":"text","value":"x"}]`, "committed"},
		{`"ops":[{"op":"add","key":"b","amount":200},{"op":"add","key":"a","amount":-200,"min":0}]`, "out_of_range 1"},
		{`"ops":[{"op":"add","key":"a","amount":"-12.50","min":0},{"op":"add","key":"b","amount":12.50,"max":12.5}]`, "committed"},
		{`"ops":[{"op":"delete","key":"a"},{"op":"put","key":"a","value":1},{"op":"add","key":"text","amount":1}]`, "not_a_number 2"},
		{`"ops":[{"op":"add","key":"big","amount":9e77},{"op":"add","key":"big","amount":1e77}]`, "out_of_range 1"},
		{`"if":[{"key":"a","version":3},{"key":"price","value":1.1}],"ops":[{"op":"delete","key":"a"}]`, "condition_failed 1"},
		{`"if":[{"key":"price","value":"1.10"}],"ops":[{"op":"delete","key":"a"}]`, "condition_failed 0"},
		{`"if":[{"key":"none","value":""}],"ops":[{"op":"delete","key":"a"}]`, "condition_failed 0"},
		{`"expires":"2030-01-01T00:00:00.999Z","ops":[{"op":"delete","key":"a"}]`, "expired 0"},
		{`"if":[{"key":"price","value":1.10},{"key":"none","version":0},{"key":"big","exists":false}],"ops":[{"op":"delete","key":"text"}]`, "committed"},
		{`"if":[{"key":"text","version":0}],"ops":[{"op":"add","key":"text","amount":1},{"op":"add","key":"text","amount":1}]`, "committed"},
	}
	for _, perBlock := range []int{1, 4, len(steps)} {
		f := start(t, ledgertest.Genesis(1))
		var outcomes []effects.Outcome
		for at := 0; at < len(steps); at += perBlock {
			var block []*envelope.Submission
			for _, step := range steps[at:min(at+perBlock, len(steps))] {
				block = append(block, f.Plain("{"+step[0]+"}"))
			}
			outcomes = append(outcomes, f.Commit(block...)...)
		}
		for i, o := range outcomes {
			if ledgertest.Verdict(o) != steps[i][1] || o.Receipt.Version != uint64(i+1) || o.Receipt.Index != i%perBlock {
				t.Errorf("%d to a block, step %d: %+v", perBlock, i, o)
			}
		}
		for key, want := range map[string]string{"a": "87.5", "b": "12.5", "big": "", "text": "2"} {
			f.holds(key, want)
			item, _, _ := f.store.Latest(key, txn.MaxValueBytes)
			item.Key, item.Deleted = key, want == ""
			head, cut, err := f.Ledger.Prove(key)
			f.Must(err)
			if digest, err := cut.Verify(head.Checkpoint.State, effects.StateLeaf(&item).Path); err != nil || digest != effects.StateLeaf(&item).Digest {
				t.Errorf("the state root does not hold %s: %v", key, err)
			}
		}
	}
}

func TestARetryGetsTheFirstOutcomeWhereverThatIs(t *testing.T) {
	f := start(t, ledgertest.Genesis(1))
	pay := f.Plain(`{"nonce":"pay","ops":[{"op":"add","key":"a","amount":1}]}`)
	respelled := f.Plain(`{"OPS":[{"amount":"1.0","key":"a","op":"ADD"}],"nonce":"pay"}`)
	other := f.Plain(`{"nonce":"pay","ops":[{"op":"add","key":"a","amount":2}]}`)
	first := f.Block(f.Ledger.Head().Ref(), pay, respelled, other)
	f.CommitBlocks(first, f.Block(first.Ref(), respelled, other))
	pending, committed := f.Last.Entries[0].Outcomes, f.Commit(respelled, other)
	for _, outcomes := range [][]effects.Outcome{pending, committed} {
		if r := outcomes[0].Receipt; verdicts(outcomes) != "repeat, nonce_reused" || r.Version != 1 || r.Height != 1 || r.Failure != 0 {
			t.Errorf("got %+v", outcomes)
		}
	}
	if f.holds("a", "1"); f.Ledger.Head().LastVersion() != 1 {
		t.Error("a repeat took a version")
	}
}

func TestADroppedBranchLeavesNothing(t *testing.T) {
	g := ledgertest.Genesis(1)
	f, plain := start(t, g), start(t, g)
	add := func(n int) *envelope.Submission {
		return f.Plain(fmt.Sprintf(`{"nonce":"%d","ops":[{"op":"add","key":"sum","amount":%[1]d},{"op":"put","key":"k%[1]d","value":1}]}`, n))
	}
	one := f.Block(f.Ledger.Head().Ref(), add(1))
	lost := f.Block(one.Ref(), add(10), f.Admin(`{"op":"put_account","account":{"name":"ghost"}}`))
	above := f.Block(lost.Ref(), add(100), f.AddMember(1))
	f.Certify(one, lost, above)
	two := f.Block(one.Ref(), add(100), f.Admin(`{"op":"delete_account","name":"ghost"}`))
	f.Certify(one, two)
	if _, err := f.Ledger.Execute(above); err == nil {
		t.Fatal("a block ran on a branch that was dropped")
	}
	f.CommitBlocks(one)
	f.CommitBlocks(two)
	plain.CommitBlocks(one, two)
	if f.holds("sum", "101"); f.Ledger.Head() != plain.Ledger.Head() || verdicts(f.Last.Entries[0].Outcomes) != "committed, account_not_found 0" {
		t.Fatalf("the branch left a mark: %+v", f.Last)
	}
}

func TestAResultThatDiffersFromTheCertificateIsNotCommitted(t *testing.T) {
	f := start(t, ledgertest.Genesis(1))
	block := f.Block(f.Ledger.Head().Ref(), f.Put("a", "1"))
	certificate := f.Certify(block)
	certificate.Checkpoint[0]++
	if _, err := f.Ledger.Commit([]*chain.Block{block}, certificate); err == nil || f.Ledger.Head().Header.Height != 0 {
		t.Fatalf("got %v", err)
	}
}

// FuzzEntry checks that execution is total, and that it keeps its promise to consensus.
func FuzzEntry(f *testing.F) {
	g := closedGenesis(1)
	g.Open = true
	seeds := start(f, g)
	for _, s := range []*envelope.Submission{
		seeds.Put("a", "1"), seeds.AddMember(4), seeds.Bearer("shop", "secret", seeds.Ops(`{"op":"add","key":"shop/a","amount":1}`)),
	} {
		f.Add(seeds.Gateway(0).Entry(s, seeds.Put("b", "2")).Bytes)
	}
	f.Add([]byte{0, 1, 0})
	f.Fuzz(func(t *testing.T, data []byte) {
		l := memstore.New(g).Ledger()
		head := l.Head()
		checkpoint, err := l.Execute(chain.NewBlock(head.Ref(), head.Header.Time, []chain.Entry{chain.NewEntry(data)}))
		if err != nil || checkpoint.Validators != head.Checkpoint.Validators && !l.MayEndEpoch(data) {
			t.Fatalf("the validators changed unannounced, or %v", err)
		}
	})
}
