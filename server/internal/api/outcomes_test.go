package api_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/server/devnet"
)

func (c client) awaitNonePending() {
	c.t.Helper()
	for c.get("/v1/status").field("pending") != "0" {
		time.Sleep(20 * time.Millisecond)
	}
}

func TestAnOpenOutcomeGivesTheNonceThatSettlesIt(t *testing.T) {
	c := start(t, devnet.Options{})
	const add = `{"ops":[{"op":"add","key":"sum","amount":100}]}`
	c.setRunning(false, 2, 3)
	timedOut := c.do("POST", "/v1/transactions?timeout=50ms", add).refuses(504, "commit_timeout")
	accepted := c.do("POST", "/v1/transactions?wait=false", add).is(202)
	batched := c.batch("?timeout=50ms", add).has("receipts.0.state", "pending")
	put := c.do("PUT", "/v1/kv/k?timeout=50ms", "v").is(504)
	deleted := c.do("DELETE", "/v1/kv/gone?wait=false", "").is(202)
	c.with("Idempotency-Key", "mine").do("PUT", "/v1/kv/m?wait=false", "1").is(202).has("nonce", "mine")
	c.with("Idempotency-Key", "mine").do("PUT", "/v1/kv/m?wait=false", "2").refuses(422, "nonce_reused")
	c.setRunning(true, 2, 3)

	other := c.at(1)
	other.post(withNonce(timedOut.field("nonce"), add)).is(200).has("id", timedOut.field("id"))
	other.with("Idempotency-Key", accepted.field("nonce")).post(add).is(200).has("id", accepted.field("id"))
	other.batch("", withNonce(batched.field("receipts.0.nonce"), add)).has("receipts.0.id", batched.field("receipts.0.id"))
	other.with("Idempotency-Key", put.field("nonce")).do("PUT", "/v1/kv/k", "v").is(200).has("id", put.field("id"))
	other.with("Idempotency-Key", deleted.field("nonce")).do("DELETE", "/v1/kv/gone", "").is(200).has("id", deleted.field("id"))
	c.awaitNonePending()
	c.get("/v1/kv/sum").has("value", "300")
	c.get("/v1/status").has("version", "6")
}

func TestCostlyTransactionsThatNobodyWaitsForGetReceipts(t *testing.T) {
	c := start(t, devnet.Options{Replicas: 1})
	c.put("large", `"`+strings.Repeat("x", 1<<20)+`"`)
	c.administer(ruleOp("reads", "r/", "get('large') != ''")).is(200)
	var items []string
	for i := range 20 {
		items = append(items, puts(fmt.Sprint("r/", i), "1"))
	}
	accepted := c.batch("?wait=false", items...)
	c.awaitNonePending()
	for id := range strings.FieldsSeq(accepted.field("receipts.*.id")) {
		c.get("/v1/transactions/"+id).is(200).has("state", "committed")
	}
	c.get("/v1/status").has("version", "22")
}

func TestWhatItsBlockTurnsAwayIsShownAsRejected(t *testing.T) {
	c := start(t, devnet.Options{Closed: true})
	narrowed, moved := c.account("narrowed", `"write":["a"]`), c.account("moved", `"write":["a"]`)
	c.setRunning(false, 2, 3)
	const later = "/v1/transactions?wait=false"
	c.do("POST", later, c.adminSigned(putAccount("narrowed", `"write":["b"]`)+","+putAccount("moved", `"write":["a"],"gateways":[1]`))).is(202)
	write := withNonce("n", puts("a", "1"))
	forbidden, misrouted := narrowed.do("POST", later, write).is(202), moved.do("POST", later, write).is(202)
	c.setRunning(true, 2, 3)
	moved.awaitNonePending()

	narrowed.get(forbidden.header.Get("Location")).is(200, "may not write").has("state", "rejected").has("code", "forbidden").has("id", forbidden.field("id"))
	moved.get(forbidden.header.Get("Location")).refuses(404, "transaction_not_found")
	moved.get(misrouted.header.Get("Location")).has("state", "rejected").has("code", "gateway_not_allowed")
	moved.at(1).post(write).is(200)
	moved.get(misrouted.header.Get("Location")).has("state", "committed")
}

func TestARetryGetsItsReceiptAfterItsKeyIsReplaced(t *testing.T) {
	c := start(t, devnet.Options{Replicas: 1, Closed: true})
	account := func(seed byte) string {
		return `{"op":"put_account","account":{"name":"bank","protected":true,` + keysField(keyOf(seed)) + `}}`
	}
	c.administer(account(1)).is(200)
	payload := `{"nonce":"n","ops":[` + account(2) + `]}`
	rekey := sign(c.chain(), "bank", payload, keyOf(1))
	first := c.post(rekey).is(200)
	c.post(rekey).is(200, first.body)
	c.post(sign(c.chain(), "bank", payload, keyOf(3))).refuses(401, "unauthenticated")
	c.post(sign(c.chain(), "bank", withNonce("n", puts("k", "1")), keyOf(1))).refuses(401, "unauthenticated")
}

func TestAnEmptySafeguardIsRefused(t *testing.T) {
	c := start(t, devnet.Options{Replicas: 1}).leniently()
	for _, name := range []string{"timeout", "wait", "force", "dry_run"} {
		c.do("POST", "/v1/transactions?"+name+"=", puts("k", "1")).refuses(400, "invalid_parameter", name+" is empty")
	}
	for _, path := range []string{"kv/k?height=", "kv/k?height", "kv?min_height=", "kv?consistency=", "kv?at=", "events?from=", "events?after_block="} {
		c.get("/v1/"+path).refuses(400, "invalid_parameter")
	}
	c.with("Last-Event-ID", "").get("/v1/events").refuses(400, "invalid_header")
	for _, header := range []string{"Idempotency-Key", "If-Match", "If-None-Match"} {
		c.with(header, "").do("PUT", "/v1/kv/k", "1").refuses(400, "invalid_header")
	}
	c.post(withNonce("", puts("k", "1"))).refuses(400, "invalid_transaction")
	c.do("POST", "/v1/transactions?dry_run", puts("k", "1")).is(200, `"dry_run":true`)
	c.get("/v1/kv?prefix=&limit=&cursor=").is(200, `"items":[]`)
}

func TestAHeaderThatChangesAWritesMeaningIsRefused(t *testing.T) {
	c := start(t, devnet.Options{Replicas: 1}).leniently()
	c.put("k", `"hello world"`)
	for name, value := range map[string]string{
		"Content-Range": "bytes 6-10/11", "Range": "bytes=6-", "Upload-Offset": "6", "If-Unmodified-Since": "Sat, 01 Jan 2000 00:00:00 GMT",
	} {
		c.with(name, value).do("PUT", "/v1/kv/k", "world").refuses(400, "invalid_header", name)
		c.with(name, value).do("DELETE", "/v1/kv?key=k", "").refuses(400, "invalid_header", name)
		c.with(name, value).post(puts("k", "1")).refuses(400, "invalid_header", name)
	}
	c.with("Content-Transfer-Encoding", "base64").do("PUT", "/v1/kv/k", "d29ybGQ=").refuses(415, "unsupported_encoding")
	c.with("Content-Type", "multipart/form-data; boundary=x").do("PUT", "/v1/kv/k", "--x--").refuses(415, "unsupported_encoding")
	c.with("If-Match", `"7"`).post(puts("k", "1")).refuses(400, "invalid_header", "If-Match")
	c.with("If-None-Match", "*").batch("", puts("k", "1")).refuses(400, "invalid_header", "If-None-Match")
	c.with("Range", "bytes=6-").get("/v1/kv/k").is(200).has("value", "hello world").has("version", "1")
	c.with("Content-Transfer-Encoding", "binary").do("PUT", "/v1/kv/k", "v").is(200)
}
