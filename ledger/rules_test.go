package ledger_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

const moneyRule = `{"op":"put_rule","rule":{"name":"money","prefix":"balance/","conserve":true,
	"require":"(change >= 0 || signed_by(name)) && (decimal(after) >= 0 || name == 'bank')"}}`

func putRule(name, prefix, require string) string {
	return fmt.Sprintf(`{"op":"put_rule","rule":{"name":%q,"prefix":%q,"require":%q}}`, name, prefix, require)
}

func pay(from, to, amount string) string {
	return fmt.Sprintf(`{"op":"add","key":"balance/%s","amount":"-%s"},{"op":"add","key":"balance/%s","amount":%[2]q}`, from, amount, to)
}

func member(name string, protected bool) txn.Account {
	return txn.Account{
		Name: name, Protected: protected, Keys: []txn.Key{ledgertest.Public(name)}, Tokens: []chain.Hash{txn.TokenHash(name)},
		TokenKeys: []txn.TokenKey{txn.KeyOfToken(name)}, Read: []string{""}, Write: []string{""}, AnyGateway: true,
	}
}

func putAccountOp(a txn.Account) string {
	return fmt.Sprintf(`{"op":"put_account","account":%s}`, a.AppendJSON(nil))
}

// consortium has two admins, who must both approve, three protected accounts and a plain one.
func consortium(t testing.TB) fixture { return start(t, consortiumGenesis()) }

func consortiumGenesis() *ledger.Genesis {
	g := ledgertest.Genesis(1)
	g.Format, g.AdminThreshold = protocol.Newest.Format(), 2
	g.Accounts = append(g.Accounts, txn.Account{Name: "south", Admin: true, Keys: []txn.Key{ledgertest.Public("south")}},
		member("bank", true), member("alder", true), member("birch", true), member("plain", false))
	return g
}

func (f fixture) approved(ops string) *envelope.Submission {
	return f.Signed("admin", f.Ops("%s", ops), "admin", "south")
}

// proposed is approved, for a transaction that is drawn up at the ledger's present version.
func (f fixture) proposed(ops string) *envelope.Submission {
	return f.Signed("admin", fmt.Sprintf(`{"as_of":%d,%s`, f.Ledger.Head().LastVersion(), f.Ops("%s", ops)[1:]), "admin", "south")
}

func adopting(putRule string, keys int, total string) string {
	return fmt.Sprintf(`{"adopt":{"keys":%d,"total":%q},%s`, keys, total, putRule[1:])
}

func (f fixture) by(account, ops string) *envelope.Submission {
	return f.Signed(account, f.Ops("%s", ops), account)
}

func listing(payload string, signers ...string) string {
	return fmt.Sprintf(`{"signers":["%s"],%s`, strings.Join(signers, `","`), payload[1:])
}

func (f fixture) breaks(rule uint8, reason txn.Reason, op int, s *envelope.Submission) {
	f.T.Helper()
	if got := f.Expect(fmt.Sprint("rule_violated ", op), s).Breach; got != (txn.Breach{Rule: rule, Reason: reason}) {
		f.T.Errorf("%.200s breaks rule %d as %s, not %d as %s", s.Transaction.AppendJSON(nil), got.Rule, got.Reason, rule, reason)
	}
}

func TestTheMoneyRuleBindsEveryWriter(t *testing.T) {
	f := consortium(t)
	f.Commit(f.Put("balance/birch", "junk"), f.Put("balance/plain", "5"))
	f.Expect("approvals_needed", f.Admin(moneyRule))
	f.Expect("committed", f.approved(adopting(moneyRule, 2, "5")))
	f.Expect("committed", f.by("bank", pay("bank", "alder", "100")))
	// A cost is consensus, like those that the language's own tests pin.
	if paid := f.Commit(f.by("alder", pay("alder", "cedar", "12.5")))[0]; ledgertest.Verdict(paid) != "committed" || paid.RuleCost != 1044 {
		t.Fatalf("a payment is %s at a cost of %d", ledgertest.Verdict(paid), paid.RuleCost)
	}

	f.breaks(0, txn.NotTrue, 0, f.by("alder", pay("alder", "cedar", "87.51")))
	f.breaks(0, txn.NotTrue, 0, f.by("birch", pay("alder", "cedar", "1")))
	f.breaks(0, txn.NotTrue, 0, f.approved(pay("alder", "cedar", "1")))
	f.breaks(0, txn.NotTrue, 0, f.Plain(f.Ops("%s", pay("", "cedar", "1"))))
	f.breaks(0, txn.OnlyToken, 0, f.Bearer("alder", "alder", f.Ops("%s", pay("alder", "cedar", "1"))))
	f.breaks(0, txn.Unprotected, 0, f.by("plain", pay("plain", "cedar", "1")))
	f.breaks(0, txn.NotConserved, 1, f.by("bank", `{"op":"put","key":"other","value":1},{"op":"add","key":"balance/bank","amount":1e-70}`))
	f.breaks(0, txn.NotConserved, 0, f.by("alder", `{"op":"delete","key":"balance/alder"}`))
	f.breaks(0, txn.NotNumeric, 0, f.Plain(f.Ops(`{"op":"put","key":"balance/new","value":null}`)))
	f.holds("other", "")

	// What was no number before the rule can be replaced, but only by its owner.
	f.breaks(0, txn.NotEvaluated, 0, f.by("alder", `{"op":"delete","key":"balance/birch"}`))
	f.Expect("committed", f.by("birch", `{"op":"delete","key":"balance/birch"}`))
	// Only where a transaction starts and ends counts.
	f.Expect("committed", f.by("alder", pay("alder", "birch", "1000")+","+pay("birch", "alder", "999")))
	f.holds("balance/alder", "86.5")
}

func TestARuleAppliesFromTheNextTransaction(t *testing.T) {
	const write, remove = `{"op":"put","key":"a","value":1}`, `{"op":"delete_rule","name":"frozen"}`
	for _, perBlock := range []int{1, 3, 9} {
		// With a threshold of one, a change to a rule needs no as_of, so the same transactions fit any blocks.
		g := consortiumGenesis()
		g.AdminThreshold = 1
		f := start(t, g)
		frozen, newMember := putRule("frozen", "", "false"), fmt.Sprintf(`{"op":"add_member","member":%s}`, new(ledgertest.Member(1)).AppendJSON(nil))
		all := []*envelope.Submission{
			f.approved(frozen + `,{"op":"add","key":"n","amount":1,"max":0}`), f.approved(frozen + "," + write), f.Put("b", "1"),
			f.approved(remove + "," + write), f.approved(newMember + "," + write), f.Put("b", "1"),
			f.approved(remove), f.approved(remove), f.Put("b", "1"),
		}
		var blocks []*chain.Block
		for parent := f.Ledger.Head().Ref(); len(all) > 0; all = all[perBlock:] {
			blocks = append(blocks, f.Block(parent, all[:perBlock]...))
			parent = blocks[len(blocks)-1].Ref()
		}
		// A branch that is dropped leaves no rule behind.
		f.Certify(f.Block(f.Ledger.Head().Ref(), f.approved(putRule("dropped", "", "false"))))
		var got []effects.Outcome
		f.Ledger.OnCommit(func(x *effects.Executed) { got = append(got, x.Entries[0].Outcomes...) })
		f.CommitBlocks(blocks...)
		const want = "out_of_range 1, committed, rule_violated 0, rule_violated 1, rule_violated 1, rule_violated 0, committed, rule_not_found 0, committed"
		if verdicts(got) != want || f.Ledger.Validators().Epoch != 1 {
			t.Errorf("%d to a block: %s, in epoch %d", perBlock, verdicts(got), f.Ledger.Validators().Epoch)
		}
	}
}

func TestRulesAreBoundedAndMustCompile(t *testing.T) {
	f := consortium(t)
	bad := f.approved(putRule("bad", "", "exists &&\n  1"))
	if got := f.Commit(bad)[0].Rejected; got == nil || got.Code != "invalid_rule" || !strings.HasSuffix(got.Detail, "expected bool, found int (line 2, column 3)") {
		t.Errorf("got %v", got)
	}
	var ops []string
	for i := range txn.MaxRules {
		rule := txn.Rule{
			Name: fmt.Sprintf("%064d", i), Prefix: fmt.Sprintf("%01024d", i),
			Require: "false" + strings.Repeat(" ", txn.MaxRequireBytes-5), Message: strings.Repeat("m", txn.MaxMessageBytes),
		}
		ops = append(ops, fmt.Sprintf(`{"op":"put_rule","rule":%s}`, rule.AppendJSON(nil)))
	}
	f.Expect("committed", f.approved(strings.Join(ops, ",")))
	if item, _, _ := f.store.Latest(effects.RulesKey, 2*txn.MaxValueBytes); len(item.Value.Data) > txn.MaxValueBytes {
		t.Errorf("the rules take %d bytes, which no snapshot would carry", len(item.Value.Data))
	}
	f.Expect("too_many_rules 0", f.approved(putRule("more", "", "true")))
	f.Expect("committed", f.proposed(ops[0]))
	f.breaks(txn.MaxRules-1, txn.NotTrue, 0, f.Put(fmt.Sprintf("%01024d", txn.MaxRules-1), "x"))
}

func TestAFaultyReplicaCanNeitherStripNorReplayASignature(t *testing.T) {
	f := consortium(t)
	f.Commit(f.approved(moneyRule), f.by("bank", pay("bank", "birch", "100")))
	unlisted := f.Ops("%s", pay("birch", "alder", "10"))
	payload := listing(unlisted, "birch")
	whole := f.Signed("alder", payload, "alder", "birch")
	own, theirs := whole.Signed.Signatures[0], whole.Signed.Signatures[1]
	// with keeps birch's signature, and has a sender that is in league with the replica sign anew.
	with := func(account, payload string) *envelope.Submission {
		signed := f.Signed(account, payload, account).Signed
		signed.Signatures = append(signed.Signatures, theirs)
		return f.Plain(string(signed.AppendJSON(nil)))
	}
	only := func(signatures ...txn.Signature) *envelope.Submission {
		return f.Plain(string((&txn.Signed{Account: "alder", Payload: []byte(payload), Signatures: signatures}).AppendJSON(nil)))
	}
	root := f.Ledger.Head().Checkpoint.State
	for _, forged := range []*envelope.Submission{
		only(own), only(theirs), only(own, own), only(own, txn.Signature{Key: theirs.Key, Signature: own.Signature}),
		f.Signed("alder", payload, "alder", "admin", "south", "bank"),
		with("alder", unlisted), with("plain", payload), with("alder", listing(f.Ops("%s", pay("birch", "alder", "10")), "birch")),
	} {
		if rejected, _ := f.Ledger.Admit(0, forged); rejected[0] == nil {
			t.Errorf("%s is admitted", forged.Signed.AppendJSON(nil))
		}
		f.Expect("unauthenticated", forged)
	}
	f.Expect("malformed", f.Bearer("alder", "alder", payload))
	f.Expect("malformed", f.Plain(payload))
	if head := f.Ledger.Head(); head.LastVersion() != 2 || head.Checkpoint.State != root {
		t.Fatal("an attempt left a trace")
	}
	f.Expect("committed", whole)
	f.Expect("repeat", only(theirs, own))
	f.holds("balance/birch", "90")
	// A signature counts only if the list, which is signed and hashed, names its account.
	f.breaks(0, txn.NotTrue, 0, f.Signed("alder", f.Ops("%s", pay("birch", "alder", "10")), "alder", "birch"))
	f.Expect("nonce_reused", f.Signed("alder", unlisted, "alder"))
}

func TestOneAdminCannotTouchAProtectedAccount(t *testing.T) {
	f := consortium(t)
	edited := func(name string, edit func(*txn.Account)) string {
		a := member(name, true)
		edit(&a)
		return putAccountOp(a)
	}
	rekeyed := edited("alder", func(a *txn.Account) { a.Keys = []txn.Key{ledgertest.Public("new")} })
	for _, op := range []string{rekeyed, putAccountOp(member("alder", false)), putAccountOp(member("plain", true)), putAccountOp(member("cedar", true)), `{"op":"delete_account","name":"alder"}`} {
		f.Expect("approvals_needed", f.Admin("%s", op))
	}
	for _, s := range []*envelope.Submission{
		f.by("birch", rekeyed), f.Bearer("alder", "alder", f.Ops("%s", rekeyed)), f.by("plain", putAccountOp(member("plain", false))),
		f.by("alder", rekeyed+","+putAccountOp(member("cedar", false))), f.by("alder", `{"op":"delete_account","name":"alder"}`),
		f.by("alder", edited("alder", func(a *txn.Account) { a.Admin = true })), f.by("alder", edited("alder", func(a *txn.Account) { a.Keys = nil })),
		f.by("alder", edited("alder", func(a *txn.Account) { a.Protected = false })), f.by("alder", edited("alder", func(a *txn.Account) { a.Tokens, a.TokenKeys = nil, nil })),
	} {
		f.Expect("forbidden", s)
	}
	f.Expect("committed", f.by("alder", rekeyed))
	f.Expect("unauthenticated", f.by("alder", `{"op":"delete","key":"a"}`))
	f.Expect("committed", f.Signed("alder", f.Ops(`{"op":"delete","key":"a"}`), "new"))

	// A protected admin that could add its own keys would reach the threshold alone.
	f.Expect("committed", f.approved(edited("birch", func(a *txn.Account) { a.Admin = true })))
	f.Expect("approvals_needed", f.by("birch", edited("birch", func(a *txn.Account) { a.Admin, a.Keys = true, append(a.Keys, ledgertest.Public("more")) })))
}

func TestUnderProtocol1NoneOfItLeavesATrace(t *testing.T) {
	f := start(t, ledgertest.Genesis(1))
	const write = `{"op":"put","key":"a","value":1}`
	all := []*envelope.Submission{
		f.Admin(moneyRule), f.Admin(`{"op":"delete_rule","name":"money"}`), f.Admin(`{"op":"put_account","account":{"name":"alder","protected":true}}`),
		f.Admin(`{"op":"put_account","account":{"name":"birch","protected":false}}`),
		f.Signed("admin", listing(f.Ops(write), "admin"), "admin"), f.Signed("admin", `{"nonce":"none","signers":[],"ops":[`+write+`]}`, "admin"),
	}
	for _, s := range all {
		f.Expect("upgrade_needed", s)
	}
	if f.Ledger.Head().LastVersion() != 0 {
		t.Fatal("one was ordered")
	}
	f.Expect("committed", f.Admin(`{"op":"upgrade","protocol":2}`))
	for _, s := range all {
		f.Expect("committed", s)
	}
}
