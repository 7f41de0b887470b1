package scenarios

import (
	"bytes"
	"cmp"
	"crypto/ed25519"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
	"github.com/kauri-ledger/kauri/internal/chain/bls"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/ledger/txn"
	kauri "github.com/kauri-ledger/kauri/sdk/go"
	"github.com/kauri-ledger/kauri/server/devnet"
	"github.com/kauri-ledger/kauri/server/folder"
)

// spellings are transactions that no replica would write so, and ops that the chain below does not run.
var spellings = []string{
	`{ "ops": [ {"v\u0061lue": { "a" : [ 1.50, "x y", "\u00e9" ], "a": 2 }, "key": "k", "\u006fp": "put"} ], "nonce": "é" }`,
	`{"nonce":"1","ops":[{"op":"put","key":"k","value":3},{"op":"put","key":"k","value_base64":"a2lh"},{"op":"put","key":"k","value":"\"value\":"}]}`,
	`{"nonce":"1","ops":[{"op":"add","key":"k","amount":1.50e2,"min":"-0.00","max":1e-3},{"op":"add","key":"k","amount":"-0.0120","min":-100,"max":12345678901234567890.5}]}`,
	`{"nonce":"1","expires":"2030-01-01T12:00:00.123456789+13:00","signers":["b","a"],"ops":[{"op":"delete","key":"k"}]}`,
	`{"nonce":"1","expires":"1960-01-01T00:00:00Z","ops":[{"op":"delete","key":"k"}]}`,
	`{"nonce":"1","expires":"9999-12-31T23:59:59-10:00","ops":[{"op":"delete","key":"k"}]}`,
	`{"nonce":"1","ops":[{"op":"upgrade","protocol":4}]}`,
	`{"nonce":"1","ops":[{"op":"put_account","account":{"name":"a"}},{"op":"put_account","account":{"name":"b","gateways":[3,200]},"version":300,"previous":"` + strings.Repeat("ab", 32) + `"}]}`,
}

// A maker runs a chain, and has its keys to forge with.
type maker struct {
	*testing.T
	vectors
	network *devnet.Network
	admin   *kauri.Client
	version uint64
}

const shopToken = "the-shop's-token"

func writeVectors(t *testing.T) {
	m := &maker{T: t, network: devnet.ForTest(t, devnet.Options{Replicas: 4, Closed: true})}
	m.admin = must(kauri.New(kauri.Config{URLs: m.network.URLs(), Account: folder.AdminName, Key: m.network.AdminKey()}))
	m.Genesis, m.Chain, m.Contents = string(must(m.network.Genesis().File())), m.network.Genesis().ChainID().String(), map[string]string{}
	for _, payload := range slices.Concat(spellings, sealedSpellings, organisationSpellings, moneySpellings) {
		m.Contents[payload] = contentOf(payload)
	}
	value := m.firstEpoch()
	m.forgeSignatures(value)
	m.forgePages()
	m.sealedValues()
	m.organisations()
	m.money()
	ending, late := m.laterEpochs()
	m.forgeEpochs(value, ending, late)
	var file bytes.Buffer
	encoder := json.NewEncoder(&file)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", " ")
	if err := cmp.Or(encoder.Encode(m.vectors), os.WriteFile(vectorsFile, file.Bytes(), 0o644)); err != nil {
		t.Fatal(err)
	}
}

// run has the admin submit a transaction's fields, and gives the route of its proof.
func (m *maker) run(fields string, bodies ...[]byte) string {
	signed := txn.Signed{Account: folder.AdminName, Bodies: bodies, Payload: fmt.Appendf(nil, `{"nonce":"%d",%s}`, m.version, strings.Replace(fields, "$NOW", fmt.Sprint(m.version), 1))}
	signed.Sign(m.network.Genesis().ChainID(), m.network.AdminKey())
	receipt, err := m.admin.SubmitJSON(m.Context(), signed.AppendJSON(nil), true)
	if m.version = receipt.Version; m.version == 0 {
		m.Fatal(err)
	}
	return "/v1/transactions/" + receipt.ID + "/proof"
}

// fetch asks as the shop, which gets attestations, or as the admin, which gets Merkle proofs if it can.
func (m *maker) fetch(who, target, body string) string {
	token := shopToken
	if who == "admin" {
		token = must(m.admin.ReadToken(m.Context(), time.Now().Add(time.Minute)))
	}
	method := map[bool]string{true: http.MethodGet, false: http.MethodPost}[body == ""]
	request := must(http.NewRequestWithContext(m.Context(), method, m.network.URLs()[0]+target, strings.NewReader(body)))
	request.Header.Set("Authorization", "Bearer "+token)
	reply := must(http.DefaultClient.Do(request)) //nolint:bodyclose // The linter cannot see through must.
	defer reply.Body.Close()
	return string(must(io.ReadAll(reply.Body)))
}

func (m *maker) addTrue(name, proof string) string {
	v := vector{Name: name, Proof: proof}
	if v.Claim = claimOf(m.network.Genesis(), v); v.Claim == "" {
		m.Fatalf("%s: %s", name, proof)
	}
	m.Proofs = append(m.Proofs, v)
	return proof
}

func (m *maker) addForged(name, after, proof string) {
	m.Proofs = append(m.Proofs, vector{Name: "forged: " + name, After: after, Proof: proof})
}

func (m *maker) firstEpoch() (value string) {
	m.run(`"ops":[{"op":"put","key":"money/bank","value":2.50}]`)
	m.addTrue("no rules, by a path", m.fetch("admin", "/v1/proofs/rules", ""))
	token := txn.TokenHash(shopToken)
	governed := m.run(`"as_of":$NOW,"ops":[{"op":"put_account","account":{"name":"shop","tokens":["` + token.String() + `"],"gateways":[0],"read":["orders/"],"read_keys":["rate"],"write_keys":["rate"]}},` +
		`{"op":"put_account","account":{"name":"gone","protected":true}},{"op":"delete_account","name":"gone"},{"op":"set_threshold","threshold":1},{"op":"follow_majority"},` +
		`{"op":"put_rule","rule":{"name":"all","prefix":"","require":"true"}},{"op":"put_rule","rule":{"name":"gone","prefix":"x","require":"true"}},{"op":"delete_rule","name":"gone"},` +
		`{"op":"put_rule","rule":{"name":"money","prefix":"money/","conserve":true,"message":"no minting"},"adopt":{"keys":1,"total":"2.5"}}]`)
	written := m.run(`"expires":"2999-01-01T00:00:00.5Z","if":[{"key":"rate","exists":false},{"key":"rate","version":0},{"key":"money/bank","value":2.50}],"ops":[` +
		`{"op":"put","key":"orders/1","value":{"value":[1.10,-0,1e3,9007199254740993,"a b\u00e9\ud800"],"a":1,"a":2}},{"op":"put","key":"orders/2","value_base64":"/wA="},` +
		`{"op":"put","key":"orders/3","value":""},{"op":"put","key":"orders/é\ufffd","value":null},{"op":"add","key":"rate","amount":"1.5","min":0,"max":2}]`)
	m.run(`"ops":[{"op":"put","key":"orders/3","value":"paid"}]`)
	m.run(`"ops":[{"op":"delete","key":"orders/3"}]`)
	m.run(`"ops":[{"op":"put","key":"orders/3","value":""}]`)
	minted, expired := m.run(`"ops":[{"op":"delete","key":"x"},{"op":"add","key":"money/a","amount":1}]`), m.run(`"expires":"2001-01-01T00:00:00Z","ops":[{"op":"delete","key":"x"}]`)
	failed := m.run(`"if":[{"key":"rate","exists":true},{"key":"x","exists":true}],"ops":[{"op":"delete","key":"x"}]`)
	for _, each := range [][3]string{
		{"an absence", "/v1/proofs?key=orders/0"}, {"a value in the past", "/v1/proofs?key=orders/3&height=4"},
		{"many keys", "/v1/proofs/reads", `{"keys":["orders/2","orders/0","rate"]}`}, {"all that an account may read", "/v1/proofs?prefix="},
		{"an empty list", "/v1/proofs?prefix=orders/none"}, {"a history", "/v1/proofs/history?key=orders/3"},
		{"changes", "/v1/proofs/changes?prefix=orders/&from=4"}, {"an account", "/v1/proofs/accounts?name=shop"},
		{"rules", "/v1/proofs/rules"}, {"headers", "/v1/proofs/blocks?from=1&limit=2"}, {"members", "/v1/proofs/members"},
	} {
		m.addTrue(each[0], m.fetch("shop", each[1], each[2]))
	}
	id := func(route string) string { return strings.Split(route, "/")[3] }
	for _, each := range [][3]string{
		{"an admin's transaction", governed + "?challenge=c"}, {"a page of accounts", "/v1/proofs/accounts?limit=1"}, {"a block", "/v1/proofs/blocks?block=3"},
		{"receipts", "/v1/proofs/receipts", fmt.Sprintf(`{"ids":[%q,%q,%q],"nonces":["0"]}`, id(minted), id(expired), id(failed))},
		{"a transaction, by a path", written}, {"a broken rule, by a path", minted}, {"a value, by a path", "/v1/proofs?key=orders/1"},
		{"an absence, by a path", "/v1/proofs?key=orders/0"}, {"rules, by a path", "/v1/proofs/rules"},
		{"an extension of a whole tree", "/v1/proofs/extension?from=3"}, {"an extension", "/v1/proofs/extension?from=5"}, {"an extension by nothing", "/v1/proofs/extension?from=9"},
	} {
		m.addTrue(each[0], m.fetch("admin", each[1], each[2]))
	}
	value = m.addTrue("a fresh value", m.fetch("shop", "/v1/proofs?key=orders/1&challenge=the+auditor's", ""))
	var indented bytes.Buffer
	if err := json.Indent(&indented, []byte(value), "", "\t"); err != nil {
		m.Fatal(err)
	}
	m.addTrue("a value as an editor saved it", "\ufeff"+strings.ReplaceAll(indented.String(), "\n", "\r\n"))
	m.addForged("a number that a tool has shortened", "", strings.Replace(value, "1.10", "1.1", 1))
	m.addForged("a second value before the true one", "", strings.Replace(value, `"value":`, `"value":"rich","value":`, 1))
	m.addForged("a second key, with an escape", "", strings.Replace(value, `"key":`, `"k\u0065y":"orders/9","key":`, 1))
	m.addTrue("half a surrogate pair for the character that replaces it", strings.Replace(m.fetch("shop", "/v1/proofs?key=orders/%C3%A9%EF%BF%BD", ""), `"key":"orders/é`+"\ufffd", `"key":"orders/é\ud800`, 1))
	m.Proofs[len(m.Proofs)-1].OddlySpelt = true
	m.addForged("a deletion for an absent key", "", strings.Replace(m.fetch("shop", "/v1/proofs/reads", `{"keys":["orders/0"]}`), "[null]", `[{"key":"orders/0","deleted":true,"version":0,"height":0}]`, 1))
	m.addForged("nothing", "", "")
	m.addForged("a refusal", "", m.fetch("shop", "/v1/proofs?key=x", ""))
	return value
}

func (m *maker) keys(position int) folder.Keys {
	return must(folder.ReadKeys(m.network.Dir(chain.ID(position))))
}

// resigned changes a statement, and has these validators sign it.
func (m *maker) resigned(proof string, change func(*proofcore.Attested), signers ...int) string {
	a := must(proofcore.DecodeAttested([]byte(proof)))
	change(a)
	a.Signatures = nil
	for _, signer := range signers {
		a.Signatures = append(a.Signatures, proofcore.Signature{Signer: signer, Bytes: ed25519.Sign(m.keys(signer).Identity, a.Signed(a.Chain))})
	}
	return string(a.AppendJSON(nil))
}

func (m *maker) forgeSignatures(value string) {
	asItIs := func(*proofcore.Attested) {}
	m.addTrue("a value that every validator has signed", m.resigned(value, asItIs, 0, 1, 2, 3))
	m.addForged("f+1 signers", "", m.resigned(value, asItIs, 0, 1))
	m.addForged("one signer twice", "", m.resigned(value, asItIs, 0, 1, 1))
	m.addForged("f+1 pledges", "", m.resigned(value, func(a *proofcore.Attested) { a.Freshness.Pledges = a.Freshness.Pledges[:2] }, 0, 1, 2))
	m.addForged("one pledge twice", "", m.resigned(value, func(a *proofcore.Attested) { a.Freshness.Pledges[1] = a.Freshness.Pledges[0] }, 0, 1, 2))
	m.addForged("an answer below what was pledged", "", m.resigned(value, func(a *proofcore.Attested) { a.Height-- }, 0, 1, 2))
}

func (m *maker) pages(who, target string) (pages []string) {
	for next := ""; ; {
		var page struct{ Next string }
		pages = append(pages, m.fetch(who, target+next, ""))
		if err := json.Unmarshal([]byte(pages[len(pages)-1]), &page); err != nil || page.Next == "" {
			return pages
		}
		next = "&cursor=" + page.Next
	}
}

func (m *maker) forgePages() {
	const list = "/v1/proofs?prefix=orders/&limit=1&values=false&order=desc&end=orders/4"
	pages := m.pages("shop", list)
	m.addTrue("a list of three pages", strings.Join(pages, ""))
	m.addTrue("a list with no last page", pages[0])
	m.addTrue("a list with no first page", pages[2])
	m.addTrue("a history of two pages", strings.Join(m.pages("shop", "/v1/proofs/history?key=orders/3&limit=2"), ""))
	at := txn.FormatTime(must(m.admin.Block(m.Context(), "4")).Time.UnixMicro())
	m.addTrue("a list at a time", strings.Join(m.pages("shop", "/v1/proofs?prefix=orders/&limit=3&at="+at), ""))
	m.addForged("a page left out", "", pages[0]+pages[2])
	m.addForged("a page after the last", "", pages[2]+pages[2])
	m.addForged("another account's page", "", pages[0]+m.pages("admin", list)[1])
	m.addForged("a page of other rights", "", pages[0]+m.resigned(pages[1], func(a *proofcore.Attested) { a.Answer.Readable = nil }, 0, 1, 2))
	m.addForged("a page that is older", "", pages[0]+m.resigned(pages[1], func(a *proofcore.Attested) { a.Height-- }, 0, 1, 2))
}

func (m *maker) laterEpochs() (ending, value string) {
	observer := must(folder.Keygen(m.TempDir(), "observer", "127.0.0.1:1"))
	observer.Role = txn.Observer
	added := m.run(`"as_of":$NOW,"ops":[{"op":"add_member","member":` + string(observer.AppendJSON(nil)) + `}]`)
	ending = m.addTrue("a new member, by a path", m.fetch("admin", added, ""))
	changed := m.run(`"as_of":$NOW,"ops":[{"op":"update_member","id":1,"member":{"name":"renamed"}},{"op":"remove_member","id":4}]`)
	m.run(`"ops":[{"op":"put","key":"orders/1","value":"later"}]`)
	m.addTrue("a change of members, two epochs on", m.fetch("admin", changed, ""))
	return ending, m.addTrue("a value two epochs on", m.fetch("shop", "/v1/proofs?key=orders/1", ""))
}

// recertified changes the first handover, and has these validators certify it. The statement is then of the second epoch.
func (m *maker) recertified(proof string, change func(*proofcore.Handover), signers ...int) string {
	return m.resigned(proof, func(a *proofcore.Attested) {
		a.Epoch, a.Epochs = 2, a.Epochs[:1]
		h := &a.Epochs[0]
		change(h)
		a.Height, h.Certificate.Checkpoint, h.Certificate.Signers = h.Checkpoint.Height, h.Checkpoint.Digest(), bitmap.Of(signers...)
		var votes [][]byte
		for _, signer := range signers {
			votes = append(votes, m.keys(signer).Vote.Sign(h.Certificate.Signed(a.Chain)))
		}
		h.Certificate.Signature = must(bls.Sum(votes))
	}, 0, 1, 2)
}

func (m *maker) forgeEpochs(early, ending, late string) {
	stale := m.resigned(early, func(a *proofcore.Attested) { a.Height += 100 }, 0, 1, 2)
	m.addTrue("what the first epoch's stolen keys tell a newcomer", stale)
	m.addForged("an epoch that has been seen to end", late, stale)
	m.addForged("an epoch that a path's own checkpoint has ended", ending, stale)
	m.addForged("a height before the epoch began", "", m.resigned(late, func(a *proofcore.Attested) { a.Height = 1 }, 0, 1, 2))
	m.addForged("an epoch left out", "", m.resigned(late, func(a *proofcore.Attested) { a.Epochs = a.Epochs[1:] }, 0, 1, 2))
	m.addForged("epochs out of order", "", m.resigned(late, func(a *proofcore.Attested) { slices.Reverse(a.Epochs) }, 0, 1, 2))
	other := m.addTrue("another end of the first epoch, to a newcomer", m.recertified(late, func(h *proofcore.Handover) { h.Checkpoint.State[0]++ }, 1, 2, 3))
	m.addForged("a second end of an epoch", late, other)
	m.addForged("a certificate of f+1", "", m.recertified(late, func(*proofcore.Handover) {}, 0, 1))
	m.addForged("a certificate that commits nothing", "", m.recertified(late, func(h *proofcore.Handover) { h.Certificate.Ladder = h.Certificate.Ladder[1:] }, 0, 1, 2))
	m.addForged("a certificate of view 0", "", m.recertified(late, func(h *proofcore.Handover) { h.Certificate.View = 0 }, 0, 1, 2))
	m.addForged("a certificate of another block", "", m.recertified(late, func(h *proofcore.Handover) { h.Checkpoint.Block[0]++ }, 0, 1, 2))
}
