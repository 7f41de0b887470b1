package ledger_test

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/lab/memstore"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// A network is a closed chain with the admins north, south and west, of which two must approve, and a protected bank with the rights to b/.
type network struct{ *ledgertest.Chain }

func newNetwork(t *testing.T, v protocol.Version) network {
	g := ledgertest.Genesis(1)
	g.Format, g.Open, g.AdminThreshold, g.Accounts = v.Format(), false, 2, nil
	for _, name := range []string{"north", "south", "west"} {
		g.Accounts = append(g.Accounts, txn.Account{Name: name, Admin: true, Keys: []txn.Key{ledgertest.Public(name)}})
	}
	g.Accounts = append(g.Accounts, txn.Account{Name: "bank", Protected: true, Keys: []txn.Key{ledgertest.Public("bank")}, Read: []string{"b/"}, Write: []string{"b/"}})
	return network{ledgertest.Drive(t, g, memstore.New(g).Ledger())}
}

func (f network) by(account, ops string, keys ...string) *envelope.Submission {
	if keys == nil {
		keys = []string{account}
	}
	return f.Signed(account, f.Ops("%s", ops), keys...)
}

func (f network) govern(ops string) *envelope.Submission {
	return f.Signed("north", fmt.Sprintf(`{"nonce":%q,"as_of":%d,"ops":[%s]}`, txn.NewNonce(), f.Ledger.Head().LastVersion(), ops), "north", "south")
}

func accountOp(name, fields string, keys ...string) string {
	var public []string
	for _, key := range keys {
		public = append(public, fmt.Sprintf("%q", ledgertest.Public(key)))
	}
	return fmt.Sprintf(`{"op":"put_account","account":{"name":%q,"gateways":[],"keys":[%s]%s}}`, name, strings.Join(public, ","), fields)
}

func putOp(key string) string { return fmt.Sprintf(`{"op":"put","key":%q,"value":1}`, key) }

func TestStaffAreTheirOwnersAndNeverExceedIt(t *testing.T) {
	f := newNetwork(t, protocol.Newest)
	alice := accountOp("bank/alice", `,"write":["b/1/","b/2/"]`, "bank/alice")
	f.Expect(effects.ApprovalsNeeded, f.by("north", alice))
	f.Expect("beyond_owner 0", f.by("bank", accountOp("bank/alice", `,"write":["b"]`)))
	f.Expect("beyond_owner 0", f.govern(accountOp("bank/alice", `,"read_keys":["c"]`)))
	f.Expect("no_owner 0", f.govern(accountOp("nobody/alice", "")))
	f.Expect(effects.Forbidden, f.by("bank", accountOp("north/alice", "")))
	f.Expect("committed", f.by("bank", alice))
	f.Expect("committed", f.by("north", accountOp("north/bob", `,"write":[""]`, "north/bob")))
	f.Expect(effects.ApprovalsNeeded, f.by("south", `{"op":"delete_account","name":"north/bob"}`))
	f.Expect(effects.Forbidden, f.by("bank/alice", accountOp("bank/alice", `,"write":["b/1/","b/2/"]`, "thief")))
	f.Expect(effects.Forbidden, f.by("bank/alice", accountOp("bank/carol", "")))

	f.Expect("committed", f.govern(`{"op":"put_rule","rule":{"name":"r","prefix":"b/1/","require":"signed_for('bank')"}}`))
	f.Expect("committed", f.by("bank/alice", putOp("b/1/a")))
	f.Expect("committed", f.by("bank", putOp("b/1/a")))
	f.Expect("rule_violated 0", f.by("north/bob", putOp("b/1/a")))

	// The owner loses a right in the block that adds a clerk, who is not yet in the store.
	f.Commit(f.by("bank", accountOp("bank/carol", `,"write":["b/2/"]`, "bank/carol")), f.Signed("north", f.Ops("%s", accountOp("bank", `,"protected":true,"write":["b/1/"]`, "bank")), "north", "south"))
	f.Expect(effects.Forbidden, f.by("bank/alice", putOp("b/2/a")))
	f.Expect(effects.Forbidden, f.by("bank/carol", putOp("b/2/a")))
	f.Expect("committed", f.by("bank/alice", putOp("b/1/a")))
	f.Expect("committed", f.govern(accountOp("bank", `,"write":["b/"]`, "bank")))
	f.Expect(effects.Unauthenticated, f.by("bank/alice", putOp("b/1/a")))
}

func TestAnAccountWithAThresholdDoesNothingWithFewerKeys(t *testing.T) {
	f := newNetwork(t, protocol.Newest)
	rights := `,"protected":true,"read":["b/"],"write":["b/"]`
	f.Expect("committed", f.by("bank", accountOp("bank", rights+`,"threshold":2`, "a", "b", "c")))
	for _, ops := range []string{putOp("b/1"), accountOp("bank", rights, "a"), accountOp("bank/clerk", "", "a")} {
		one := f.by("bank", ops, "a")
		one.Signed.Signatures = append(one.Signed.Signatures, one.Signed.Signatures[0])
		one.Encoded = one.Signed.Append([]byte{envelope.KindSigned})
		f.Expect(effects.Unauthenticated, one)
	}
	f.Expect(effects.Unauthenticated, f.Signed("north", `{"nonce":"n","signers":["bank"],"ops":[`+putOp("b/1")+`]}`, "north", "c"))
	f.Expect("committed", f.by("bank", putOp("b/1"), "a", "c"))
	f.Expect("committed", f.govern(fmt.Sprintf(`{"op":"put_account","account":{"name":"bank","keys":["%s","%s"],"threshold":2,"tokens":["%s"],"gateways":[0],"write":[""]}}`, ledgertest.Public("a"), ledgertest.Public("b"), txn.TokenHash("t"))))
	f.Expect(effects.Forbidden, f.Bearer("bank", "t", f.Ops("%s", putOp("b/1"))))
}

func TestAnAdminCountsOnceFromTheFirstThresholdThatIsSetAtProtocol3(t *testing.T) {
	f := newNetwork(t, 2)
	approve := func(ops string, keys ...string) *envelope.Submission { return f.by("north", ops, keys...) }
	f.Expect("committed", approve(accountOp("north", `,"admin":true`, "north", "spare")+","+accountOp("west", `,"admin":true`, "west", "south"), "north", "south"))
	for _, op := range []string{accountOp("north/a", ""), `{"op":"delete_account","name":"north/a"}`, accountOp("a", `,"auditor":false`), accountOp("a", `,"threshold":1`)} {
		f.Expect(effects.UpgradeNeeded, approve(op, "north", "south"))
	}
	f.Expect("committed", approve(`{"op":"upgrade","protocol":3}`, "north", "spare"))
	f.Expect("committed", approve(accountOp("a", `,"protected":true`), "north", "spare"))
	const set = `{"op":"set_threshold","threshold":2}`
	f.Expect("key_in_use 0", approve(set, "north", "spare"))
	f.Expect("committed", approve(accountOp("west", `,"admin":true,"threshold":2`, "west", "other")+","+set, "north", "spare"))
	f.Expect(effects.ApprovalsNeeded, approve(set, "north", "spare"))
	f.Expect(effects.ApprovalsNeeded, approve(set, "north", "west"))
	f.Expect("committed", approve(set, "north", "west", "other"))
	f.Expect("key_in_use 0", approve(accountOp("east", `,"admin":true`, "spare"), "north", "south"))
}

func p256Key(t *testing.T, seed byte) (*ecdsa.PrivateKey, txn.Key) {
	private, errPrivate := ecdsa.ParseRawPrivateKey(elliptic.P256(), bytes.Repeat([]byte{seed}, 32))
	public, err := txn.KeyOf(private.Public())
	if err := errors.Join(errPrivate, err); err != nil {
		t.Fatal(err)
	}
	return private, public
}

func (f network) submission(signed *txn.Signed) *envelope.Submission {
	request, err := txn.Parse(signed.AppendJSON(nil))
	f.Must(err)
	s, err := envelope.NewSubmission(f.Ledger.Chain(), request, envelope.Bearer{})
	f.Must(err)
	return s
}

func TestAP256KeySignsBesideOthersFromProtocol3(t *testing.T) {
	private, public := p256Key(t, 1)
	signed := func(f network, ops string, alter func(*txn.Signed)) *envelope.Submission {
		s := f.by("north", ops).Signed
		f.Must(s.SignWith(f.Ledger.Chain(), private))
		alter(s)
		return f.submission(s)
	}
	f, keep := newNetwork(t, protocol.Newest), func(*txn.Signed) {}
	f.Expect("invalid_key 0", f.govern(`{"op":"put_account","account":{"name":"a","keys":["p256:02`+strings.Repeat("ff", 32)+`"]}}`))
	f.Expect("committed", f.govern(fmt.Sprintf(`{"op":"put_account","account":{"name":"west","admin":true,"keys":["%s"]}}`, public)))
	const set = `{"op":"set_threshold","threshold":2}`
	f.Expect("committed", signed(f, set, keep))
	f.Expect(effects.Unauthenticated, signed(f, set, func(s *txn.Signed) { s.Signatures[1].Signature[40] ^= 1 }))
	f.Expect(effects.Unauthenticated, signed(f, set, func(s *txn.Signed) { s.Signatures[1].Key.Form ^= 1 }))
	f.Expect(effects.Unauthenticated, signed(f, set, func(s *txn.Signed) {
		trial := &txn.Signed{Account: s.Account, Payload: s.Payload, DryRun: true}
		f.Must(trial.SignWith(f.Ledger.Chain(), private))
		s.Signatures[1] = trial.Signatures[0]
	}))
	old := newNetwork(t, 2)
	old.Expect(effects.Malformed, signed(old, putOp("k"), keep))
}

func (f network) batch(account string, signer crypto.Signer, keys ...string) (leaves []*envelope.Submission) {
	var payloads [][]byte
	for _, key := range keys {
		payloads = append(payloads, []byte(f.Ops("%s", putOp(key))))
	}
	body, errSign := txn.SignBatch(f.Ledger.Chain(), account, signer, payloads)
	requests, err := txn.ParseSignedBatch(body)
	f.Must(errors.Join(errSign, err))
	for _, request := range requests {
		s, err := envelope.NewSubmission(f.Ledger.Chain(), request, envelope.Bearer{})
		f.Must(err)
		leaves = append(leaves, s)
	}
	return leaves
}

func TestALeafOfABatchStandsAloneAndMeansNothingElse(t *testing.T) {
	f := newNetwork(t, protocol.Newest)
	expect := func(want string, submissions ...*envelope.Submission) {
		t.Helper()
		var got []string
		for _, outcome := range f.Commit(submissions...) {
			got = append(got, ledgertest.Verdict(outcome))
		}
		if strings.Join(got, " ") != want {
			t.Errorf("got %v, want %s", got, want)
		}
	}
	b := f.batch("bank", ledgertest.Key("bank"), "b/0", "b/1", "c", "b/3", "b/4", "b/5", "b/6")
	expect("committed committed forbidden committed committed", b[5], b[1].Claiming(500), b[2], b[3], f.by("bank", putOp("b/own")))

	// A faulty gateway puts another payload, or another account, under the signature, or uses it for a payload alone.
	other := f.batch("bank", ledgertest.Key("thief"), "b/stolen")[0]
	other.Signed.Leaf = b[0].Signed.Leaf
	renamed := *b[0]
	renamed.Encoded = append(wire.Bytes([]byte{envelope.KindLeaf}, "north"), b[0].Signed.Payload...)
	alone := f.submission(&txn.Signed{Account: "bank", Payload: b[0].Signed.Payload, Signatures: b[0].Signed.Signatures})
	bare := *b[0]
	bare.Signed = nil
	expect("unauthenticated", other)
	expect(effects.Malformed, &renamed)
	expect("unauthenticated", alone)
	expect("committed "+effects.Malformed, b[6], &bare)
	expect("committed", b[0])

	f = newNetwork(t, 2)
	expect(effects.Malformed, f.batch("bank", ledgertest.Key("bank"), "b/0")[0])
}

func TestWhatAGatewayCountsForLeavesCoversTheirEntry(t *testing.T) {
	f := newNetwork(t, protocol.Newest)
	private, _ := p256Key(t, 1)
	b := f.batch("bank", private, slices.Repeat([]string{"b/k"}, 100)...)
	for _, some := range [][]*envelope.Submission{b, {b[0], b[2], b[1], b[99]}} {
		var counted chain.Work
		for i, s := range some {
			counted = counted.Plus(s.WorkAfter(append([]*envelope.Submission{nil}, some...)[i]))
		}
		if work := envelope.Work(f.Gateway(0).Entry(some...), protocol.Newest); work.Total() > counted.Total() || work.Total() < counted.Total()/2 {
			t.Errorf("it counts %+v for %+v", counted, work)
		}
	}
}

func (f network) proposal(account, nonce, ops string) *txn.Signed {
	return &txn.Signed{Account: account, Payload: fmt.Appendf(nil, `{"nonce":%q,"expires":"2030-01-08T00:00:00Z",%s}`, nonce, ops)}
}

// inbox has a key sign a proposal, and send that signature in an op.
func (f network) inbox(kind txn.Kind, p *txn.Signed, account, key string) *envelope.Submission {
	signed := &txn.Signed{Account: p.Account, Payload: p.Payload}
	signed.Sign(f.Ledger.Chain(), ledgertest.Key(key))
	t, _ := signed.Transaction()
	if kind != txn.WithdrawProposal {
		t.Nonce = txn.InboxNoncePrefix + txn.NewNonce()
	}
	op := txn.Op{Kind: kind, Admin: &txn.Admin{Proposal: p.ProposalID(f.Ledger.Chain()), Payload: p.Payload, Signature: signed.Signatures[0].Signature}}
	return f.Signed(account, fmt.Sprintf(`{"nonce":%q,"ops":[%s]}`, t.Nonce, op.AppendJSON(nil)), key)
}

func TestAWithdrawnProposalCanNeverCommit(t *testing.T) {
	f := newNetwork(t, protocol.Newest)
	p := f.proposal("north", "n", `"ops":[{"op":"set_threshold","threshold":1}]`)
	f.Expect("proposal_not_found 0", f.inbox(txn.ApproveProposal, p, "south", "south"))
	f.Expect("committed", f.inbox(txn.AskProposal, p, "north", "north"))
	f.Expect("proposal_not_found 0", f.inbox(txn.ApproveProposal, p, "bank", "bank"))
	f.Expect("committed", f.inbox(txn.ApproveProposal, p, "south", "south"))
	f.Expect(effects.Forbidden, f.inbox(txn.WithdrawProposal, p, "south", "south"))
	f.Expect("withdrawn 0", f.inbox(txn.WithdrawProposal, p, "north", "north"))
	f.Expect("proposal_closed 0", f.inbox(txn.ApproveProposal, p, "west", "west"))
	// The next proposal has the ledger forget this one.
	f.Expect("committed", f.inbox(txn.AskProposal, f.proposal("north", "other", `"ops":[`+putOp("k")+`]`), "north", "north"))
	f.Expect("proposal_not_found 0", f.inbox(txn.ApproveProposal, p, "west", "west"))
	f.Expect("proposal_closed 0", f.inbox(txn.AskProposal, p, "north", "north"))
	f.Expect(effects.NonceReused, f.Signed("north", string(p.Payload), "north", "south"))
}

func TestTheInboxIsBoundedAndGivesOneKeyNoPower(t *testing.T) {
	f := newNetwork(t, protocol.Newest)
	f.Expect("committed", f.by("bank", accountOp("bank", `,"protected":true,"read":["b/"],"write":["b/"],"threshold":2`, "a", "b")))
	pay := func(nonce string) *txn.Signed { return f.proposal("bank", nonce, `"ops":[`+putOp("b/k")+`]`) }
	f.Expect(effects.Forbidden, f.inbox(txn.WithdrawProposal, pay("inbox-1"), "bank", "a"))
	for nonce, want := range map[string]string{"invoice-7": effects.Forbidden, "inbox-1": "withdrawn 0"} {
		f.Expect("committed", f.inbox(txn.AskProposal, pay(nonce), "bank", "a"))
		f.Expect(want, f.inbox(txn.WithdrawProposal, pay(nonce), "bank", "a"))
	}
	f.Expect("withdrawn 0", f.Signed("bank", string(f.inbox(txn.WithdrawProposal, pay("invoice-7"), "bank", "a").Signed.Payload), "a", "b"))
	deep := f.proposal("bank", "deep", `"ops":[{"op":"put","key":"b/k","value":`+strings.Repeat("[", 99)+strings.Repeat("]", 99)+`}]`)
	f.Expect("invalid_proposal 0", f.inbox(txn.AskProposal, deep, "bank", "a"))
	f.Expect(effects.Unauthenticated, f.inbox(txn.AskProposal, pay("invoice"), "bank", "north"))
	f.Expect("invalid_proposal 0", f.inbox(txn.AskProposal, &txn.Signed{Account: "bank", Payload: []byte(f.Ops("%s", putOp("b/k")))}, "bank", "a"))
	f.Expect("invalid_proposal 0", f.inbox(txn.AskProposal, f.proposal("north", "n", `"ops":[`+putOp("k")+`]`), "bank", "a"))
	for i := range txn.MaxOpenProposals {
		f.Expect("committed", f.inbox(txn.AskProposal, pay(fmt.Sprint(i)), "bank", "a"))
	}
	f.Expect("too_many_proposals 0", f.inbox(txn.AskProposal, pay("more"), "bank", "a"))
	f.Expect("committed", f.Signed("bank", string(pay("7").Payload), "a", "b"))
	f.Expect("committed", f.inbox(txn.AskProposal, pay("more"), "bank", "a"))
	if _, err := txn.Parse([]byte(`{"nonce":"invoice","ops":[{"op":"approve_proposal","proposal":"` + strings.Repeat("0", 64) + `","signature":"` + strings.Repeat("0", 128) + `"}]}`)); err == nil {
		t.Error("one key can use up any nonce")
	}
}

func TestAFirmGainsNothingByMakingMoreStaff(t *testing.T) {
	f := newNetwork(t, 2)
	const twoFirms = `{"op":"put_rule","rule":{"name":"r","prefix":"b/","require":"name != account && signed_by(name)"}}`
	f.Expect("committed", f.by("north", twoFirms, "north", "south"))
	f.Expect("committed", f.by("north", `{"op":"upgrade","protocol":3}`, "north", "south"))
	f.Expect("committed", f.by("bank", accountOp("bank/x", "", "bank")+","+accountOp("bank/y", "", "bank")))
	withClerk := func() *envelope.Submission {
		return f.Signed("bank", fmt.Sprintf(`{"nonce":%q,"signers":["bank/x"],"ops":[%s]}`, txn.NewNonce(), putOp("b/bank/x")), "bank")
	}
	f.Expect("rule_violated 0", withClerk())
	f.Expect("committed", f.govern(twoFirms))
	f.Expect("committed", withClerk())
	if listed, unlisted := withClerk().Work(), f.by("bank", putOp("b/bank/x")).Work(); listed.Own < unlisted.Own+3000 {
		t.Errorf("a signer weighs %d", listed.Own-unlisted.Own)
	}

	ask := func(clerk string, i int) *envelope.Submission {
		return f.inbox(txn.AskProposal, f.proposal(clerk, fmt.Sprint(i), `"ops":[`+putOp("k")+`]`), clerk, "bank")
	}
	for i := range txn.MaxStaffProposals {
		f.Expect("committed", ask("bank/x", i))
	}
	f.Expect("too_many_proposals 0", ask("bank/y", 0))
	f.Expect("committed", f.by("bank", `{"op":"delete_account","name":"bank/x"}`))
	f.Expect("committed", ask("bank/y", 0))
	if large := (txn.Account{Name: "bank/z", Read: slices.Repeat([]string{strings.Repeat("b", 1000)}, 5)}); large.Check() == nil {
		t.Error("a clerk may be large")
	}
}
