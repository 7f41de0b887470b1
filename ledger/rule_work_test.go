package ledger_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/rules"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

func TestABlocksRulesTakeNoMoreThanItsWorkAndTheReserve(t *testing.T) {
	f := consortium(t)
	f.Commit(f.Put("large", strings.Repeat("x", txn.MaxValueBytes)), f.Plain(f.Ops(`{"op":"put","key":"list","value":[%s0]}`, strings.Repeat("0,", 999))),
		f.approved(putRule("endless", "endless/", "get('list').all(a, get('list').all(b, get('list').all(c, true)))")),
		f.approved(putRule("reads", "reads/", "get('large') != ''")), f.approved(moneyRule))
	if cost := f.Commit(f.Put("reads/1", "x"))[0].RuleCost; cost < txn.MaxValueBytes/2 || f.Last.RuleCost != cost {
		t.Errorf("reading a large value costs %d, and its block %d", cost, f.Last.RuleCost)
	}
	var block []*envelope.Submission
	for i := range 500 {
		block = append(block, f.Put(fmt.Sprint("endless/", i), "x"))
	}
	costly := f.Put("reads/2", "x")
	outcomes := f.Commit(append(block, f.by("bank", pay("bank", "alder", "1")), costly, costly.Claiming(rules.MaxCost), block[3], block[1].Claiming(rules.MaxCost))...)
	want := slices.Concat([]string{"rule_violated 0"}, slices.Repeat([]string{"overloaded"}, 499), []string{"committed", "overloaded", "committed", "overloaded", "rule_violated 0"})
	if got := verdicts(outcomes); got != strings.Join(want, ", ") || outcomes[0].Receipt.Breach.Reason != txn.TooCostly || outcomes[0].RuleCost != rules.MaxCost {
		t.Errorf("got %s, the first at a cost of %d", got, outcomes[0].RuleCost)
	}
	if most := rules.MaxCost + envelope.Work(f.Last.Block.Entries[0], protocol.Newest).Total(); f.Last.RuleCost > most || f.Last.Count != 4 || f.Last.Block.Size > 40<<10 {
		t.Errorf("a block of %d bytes ordered %d at a cost of %d, and its bound is %d", f.Last.Block.Size, f.Last.Count, f.Last.RuleCost, most)
	}
	f.holds("endless/2", "")
	f.breaks(0, txn.TooCostly, 0, block[2])
}

func namesUpTo(count int) string {
	names := make([]string, count)
	for i := range names {
		names[i] = fmt.Sprintf(`"c%d"`, i)
	}
	return `{"op":"put","key":"banned","value":[` + strings.Join(names, ",") + "]}"
}

func TestABlockReadsAnAllowListOnceAndSeesItChange(t *testing.T) {
	f := consortium(t)
	f.Commit(f.by("bank", namesUpTo(1000)), f.approved(putRule("banned", "k", "!(after in get('banned'))")))
	alone := f.Commit(f.Put("k", "c1000"))[0].RuleCost
	var block []*envelope.Submission
	for i := range 1000 {
		block = append(block, f.Put(fmt.Sprint("k", i), "c1000"))
	}
	outcomes := f.Commit(block...)
	if last := outcomes[999]; f.Last.Count != 1000 || last.RuleCost != alone || f.Last.RuleCost > alone+1000*400 {
		t.Errorf("%d committed for %d in all, and the last cost %d, where one alone costs %d", f.Last.Count, f.Last.RuleCost, last.RuleCost, alone)
	}
	const write = `,{"op":"put","key":"k","value":"c1000"}`
	outcomes = f.Commit(f.Put("k", "c1000"), f.by("bank", namesUpTo(1001)+write), f.Put("k", "c1000"), f.by("bank", namesUpTo(1001)), f.Put("k", "c1000"),
		f.by("bank", namesUpTo(5)+write), f.Put("k", "c1000"), f.Put("k", "c4"))
	if got := verdicts(outcomes); got != "committed, rule_violated 1, committed, committed, rule_violated 0, committed, committed, rule_violated 0" {
		t.Errorf("got %s", got)
	}
}

func TestAValueThatTheBlockHasReadStillCountsTowardsATransactionsLimit(t *testing.T) {
	f := consortium(t)
	f.Commit(f.Put("large", strings.Repeat("x", txn.MaxValueBytes)), f.approved(putRule("reads", "k", "get('large') != ''")))
	writes := func(count int) *envelope.Submission {
		var ops []string
		for i := range count {
			ops = append(ops, fmt.Sprintf(`{"op":"put","key":"k%d","value":1}`, i))
		}
		return f.by("bank", strings.Join(ops, ","))
	}
	if got := verdicts(f.Commit(writes(7), writes(8), writes(7))); got != "committed, rule_violated 7, committed" || f.Last.RuleCost > txn.MaxValueBytes {
		t.Errorf("got %s, for %d", got, f.Last.RuleCost)
	}
}

// Gateways of the second release pad, and its chains have their blocks.
func TestPaddingPaysForRulesOnlyUnderProtocol2(t *testing.T) {
	for format, want := range map[int]string{2: "overloaded, committed", 3: "committed, overloaded"} {
		g := ledgertest.Genesis(1)
		g.Format = format
		f := start(t, g)
		f.Commit(f.Plain(f.Ops(`{"op":"put","key":"list","value":[%s0]}`, strings.Repeat("0,", 999))),
			f.Admin("%s", putRule("loops", "k", "get('list').all(a, key == 'k' || get('list').all(b, true))")))
		padding := &envelope.Submission{Encoded: append([]byte{envelope.KindClaim}, make([]byte, 20_000)...)}
		f.Commit(f.Put("k/uses up the reserve", "x"), f.Put("k", "x").Claiming(rules.MaxCost), f.Plain(f.Ops(`{"op":"delete","key":"other"}`)), f.Put("k", "x"), padding)
		if outcomes := f.Last.Entries[0].Outcomes; verdicts([]effects.Outcome{outcomes[1], outcomes[3]}) != want {
			t.Errorf("protocol %d: %s", format, verdicts(outcomes))
		}
	}
}
