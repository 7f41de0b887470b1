//go:build browser

package explorer_test

import (
	"crypto/ed25519"
	"crypto/sha256"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/ledger/readtoken"
	"github.com/kauri-ledger/kauri/ledger/txn"
	kauri "github.com/kauri-ledger/kauri/sdk/go"
	"github.com/kauri-ledger/kauri/server/devnet"
	"github.com/kauri-ledger/kauri/server/folder"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func keyOf(name string) ed25519.PrivateKey {
	seed := sha256.Sum256([]byte(name))
	return ed25519.NewKeyFromSeed(seed[:])
}

func putAccount(name, fields string) string {
	return fmt.Sprintf(`{"op":"put_account","account":{"name":%q,"keys":["%x"],%s}}`, name, keyOf(name).Public(), fields)
}

func transactionOf(t *testing.T, ops ...string) *kauri.Transaction {
	var transaction kauri.Transaction
	if err := transaction.UnmarshalJSON([]byte(`{"ops":[` + strings.Join(ops, ",") + `]}`)); err != nil {
		t.Fatal(err)
	}
	return &transaction
}

// ask writes the payload itself, since a change to a rule needs an as_of.
func ask(t *testing.T, network *devnet.Network, name string, ops ...string) (id string) {
	client := clientOf(t, network, name)
	signed := txn.Signed{Account: name, Payload: fmt.Appendf(nil, `{"nonce":%q,"expires":%q,"as_of":%d,"ops":[%s]}`,
		txn.NewNonce(), time.Now().Add(72*time.Hour).UTC().Format(time.RFC3339), must(client.Status(t.Context())).Version, strings.Join(ops, ","))}
	signed.Sign(network.Genesis().ChainID(), keyOf(name))
	var proposal kauri.Proposal
	if err := proposal.UnmarshalJSON(signed.AppendJSON(nil)); err != nil {
		t.Fatal(err)
	}
	return must(client.Inbox().Post(t.Context(), &proposal))
}

func clientOf(t *testing.T, network *devnet.Network, name string) *kauri.Client {
	client := must(kauri.New(kauri.Config{URLs: network.URLs(), Account: name, Key: keyOf(name), Timeout: time.Minute}))
	t.Cleanup(client.Close)
	return client
}

// signIn uses the button of an open network, and so stays on the page.
func (b tab) signIn(network *devnet.Network, name string) {
	b.t.Helper()
	b.click("#sign-in:not([hidden])")
	b.await("h1", "Sign in")
	token := must(readtoken.Sign(keyOf(name), network.Genesis().ChainID(), name, time.Now().Add(time.Hour)))
	b.eval(`document.getElementById("token").value = %q`, token)
	b.do(chromedp.KeyEvent("\r"))
	b.await("#caller", name)
}

func (b tab) see(fragment, selector, text string) {
	b.t.Helper()
	b.visit(fragment)
	b.await(selector, text)
}

func TestProposalsAccountsAndGovernance(t *testing.T) {
	network, ctx := devnet.ForTest(t, devnet.Options{Replicas: 1}), t.Context()
	admin, bank := adminOf(t, network), clientOf(t, network, "bank")
	must(admin.Submit(ctx, transactionOf(t,
		`{"op":"put_rule","rule":{"name":"once","prefix":"records/","require":"!existed","message":"Records are written once."}}`,
		putAccount("auditor", `"auditor":true`), putAccount("bank", `"protected":true,"read":["bank/"],"write":["bank/"]`),
		fmt.Sprintf(`{"op":"put_account","account":{"name":"vault","protected":true,"threshold":2,"keys":["%x","%x"]}}`, keyOf("one").Public(), keyOf("two").Public()),
		putAccount("north", `"admin":true`), putAccount("south", `"admin":true`), putAccount("west", `"admin":true`), `{"op":"delete_account","name":"admin"}`)))
	must(bank.Submit(ctx, transactionOf(t, putAccount("bank/alice", `"read":["bank/<img src=x>"],"write_keys":["bank/rate"]`))))
	north, south := clientOf(t, network, "north"), clientOf(t, network, "south")
	id := ask(t, network, "north",
		`{"op":"put_rule","rule":{"name":"once","prefix":"records/","require":"!existed || key == '<img src=x>'","message":"Records are written once."}}`,
		putAccount("shop", `"read":["orders/\u202e"]`), `{"op":"add","key":"cash/north","amount":9007199254740993,"min":0}`)
	asked := must(north.Status(ctx)).Height

	b := openTab(t, network.URLs()[0]+"/#/proposals")
	b.await("#explanation", "You are not signed in")
	b.lookAt("anonymous")
	b.signIn(network, "auditor")
	b.await("#proposals td", "Put rule once, and 2 more")
	b.lookAt("proposals")
	b.click("#proposals td a")
	b.await("#signed", "north")
	b.see("#/blocks", "h1", "Blocks")
	b.see("#/search?q="+id, "#signed", "")
	b.await("#approve", "kauri proposal approve "+id)
	text := func(selector, want string) {
		t.Helper()
		if got := b.eval(`[...document.querySelectorAll(%q)].map((e) => e.textContent)`, selector); got != want {
			t.Errorf("%s is %q, want %q", selector, got, want)
		}
	}
	text("#signed", "north")
	text("#waiting", "south, westThe threshold takes 1 more approval.")
	text(".side del", "!existed")
	text(".side ins", "!existed || key == '<img src=x>'")
	b.await(".ops", `orders/\u{202e}`)
	b.lookAt("proposal")

	transactionIn := func(height uint64) {
		b.see(fmt.Sprint("#/block?at=", height), "h1", fmt.Sprint("Block ", height))
		b.click(`td a[href^="#/transaction"]`)
	}
	transactionIn(asked)
	b.await(".asked", "Add 9007199254740993 to cash/north, leaving at least 0")
	b.lookAt("ask")

	if _, _, err := south.Inbox().Approve(ctx, id); err != nil {
		t.Fatal(err)
	}
	transactionIn(asked + 1)
	b.await(".ops", "Approve proposal "+id[:10])
	b.click(".ops a")
	b.await(".badge", "committed")
	text("#approve, #waiting", "")
	b.click(`dd a[href^="#/transaction"]`)
	b.await("dl", "Approved bynorth, south")
	b.lookAt("approved")

	if err := south.Inbox().Withdraw(ctx, ask(t, network, "south", `{"op":"delete_rule","name":"once"}`)); err != nil {
		t.Fatal(err)
	}
	transactionIn(must(south.Status(ctx)).Height)
	b.await(".ops", "Withdraw proposal")
	b.lookAt("withdrawal")

	// A payload is shown as the ledger would read it, however it was written.
	b.eval(`await import("./explorer/ops.js").then(({ opList }) => document.querySelector("main").replaceChildren(opList({ ops: [
		{ op: "ask_proposal", payload_base64: btoa('{"OPS":[{"Op":"PUT","key":"k","Value":{"Min":1.0}}],"if":[{"key":"k","version":0}]}') },
		{ op: "ask_proposal", payload_base64: btoa('{"value":[') },
		{ op: "set_threshold", threshold: 3 }, { op: "update_member", id: 1, member: { vote_key: "ab" } }, { op: "erase", key: "k" },
		{ op: "put", key: "k", sealed: { readers: ["bank"], size: 9 } }, { op: "unheard_of", key: "k" },
	] })))`)
	text("main > .ops > li", `Ask for approval of a proposalPut kValue{"Min":1.0}Only ifk does not exist,Ask for approval of a proposalIts payload is not a transaction.,`+
		`Set the admins' threshold to 3,Change member 1Vote keyab,Erase every sealed value of k, for good,`+
		`Put a sealed value in kSealed forbankSize9 bytes, encrypted,{"op":"unheard_of","key":"k"}`)

	b.see("#/governance", "#decisions td", "Delete account admin")
	b.click("#decisions summary")
	b.lookAt("governance")
	b.see("#/governance?rule=once", "h1", "History of rule once")
	text("#decisions td:last-child", "north, south,admin")
	b.see("#/accounts", "#accounts td", "staff of bank")
	b.await("#accounts td", "2 of 2 keys")
	b.lookAt("accounts")
	b.click(`#accounts a[href$="alice"]`)
	b.await("dd", "bank/rate (this key alone)")
	b.lookAt("account")

	b.click("#sign-out")
	b.signIn(network, "bank/alice")
	b.see("#/governance", "#explanation", "bank/alice, which may not see this")
	b.lookAt("forbidden")
	b.see("#/account?name=north", "#explanation", "their own and their staff's")
	b.see("#/proposal?id="+id, "#explanation", "no such proposal that bank/alice may see")
	b.see("#/proposals", "main", "No proposal is open")
}

func TestAHealthyNetworkOfFourShowsNoWarning(t *testing.T) {
	// The browser takes the cores as it starts, which could make a replica fall silent.
	b := openTab(t, "about:blank")
	network := devnet.ForTest(t, devnet.Options{Replicas: 4})
	admin := adminOf(t, network)
	receipt := must(admin.Submit(t.Context(), transactionOf(t, putAccount("auditor", `"auditor":true`), `{"op":"put","key":"greeting","value":"kia ora"}`)))
	b.do(chromedp.Navigate(network.URLs()[0]))
	b.signIn(network, "auditor")
	b.await("#members td", "replica-3")
	for _, page := range [][3]string{
		{"", "#tree-summary", "star"},
		{"blocks", "th", "Hash"},
		{fmt.Sprint("block?at=", receipt.Height), "td", "committed"},
		{"transaction?id=" + receipt.ID, ".ops", "kia ora"},
		{"keys", "td", "greeting"},
		{"key?key=greeting", "#value", "kia ora"},
		{"rules", "main", "No rules yet"},
		{"proposals", "h1", "Open proposals"},
		{"accounts", "#accounts", "auditor"},
		{"governance", "#decisions", "auditor"},
		{"submit", "#curl", "curl"},
		{"reference", "summary", "POST"},
	} {
		b.see("#/"+page[0], page[1], page[2])
		name, _, _ := strings.Cut(page[0], "?")
		b.lookAt("four-" + name)
	}
}

func TestAChainBelowProtocol3IsExplained(t *testing.T) {
	options := devnet.Options{Replicas: 1, Dir: t.TempDir()}
	genesis := must(options.Network().Create(options.Dir))
	genesis.Format = protocol.Version(2).Format()
	for _, dir := range []string{options.Dir, folder.Replica(options.Dir, 0)} {
		if err := os.WriteFile(folder.Genesis(dir), must(genesis.File()), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	network := devnet.ForTest(t, options)
	admin := adminOf(t, network)
	b := openTab(t, network.URLs()[0]+"/#/proposals")
	b.await("#explanation", "needs protocol 3, and this chain runs protocol 2")
	b.lookAt("protocol-2")
	b.eval(`sessionStorage.token = %q`, must(admin.ReadToken(t.Context(), time.Now().Add(time.Hour))))
	b.see("#/accounts", "main", "needs 1 admin key")
	b.await("#caller", folder.AdminName)
	b.see("#/governance", "#explanation", "needs protocol 3")
	b.see("#/search?q="+strings.Repeat("0", 64), "main", "No key starts with that")
}
