package ledger_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

func foundedAt(t testing.TB, v protocol.Version) fixture {
	g := ledgertest.Genesis(1)
	g.Format = v.Format()
	return start(t, g)
}

func putAdmin(name string) string {
	return putAccountOp(txn.Account{Name: name, Admin: true, Keys: []txn.Key{ledgertest.Public(name)}})
}

// leavesThreshold commits ops with the approval of every admin that these tests make.
func (f fixture) leavesThreshold(want int, ops string) {
	f.T.Helper()
	f.Expect("committed", f.Signed("admin", f.Ops("%s", ops), "admin", "b", "c", "d", "e"))
	if got, _, err := f.Ledger.Threshold(); got != want || err != nil {
		f.T.Fatalf("after %.100s the threshold is %d, want %d: %v", ops, got, want, err)
	}
}

func TestTheThresholdStaysAMajorityUnlessItIsSet(t *testing.T) {
	f := foundedAt(t, 3)
	f.leavesThreshold(2, putAdmin("b"))
	f.leavesThreshold(2, putAdmin("c"))
	f.leavesThreshold(3, putAdmin("d"))
	f.Expect("approvals_needed", f.Signed("d", f.Ops(`{"op":"delete_account","name":"b"}`), "d", "c"))
	f.leavesThreshold(2, `{"op":"delete_account","name":"d"}`)
	f.leavesThreshold(2, `{"op":"set_threshold","threshold":2}`)
	f.leavesThreshold(2, putAdmin("d")+","+putAdmin("e"))
	f.leavesThreshold(3, `{"op":"follow_majority"}`)
	f.leavesThreshold(2, `{"op":"delete_account","name":"d"},{"op":"delete_account","name":"e"}`)
	f.leavesThreshold(1, `{"op":"delete_account","name":"b"},{"op":"delete_account","name":"c"}`)
	f.Expect("last_admin 0", f.Admin(`{"op":"delete_account","name":"admin"}`))

	g := ledgertest.Genesis(1)
	g.Format, g.ThresholdFixed = 3, true
	if g.ChainID() == f.Genesis.ChainID() {
		t.Error("a fixed threshold is no part of the chain's id")
	}
	start(t, g).leavesThreshold(1, putAdmin("b"))
}

func TestAnUpgradedThresholdFollowsOnlyIfItWasAMajority(t *testing.T) {
	for threshold, want := range map[int]int{1: 1, 2: 3} {
		f := foundedAt(t, 2)
		f.leavesThreshold(1, putAdmin("b")+","+putAdmin("c"))
		f.leavesThreshold(threshold, fmt.Sprintf(`{"op":"set_threshold","threshold":%d}`, threshold))
		f.leavesThreshold(threshold, `{"op":"upgrade","protocol":3}`)
		f.leavesThreshold(want, putAdmin("d"))
	}
}

func TestAnApprovalThatWasHeldBackUndoesNothing(t *testing.T) {
	const deleteRule = `{"op":"delete_rule","name":"r"}`
	lax, strict := putRule("r", "r/", "true"), putRule("r", "r/", "false")
	addMember := func(n int) string {
		return fmt.Sprintf(`{"op":"add_member","member":%s}`, new(ledgertest.Member(n)).AppendJSON(nil))
	}
	for _, c := range []struct{ held, since, want string }{
		{lax, strict, "rule_changed 0"},
		{deleteRule, strict, "rule_changed 0"},
		{lax, deleteRule, "rule_changed 0"},
		{lax, strict + "," + lax, "rule_changed 0"},
		{lax, putRule("other", "r/", "false"), "committed"},
		{putAccountOp(member("cedar", true)), putAccountOp(member("cedar", true)) + `,{"op":"delete_account","name":"cedar"}`, "account_changed 0"},
		{`{"op":"delete_account","name":"alder"}`, putAccountOp(member("alder", true)), "account_changed 0"},
		{`{"op":"set_threshold","threshold":1}`, `{"op":"set_threshold","threshold":2}`, "threshold_changed 0"},
		{addMember(2), addMember(2) + `,{"op":"remove_member","id":2}`, "member_changed 0"},
		{addMember(2), addMember(3), "committed"},
		{`{"op":"update_member","id":1,"member":{"address":"old:1"}}`, `{"op":"update_member","id":1,"member":{"address":"new:1"}}`, "member_changed 0"},
		{`{"op":"remove_member","id":1}`, `{"op":"update_member","id":1,"member":{"address":"new:1"}}`, "member_changed 0"},
	} {
		f := consortium(t)
		f.Expect("committed", f.approved(lax+","+addMember(1)))
		held := f.proposed(c.held)
		f.Expect("committed", f.proposed(c.since))
		f.Expect(c.want, held)
	}

	f := consortium(t)
	unguarded, fromTheFuture := f.approved(lax), f.Signed("admin", `{"as_of":99,`+f.Ops("%s", lax)[1:], "admin", "south")
	f.Expect("committed", f.approved(strict))
	f.Expect("rule_changed 0", unguarded)
	f.Expect("rule_changed 0", fromTheFuture)
}

func TestARuleConservesOnlyTheKeysThatItAdopts(t *testing.T) {
	const mint = `{"op":"put","key":"balance/thief","value":1000000}`
	// Replicas execute a block with more or fewer of those below it committed.
	for committed := range 3 {
		f := foundedAt(t, 3)
		var blocks []*chain.Block
		parent := f.Ledger.Head().Ref()
		for _, submissions := range [][]*envelope.Submission{
			{f.Put("balance/a", "1.5"), f.Put("balance/b", "1"), f.Put("balance/c", "7"), f.Put("balance/junk", strings.Repeat("1", 5000)), f.Put("balancf", "9")},
			{f.Plain(f.Ops(`{"op":"delete","key":"balance/a"},{"op":"delete","key":"balance/b"}`)), f.Put("balance/d", "-2.5")},
			{
				f.Admin(moneyRule), f.Admin("%s", adopting(moneyRule, 2, "4.5")), f.Admin("%s", adopting(moneyRule, 3, "4.51")),
				f.Admin("%s,%s", adopting(moneyRule, 3, "4.5"), mint), f.Admin("%s", adopting(moneyRule, 3, "4.5")),
				f.Admin(moneyRule), f.Admin(`{"op":"put_rule","rule":{"name":"money","prefix":"","conserve":true}}`),
			},
		} {
			blocks = append(blocks, f.Block(parent, submissions...))
			parent = blocks[len(blocks)-1].Ref()
		}
		if committed > 0 {
			f.CommitBlocks(blocks[:committed]...)
		}
		f.CommitBlocks(blocks[committed:]...)
		if got := verdicts(f.Last.Entries[0].Outcomes); got != strings.Repeat("not_adopted 0, ", 4)+"committed, committed, not_adopted 0" {
			t.Errorf("above %d committed blocks: %s", committed, got)
		}
	}
}

func TestAConstantThatCannotBeEvaluatedIsRefused(t *testing.T) {
	f := foundedAt(t, 3)
	for _, require := range []string{
		"time < timestamp(after) + duration('30d')", "true || timestamp('2030-01-31') > time", "change > decimal('1,000')", "change > 1.0 / 3",
		"change % 0 == 0", "change / (1 - 1) > 0", "name == ['a'][1]", "{'a': 1}.b == after", "after.all(x, x < 9223372036854775807 + 1)", "int('x') > 0",
	} {
		f.expect("invalid_rule", f.Admin("%s", putRule("r", "", require)))
	}
	for _, require := range []string{"false", "time < timestamp(after) + duration('720h')", "[0, 1].exists(x, [1].all(y, y / x == 1))", "get('k')[5] == 1"} {
		f.expect("committed", f.Admin("%s", putRule("r", "", require)))
	}
}

func TestEveryAdminTransactionSaltsTheState(t *testing.T) {
	root := func(v protocol.Version, signers ...string) chain.Hash {
		f := foundedAt(t, v)
		f.Expect("committed", f.Signed("admin", `{"nonce":"1","ops":[{"op":"set_threshold","threshold":1}]}`, signers...))
		if _, salted, _ := f.store.Latest(effects.SaltKey, 0); salted != v.SaltsState() {
			t.Errorf("protocol %d has a salt: %t", v, salted)
		}
		return f.Ledger.Head().Checkpoint.State
	}
	if root(3, "admin") == root(3, "admin", "other") || root(2, "admin") != root(2, "admin", "other") {
		t.Error("the state root must depend on the signatures under protocol 3, and only then")
	}
}

func TestUnderProtocol2WhatProtocol3AddsLeavesNoTrace(t *testing.T) {
	f := foundedAt(t, 2)
	all := []*envelope.Submission{
		f.Admin("%s", putAccountOp(member("alder", false))), f.Admin(`{"op":"put_account","account":{"name":"a","read_keys":["k"]}}`),
		f.Admin(`{"op":"put_account","account":{"name":"b","write_keys":[]}}`), f.Admin(`{"op":"put_account","account":{"name":"c","token_keys":[]}}`),
		f.Admin(`{"op":"follow_majority"}`), f.Admin("%s", adopting(moneyRule, 0, "0")), f.Admin("%s", putRule("r", "r/", "is_account(name)")),
		f.Signed("admin", `{"as_of":0,`+f.Ops("%s", putRule("s", "s/", "true"))[1:], "admin"),
	}
	for _, s := range all {
		f.expect("upgrade_needed", s)
	}
	if f.Ledger.Head().LastVersion() != 0 {
		t.Fatal("one was ordered")
	}
	f.Expect("committed", f.Upgrade(3))
	for _, s := range all {
		f.expect("committed", s)
	}
}
