package ledger_test

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// closedGenesis has three admins, a key-only account, and one whose token may pass gateway 0.
func closedGenesis(threshold int) *ledger.Genesis {
	g := ledgertest.Genesis(4)
	keyOf := func(name string) []txn.Key { return []txn.Key{ledgertest.Public(name)} }
	g.Open, g.AdminThreshold = false, threshold
	g.Accounts = append(g.Accounts,
		txn.Account{Name: "north", Admin: true, Keys: keyOf("north"), Tokens: []chain.Hash{txn.TokenHash("north's")}, AnyGateway: true},
		txn.Account{Name: "south", Admin: true, Keys: keyOf("south")},
		txn.Account{Name: "alice", Keys: keyOf("alice"), Read: []string{"alice/"}, Write: []string{"alice/"}, AnyGateway: true},
		txn.Account{
			Name: "shop", Tokens: []chain.Hash{txn.TokenHash("secret")}, Gateways: []chain.ID{0},
			Read: []string{"shop/"}, Write: []string{"shop/", "drop/"},
		},
	)
	return g
}

// expect also checks that a gateway's admission foretells what execution decides.
func (f fixture) expect(want string, s *envelope.Submission) {
	f.T.Helper()
	foretold, err := f.Ledger.Admit(0, s)
	f.Must(err)
	f.Expect(want, s)
	if got := f.Last.Entries[0].Outcomes[0].Rejected; want != effects.NonceReused && fmt.Sprint(foretold[0]) != fmt.Sprint(got) {
		f.T.Fatalf("Admit said %v, and execution %v", foretold[0], got)
	}
}

func TestAByzantineLeaderOrGatewayCannotActForAKeyOnlyAccount(t *testing.T) {
	g := closedGenesis(1)
	f := start(t, g)
	const pay, steal = `{"nonce":"1","ops":[{"op":"add","key":"alice/a","amount":5}]}`, `{"nonce":"1","ops":[{"op":"add","key":"alice/a","amount":-9}]}`
	genuine := f.Signed("alice", pay, "alice")
	relabelled := func(account, payload string, signatures ...txn.Signature) *envelope.Submission {
		return f.Plain(string((&txn.Signed{Account: account, Payload: []byte(payload), Signatures: signatures}).AppendJSON(nil)))
	}
	elsewhere := closedGenesis(1)
	elsewhere.Name = "another chain"
	signature, before := genuine.Signed.Signatures[0], f.Ledger.Head().Checkpoint.State
	for _, forged := range []*envelope.Submission{
		f.Plain(steal),
		f.Bearer("alice", "secret", steal),
		f.Bearer("alice", "", steal),
		f.Signed("alice", steal, "replica-0"),
		f.Signed("alice", steal, "admin"),
		relabelled("alice", steal, signature),
		relabelled("alice", pay, txn.Signature{Key: signature.Key}),
		relabelled("alice", pay, signature, txn.Signature{Key: txn.Key{Point: [32]byte{2}}}),
		relabelled("admin", pay, signature),
		relabelled("alice", steal, start(t, elsewhere).Signed("alice", steal, "alice").Signed.Signatures...),
	} {
		f.expect(effects.Unauthenticated, forged)
	}
	entry := f.Gateway(0).Entry(genuine).Bytes
	var altered []chain.Entry
	for i := range entry {
		b := bytes.Clone(entry)
		b[i] ^= 0x10
		altered = append(altered, chain.NewEntry(b))
	}
	f.CommitBlocks(chain.NewBlock(f.Ledger.Head().Ref(), f.Ledger.Head().Header.Time, altered))
	if head := f.Ledger.Head(); head.LastVersion() != 0 || head.Checkpoint.State != before {
		t.Fatal("a forgery left a trace")
	}
	// The nonce is still hers, a forgery beside it does not spoil the batch, and replays do nothing.
	if got := verdicts(f.Commit(relabelled("alice", steal, signature), genuine, genuine)); got != "unauthenticated, committed, repeat" {
		t.Fatal(got)
	}
	f.expect("repeat", genuine)
	f.holds("alice/a", "5")
}

func TestATokenWritesOnlyThroughItsGatewaysAndWithinItsPrefixes(t *testing.T) {
	f := start(t, closedGenesis(1))
	shop := func(ops string) *envelope.Submission { return f.Bearer("shop", "secret", f.Ops("%s", ops)) }
	write := shop(`{"op":"put","key":"shop/a","value":1}`)
	impostor, stranger := f.Gateway(1), f.Gateway(9)
	impostor.ID = 0
	unsigned := f.Gateway(0).Entry(write).Bytes
	unsigned = append([]byte{0}, unsigned[2:len(unsigned)-64]...)
	for _, entry := range []chain.Entry{f.Gateway(1).Entry(write), impostor.Entry(write), stranger.Entry(write), chain.NewEntry(unsigned)} {
		if got := verdicts(f.CommitEntry(entry)); got != effects.GatewayNotAllowed {
			t.Errorf("got %s", got)
		}
	}
	f.expect("committed", write)
	f.expect("committed", shop(`{"op":"add","key":"drop/a","amount":1}`))
	f.expect(effects.Forbidden, shop(`{"op":"add","key":"drop/a","amount":0,"min":1}`))
	f.expect(effects.Forbidden, shop(`{"op":"put","key":"shop/b","value":1},{"op":"delete","key":"shop"}`))
	f.expect(effects.Forbidden, shop(`{"op":"put_account","account":{"name":"shop","write":[""]}}`))
	f.expect(effects.Forbidden, f.Bearer("shop", "secret", `{"if":[{"key":"alice/a","exists":true}],"ops":[{"op":"delete","key":"shop/a"}]}`))

	narrowed := f.Admin(`{"op":"put_account","account":{"name":"shop","tokens":["%s"]}}`, txn.TokenHash("secret"))
	f.expect("committed", narrowed)
	f.expect("repeat", write)
	revoked := f.Admin(`{"op":"put_account","account":{"name":"shop","tokens":["%s"],"write":[""]}}`, txn.TokenHash("new"))
	renewed := f.Bearer("shop", "new", f.Ops(`{"op":"delete","key":"a"}`))
	if got := verdicts(f.Commit(renewed, revoked, shop(`{"op":"delete","key":"a"}`), renewed)); got != "unauthenticated, committed, unauthenticated, committed" {
		t.Fatal(got)
	}
	old, _ := f.Ledger.AccountByToken(txn.TokenHash("secret"))
	if current, err := f.Ledger.AccountByToken(txn.TokenHash("new")); err != nil || old != nil || current.Name != "shop" || current.Read != nil {
		t.Fatalf("the tokens lead to %+v and %+v, %v", old, current, err)
	}
}

func TestAccountOpsFailWithTheirCause(t *testing.T) {
	f := start(t, closedGenesis(1))
	replace := func(name string, shown txn.Account) string {
		return fmt.Sprintf(`{"op":"put_account","account":{"name":%q,"tokens":["%s"]},"previous":"%s"}`, name, txn.TokenHash("secret"), shown.Digest())
	}
	for _, step := range [][2]string{
		{replace("alice", f.Genesis.Accounts[4]), "account_changed 0"},
		{replace("bob", txn.Account{Name: "bob"}), "account_changed 0"},
		{replace("shop", f.Genesis.Accounts[4]), "committed"},
		{`{"op":"put_account","account":{"name":"alice"},"version":0}`, "account_changed 0"},
		{`{"op":"put_account","account":{"name":"bob"},"version":1}`, "account_changed 0"},
		{`{"op":"put_account","account":{"name":"alice"},"version":1},{"op":"put_account","account":{"name":"bob"},"version":0}`, "committed"},
		{`{"op":"put_account","account":{"name":"alice"},"version":1}`, "account_changed 0"},
		{fmt.Sprintf(`{"op":"put_account","account":{"name":"bob","tokens":["%s"]}}`, txn.TokenHash("secret")), "token_in_use 0"},
		{fmt.Sprintf(`{"op":"put_account","account":{"name":"bob","keys":["%s"]}}`, txn.Key{Point: [32]byte{1}}), "invalid_key 0"},
		{`{"op":"delete_account","name":"bob"},{"op":"delete_account","name":"bob"}`, "account_not_found 1"},
		{`{"op":"set_threshold","threshold":4}`, "last_admin 0"},
		{`{"op":"delete_account","name":"north"},{"op":"put_account","account":{"name":"south"}}`, "committed"},
		{`{"op":"delete_account","name":"admin"},{"op":"put","key":"a","value":1}`, "last_admin 0"},
		{fmt.Sprintf(`{"op":"delete_account","name":"admin"},{"op":"put_account","account":{"name":"heir","admin":true,"keys":["%s"]}}`, ledgertest.Public("heir")), "committed"},
		{`{"op":"delete_account","name":"heir"}`, effects.Unauthenticated},
	} {
		f.expect(step[1], f.Admin("%s", step[0]))
	}
}

func TestControlChangesOnlyWithAThresholdOfAdminKeys(t *testing.T) {
	f := start(t, closedGenesis(2))
	f.expect("committed", f.Bearer("north", "north's", f.Ops(`{"op":"delete_account","name":"shop"}`)))
	for _, op := range []string{
		fmt.Sprintf(`{"op":"put_account","account":{"name":"twin","admin":true,"keys":["%s"]}}`, ledgertest.Public("admin")),
		`{"op":"remove_member","id":3}`,
		`{"op":"put_account","account":{"name":"twin"}}`,
		`{"op":"set_threshold","threshold":3}`,
	} {
		text := f.Ops("%s", op)
		doubled := f.Signed("admin", text, "admin").Signed
		doubled.Signatures = slices.Repeat(doubled.Signatures, 2)
		for _, short := range []*envelope.Submission{
			f.Signed("admin", text, "admin"), f.Signed("admin", text, "admin", "alice"),
			f.Plain(string(doubled.AppendJSON(nil))), f.Bearer("north", "north's", text),
		} {
			f.expect(effects.ApprovalsNeeded, short)
		}
		f.expect(effects.Forbidden, f.Signed("alice", text, "alice", "north", "south"))
		f.expect("committed", f.Signed("admin", text, "south", "admin"))
	}
	f.expect("last_admin 0", f.Signed("admin", f.Ops(`{"op":"delete_account","name":"south"}`), "admin", "north", "south"))
	if threshold, _, err := f.Ledger.Threshold(); threshold != 3 || err != nil {
		t.Fatalf("the threshold is %d, %v", threshold, err)
	}
}

func TestMembershipMakesOneEpochABlockAndNeverReusesAnID(t *testing.T) {
	f := start(t, closedGenesis(1))
	member := func(n int, change func(*txn.Member)) *envelope.Submission {
		m := ledgertest.Member(n)
		change(&m)
		return f.Admin(`{"op":"add_member","member":%s}`, m.AppendJSON(nil))
	}
	is := func(want string) {
		t.Helper()
		v := f.Ledger.Validators()
		got := fmt.Sprint("epoch ", v.Epoch, ":")
		for i, m := range slices.Concat(v.Voters, v.Observers) {
			got += fmt.Sprint(map[bool]string{true: " ", false: " observer "}[i < len(v.Voters)], m.ID)
		}
		if got != want || v.Hash() != f.Ledger.Head().Checkpoint.Validators {
			t.Fatalf("got %s, want %s", got, want)
		}
	}
	f.expect("invalid_key 0", member(4, func(m *txn.Member) { m.Possession = ledgertest.Member(5).Possession }))
	f.expect("member_conflict 0", member(4, func(m *txn.Member) { m.Address = "replica-1:7000" }))
	f.expect("member_conflict 0", member(1, func(m *txn.Member) { m.Name, m.Address, m.Identity = "x", "x:1", ledgertest.Member(4).Identity }))
	f.expect("member_not_found 1", f.Admin(`{"op":"remove_member","id":3},{"op":"remove_member","id":3}`))
	f.expect("last_validator 3", f.Admin(`{"op":"remove_member","id":0},{"op":"remove_member","id":1},{"op":"remove_member","id":2},`+
		`{"op":"update_member","id":3,"member":{"role":"observer"}}`))
	unflagged := f.Gateway(0).Entry(f.AddMember(4)).Bytes
	if unflagged[0] = 0; verdicts(f.CommitEntry(chain.NewEntry(unflagged))) != effects.Malformed {
		t.Fatal("a change that consensus was not warned of was ordered")
	}
	is("epoch 1: 0 1 2 3")

	f.Commit(member(4, func(m *txn.Member) { m.Role = txn.Observer }), f.Admin(`{"op":"remove_member","id":3}`), f.AddMember(0), f.AddMember(3))
	is("epoch 2: 0 1 2 5 observer 4")
	if got := verdicts(f.CommitEntry(f.Gateway(4).Entry(f.Bearer("north", "north's", f.Ops(`{"op":"delete","key":"a"}`))))); got != "committed" {
		t.Fatalf("an observer as a gateway: %s", got)
	}
	f.expect("committed", f.Admin(`{"op":"update_member","id":4,"member":{"role":"validator","address":"moved:1"}},{"op":"remove_member","id":5}`))
	f.expect("committed", f.AddMember(6))
	is("epoch 4: 0 1 2 4 6")
	if m, _ := f.Ledger.Validators().Member(4); m.Address != "moved:1" || m.VoteKey != ledgertest.Member(4).VoteKey {
		t.Fatalf("member 4 is %+v", m)
	}
}

func TestTheLimitOnDigitsRevealsNothingToAnAccountThatOnlyWrites(t *testing.T) {
	f := start(t, closedGenesis(1))
	add := func(key, amount string) *envelope.Submission {
		return f.Bearer("shop", "secret", f.Ops(`{"op":"add","key":%q,"amount":%q}`, key, amount))
	}
	// This overflows exactly if the key holds 500 or more.
	probe := strings.Repeat("9", txn.MaxDigits-3) + "500"
	f.expect("committed", f.Admin(`{"op":"put","key":"drop/a","value":700},{"op":"put","key":"shop/a","value":700}`))
	f.expect("out_of_range 0", add("shop/a", probe))
	f.expect(effects.Forbidden, add("drop/a", probe))
	f.expect(effects.Forbidden, add("drop/a", "1e-76"))
	f.expect(effects.Forbidden, add("drop/a", "1e32"))
	f.expect("committed", add("drop/a", "1e31"))
	f.expect("committed", add("drop/a", "1e-30"))
}
