package api_test

// These are the things that go wrong in other ledgers.

import (
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/server/devnet"
)

func TestATimeoutNamesTheTransactionAndPendingIsNotFailed(t *testing.T) {
	c := start(t, devnet.Options{})
	c.put("old", "1")
	c.setRunning(false, 2, 3)

	timedOut := c.do("POST", "/v1/transactions?timeout=50ms", puts("k", "1")).refuses(504, "commit_timeout")
	location := timedOut.header.Get("Location")
	if location != "/v1/transactions/"+timedOut.field("id") {
		t.Fatalf("Location is %q for %s", location, timedOut.body)
	}
	c.get(location+"?consistency=local").is(200).has("state", "pending")
	accepted := c.do("POST", "/v1/transactions?wait=false", `{"if":[{"key":"old","exists":false}],"ops":[{"op":"delete","key":"old"}]}`).is(202)
	c.batch("?timeout=50ms", puts("b", "1")).is(200).has("receipts.0.state", "pending")
	c.get("/v1/status").has("pending", "3")
	c.get("/v1/kv/old?timeout=50ms").refuses(503, "no_quorum")
	c.get("/v1/kv/old?consistency=local").is(200)

	c.setRunning(true, 2, 3)
	for c.get("/v1/status").field("pending") != "0" {
		time.Sleep(20 * time.Millisecond)
	}
	c.at(3).get(location).is(200).has("state", "committed")
	c.at(2).get(accepted.header.Get("Location")).is(200).has("state", "failed").has("code", "condition_failed")
}

func TestARetryGetsTheFirstOutcome(t *testing.T) {
	c := start(t, devnet.Options{})
	const once = `{"nonce":"n","if":[{"key":"k","exists":false}],"ops":[{"op":"add","key":"k","amount":"1.50"}]}`
	replies := make([]reply, 12)
	var racing sync.WaitGroup
	for i := range replies {
		racing.Go(func() { replies[i] = c.at(i % 4).post(once) })
	}
	racing.Wait()
	respelled := c.at(1).leniently().with("Idempotency-Key", `"n"`).post(`{"OPS":[{"amount":1.5,"key":"k","op":"ADD"}],"if":[{"exists":false,"key":"k"}]}`)
	for _, r := range append(replies, respelled) {
		if r.is(200).body != replies[0].body {
			t.Errorf("got %s, and %s", replies[0].body, r.body)
		}
	}
	c.at(2).post(withNonce("n", puts("k", "2"))).refuses(422, "nonce_reused").has("id", replies[0].field("id"))
	c.get("/v1/transactions/"+replies[0].field("id")).is(200).has("state", "committed").has("transaction.nonce", "n")
	c.get("/v1/kv/k").has("value", "1.5").has("version", "1")
	c.batch("", withNonce("m", puts("m", "1")), withNonce("m", puts("m", "1")), withNonce("m", puts("m", "2"))).
		has("receipts.*.version", "2 2 null").has("receipts.2.code", "nonce_reused")
	if first, second := c.put("x", "1"), c.put("x", "1"); first.field("id") == second.field("id") {
		t.Error("two requests with no nonce were one transaction")
	}
}

func TestWhatOneReplicaCommittedTheNextOneHas(t *testing.T) {
	c := start(t, devnet.Options{Replicas: 7})
	for i := range 21 {
		receipt := c.at(i%7).put("k", strconv.Itoa(i))
		next := c.at((i + 1 + i/7) % 7)
		if i%2 == 0 {
			next.get("/v1/transactions/"+receipt.field("id")).is(200).has("state", "committed")
		}
		next.get("/v1/kv/k").has("value", strconv.Itoa(i))
	}
	// This replica has only just started, and is behind for certain.
	c.setRunning(false, 6)
	receipt := c.put("k", `"missed"`)
	c.setRunning(true, 6)
	c.at(6).get("/v1/transactions/" + receipt.field("id")).is(200)
}

func TestAFailureNamesItsCulprit(t *testing.T) {
	c := start(t, devnet.Options{Replicas: 1})
	c.post(puts("price", "1.10", "name", `"x"`)).is(200)
	for body, want := range map[string][3]string{
		`{"if":[{"key":"price","value":1.10},{"key":"price","value":1.1}],"ops":[{"op":"delete","key":"price"}]}`: {"condition_failed", "if[1]", "1"},
		`{"ops":[{"op":"delete","key":"price"},{"op":"add","key":"n","amount":-1,"min":0}]}`:                      {"out_of_range", "ops[1]", "1"},
		`{"ops":[{"op":"add","key":"name","amount":1}]}`:                                                          {"not_a_number", "ops[0]", "0"},
		`{"expires":"2001-01-01T00:00:00Z","ops":[{"op":"delete","key":"price"}]}`:                                {"expired", "null", "null"},
	} {
		r := c.post(body).refuses(409, want[0]).has("path", want[1]).has("index", want[2]).has("receipt.state", "failed")
		c.get("/v1/transactions/"+r.field("receipt.id")).is(200).has("code", want[0]).has("culprit", want[2])
		c.batch("", body).has("receipts.0.state", "failed").has("receipts.0.culprit", want[2])
	}
	c.get("/v1/kv/price").is(200, `"value":1.10`)
}

func TestNumbersAndOddKeysComeBackAsWritten(t *testing.T) {
	c := start(t, devnet.Options{})
	const exact = `{"z":9007199254740993,"1":1.10,"e":1E+40,"s":"<\u00e9>"}`
	events := c.at(2).subscribe("")
	receipt := c.put("n", strings.ReplaceAll(exact, ":", " : "))
	for _, path := range []string{"/v1/kv/n", "/v1/kv/n?raw", "/v1/kv", "/v1/history/n", "/v1/proofs?key=n", "/v1/transactions/" + receipt.field("id")} {
		c.at(1).get(path).is(200, exact)
	}
	events.next("progress").is(0, exact)

	for _, key := range []string{"a//b", "a/", "/a", "50%", "%2F", "a+b", "..", "./x/../y", "a b?c#d;e", "ü\n\x00", strings.Repeat("k", 1024)} {
		escaped := strings.ReplaceAll(url.PathEscape(key), "%2F", "/")
		c.do("PUT", "/v1/kv/"+escaped, "v").is(200)
		c.at(1).get("/v1/kv/"+url.PathEscape(key)).is(200).has("key", key)
		c.at(2).get("/v1/kv?key="+url.QueryEscape(key)).is(200).has("key", key)
		c.do("DELETE", "/v1/kv/"+escaped, "").is(200)
		c.at(3).get("/v1/kv/"+escaped).refuses(404, "key_not_found")
		c.get("/v1/history/"+escaped).has("items.*.deleted", "true null")
	}
}

func TestPagesNeitherDropNorRepeatUnderWrites(t *testing.T) {
	c := start(t, devnet.Options{})
	for i := range 4 {
		c.post(puts(fmt.Sprint("p/", i), "0", "h", strconv.Itoa(i))).is(200)
	}
	c.get("/v1/kv?prefix=p/&limit=4").has("items.*.key", "p/0 p/1 p/2 p/3").has("next", "null")
	c.get("/v1/history/h?limit=4").has("items.*.value", "3 2 1 0").has("next", "null")
	c.get("/v1/blocks?limit=5").has("items.*.height", "0 1 2 3 4").has("next", "null")
	c.get("/v1/blocks?from=1&limit=2").has("items.*.height", "1 2").has("next", "3")

	keys, history := c.get("/v1/kv?prefix=p/&limit=2").has("items.*.key", "p/0 p/1"), c.get("/v1/history/h?limit=2")
	c.post(`{"ops":[{"op":"delete","key":"p/2"},{"op":"put","key":"p/25","value":1},{"op":"put","key":"p/3","value":1},{"op":"delete","key":"h"}]}`).is(200)
	c.at(1).get("/v1/kv?prefix=p/&limit=2&consistency=local&cursor="+keys.field("next")).
		has("items.*.key", "p/2 p/3").has("items.*.value", "0 0").has("next", "null").has("height", keys.field("height"))
	c.at(2).get("/v1/history/h?limit=2&cursor="+history.field("next")).has("items.*.value", "1 0").has("next", "null")
	c.get("/v1/kv?prefix=q&cursor="+keys.field("next")).refuses(400, "invalid_parameter", "cursor")
}

func TestABurstDoesNotCutOffASubscriberAndSilenceIsFilled(t *testing.T) {
	c := start(t, devnet.Options{Replicas: 1})
	events := c.subscribe("")
	// Nothing is read until far more has committed than socket buffers hold.
	const batches, size = 8, 250
	items := make([]string, size)
	for i := range items {
		items[i] = puts("k", `"`+strings.Repeat("v", 8000)+`"`)
	}
	for range batches {
		c.leniently().batch("", items...).is(200).lacks("pending", "rejected")
	}
	for version := 1; version <= batches*size; version++ {
		if e := events.next("progress"); e.id != strconv.Itoa(version) {
			t.Fatalf("got %s %s, want version %d", e.kind, e.id, version)
		}
	}
	for range 2 {
		if e := events.next(); e.kind != "progress" || e.id != strconv.Itoa(batches*size) {
			t.Fatalf("got %s %s on an idle ledger", e.kind, e.id)
		}
	}
}
