package api_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/server/devnet"
)

// reader is the fields of an account that values can be sealed for.
const reader = `"protected":true,"recipients":["` + ledgertest.Recipient + `"]`

func withBodies(transaction string, bodies ...[]byte) string {
	return string(txn.AppendBodies([]byte(transaction), bodies))
}

func sealing(key string, body []byte, readers ...string) string {
	return `{"ops":[` + ledgertest.SealedOp(key, body, readers...) + `]}`
}

func (c client) seal(key, secret string, readers ...string) reply {
	body := ledgertest.Body(secret)
	return c.post(withBodies(sealing(key, body, readers...), body))
}

func TestABadSealedWriteSaysWhyAndUsesUpNoNonce(t *testing.T) {
	c := start(t, devnet.Options{Closed: true, Replicas: 1})
	alder := c.account("alder", `"write":[""],`+reader)
	c.account("plain", `"read":[""]`)
	body, large := ledgertest.Body("secret"), ledgertest.Body(strings.Repeat("x", txn.MaxValueBytes))
	good := withNonce("n", sealing("k", body, "alder"))
	for _, bad := range []struct {
		request    string
		status     int
		code, says string
	}{
		{good, 400, "invalid_transaction", "no item of"},
		{withBodies(good, ledgertest.Body("other")), 400, "invalid_transaction", "no item of"},
		{withBodies(good, body, body), 400, "invalid_transaction", "there are 2"},
		{withBodies(strings.Replace(good, `"size":`, `"size":1`, 1), body), 400, "invalid_transaction", "the body has"},
		{withBodies(withNonce("n", sealing("k", []byte("secret"), "alder")), []byte("secret")), 400, "invalid_transaction", "not an age file"},
		{withBodies(withNonce("n", sealing("k", large, "alder")), large), 413, "too_large", "together"},
		{withBodies(withNonce("n", sealing("k", body, "alder", "plain")), body), 422, "no_recipient", "plain"},
		{withBodies(withNonce("n", sealing("k", body, "alder", "alder")), body), 400, "invalid_transaction", "listed once"},
	} {
		if r := alder.post(bad.request).refuses(bad.status, bad.code).lacks("secret"); !strings.Contains(r.field("detail"), bad.says) {
			t.Errorf("got %s, want %q", r.body, bad.says)
		}
	}
	first := alder.post(withBodies(good, body)).is(200)
	alder.post(withBodies(good, body)).is(200).has("version", first.field("version"))
	c.administer(`{"op":"put_account","account":{"name":"lone","recipients":["`+ledgertest.Recipient+`"]}}`).refuses(400, "invalid_transaction")
}

func TestABodyGoesToItsReadersUntilItIsErased(t *testing.T) {
	c := start(t, devnet.Options{Closed: true})
	alder, birch := c.account("alder", `"read":[""],"write":[""],`+reader), c.at(2).account("birch", `"read":[""],`+reader)
	first, second := alder.seal("k", "one", "alder", "birch").is(200), alder.seal("k", "two", "alder").is(200)
	alder.put("clear", "1")

	birch.get("/v1/sealed/k").refuses(403, "forbidden")
	birch.get("/v1/sealed/k?version="+first.field("version")).is(200, "one")
	birch.get("/v1/sealed/k?height="+first.field("height")).is(200, "one")
	alder.get("/v1/sealed/k").is(200, "two")
	alder.get("/v1/sealed/clear").refuses(404, "not_sealed")
	alder.get("/v1/sealed/k?version=1").refuses(404, "key_not_found")
	alder.get("/v1/kv/k?raw").refuses(400, "invalid_parameter")
	alder.get("/v1/kv?prefix=k&values=false").is(200).lacks("sealed")
	alder.get("/v1/history/k?before="+second.field("version")).has("items.*.version", first.field("version"))

	erased := c.administer(`{"op":"erase","key":"k"}`).is(200)
	alder.seal("k", "three", "alder").is(200)
	c.administer(`{"op":"erase","key":"k"}`).is(200)
	birch.get("/v1/sealed/k?version="+first.field("version")).refuses(410, "erased")
	// Each version names the erasure that took its body, in every way of reading it.
	for _, path := range []string{"/v1/history/k?before=" + erased.field("version"), "/v1/proofs/history?key=k&before=" + erased.field("version")} {
		birch.get(path).has("items.*.sealed.erased.version", fmt.Sprint(erased.field("version"), " ", erased.field("version")))
	}
	birch.get("/v1/kv/k?height="+first.field("height")).has("sealed.erased.account", "admin").has("sealed.erased.time", erased.field("time"))
	birch.subscribe("?prefix=k&from=1").next("progress").has("changes.*.sealed.erased.version", erased.field("version"))
}
