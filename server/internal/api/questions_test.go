package api_test

import (
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/server"
	"github.com/kauri-ledger/kauri/server/devnet"
)

// pages gives the keys of a list, read two at a time.
func (c client) pages(query string) string {
	c.t.Helper()
	var keys []string
	for next := ""; next != "null"; {
		page := c.get("/v1/kv?limit=2&" + query + strings.TrimSuffix("&cursor="+next, "&cursor=")).is(200)
		keys, next = append(keys, page.field("items.*.key")), page.field("next")
	}
	return strings.Join(keys, " ")
}

func TestRangesInEitherOrderKeepToTheCallersRights(t *testing.T) {
	c := start(t, devnet.Options{Replicas: 1, Closed: true})
	all, some := c.account("all", `"read":[""],"write":[""]`), c.account("some", `"read":["c/","a/"]`)
	all.post(puts("a/1", "1", "a/2", "1", "a/3", "1", "b", "1", "c/1", "1", "c/2", "1", "d", "1")).is(200)
	for _, want := range []struct{ query, all, some string }{
		{"order=desc", "d c/2 c/1 b a/3 a/2 a/1", "c/2 c/1 a/3 a/2 a/1"},
		{"start=a/2&end=c/2", "a/2 a/3 b c/1", "a/2 a/3 c/1"},
		{"start=a/2&end=c/2&order=desc&values=false", "c/1 b a/3 a/2", "c/1 a/3 a/2"},
		{"prefix=a/&start=a/15&order=desc", "a/3 a/2", "a/3 a/2"},
		{"start=b&end=%FF", "b c/1 c/2 d", "c/1 c/2"},
		{"start=b&end=b", "", ""},
	} {
		if got := [2]string{all.pages(want.query), some.pages(want.query)}; got != [2]string{want.all, want.some} {
			t.Errorf("%s gives %q", want.query, got)
		}
	}
	all.get("/v1/kv?values=false&prefix=d").is(200, `{"key":"d","version":3,"height":3}`)

	cursor := all.get("/v1/kv?limit=1&order=desc&start=b").field("next")
	plain := all.get("/v1/kv?limit=1").field("next")
	for _, query := range []string{"start=b&cursor=" + cursor, "order=desc&cursor=" + cursor, "cursor=" + cursor, "order=desc&cursor=" + plain, "end=c&cursor=" + plain} {
		all.get("/v1/kv?"+query).refuses(400, "invalid_parameter", "another order, range or time")
	}
	all.leniently().get("/v1/kv?order=newest").refuses(400, "invalid_parameter", "asc or desc")
	all.get("/v1/kv?start=c&end=a&order=desc").refuses(400, "invalid_parameter", "lower bound")
	all.get("/v1/kv?key=b&order=desc").refuses(400, "invalid_parameter", "is for lists")
}

func TestManyKeysAtOneHeight(t *testing.T) {
	c := start(t, devnet.Options{Replicas: 1, Closed: true})
	all, some := c.account("all", `"read":[""],"write":[""]`), c.account("some", `"read":["a"]`)
	first := all.post(puts("a", "1.10", "b", "2")).is(200)
	all.put("a", "3")
	all.do("POST", "/v1/reads", `{"keys":["b","x","a","b"]}`).is(200, "},null,{").has("items.*.value", "2 3 2").has("height", "4")
	all.do("POST", "/v1/reads?at="+first.field("time"), `{"keys":["a"]}`).is(200, `"value":1.10`).has("height", first.field("height"))
	all.do("POST", "/v1/reads", `{"keys":[]}`).is(200, `"items":[]`)
	some.do("POST", "/v1/reads", `{"keys":["a","b"]}`).refuses(403, "forbidden")
	c.leniently().do("POST", "/v1/reads", `{"keys":["a"]}`).refuses(401, "unauthenticated")

	many := func(n int, key string) string { return `{"keys":["` + strings.Repeat(key+`","`, n-1) + key + `"]}` }
	all.do("POST", "/v1/reads", many(1000, strings.Repeat(`\u0001`, 1024))).is(200)
	all.put("large", `"`+strings.Repeat("x", 1<<20)+`"`)
	all.do("POST", "/v1/reads", many(9, "large")).refuses(413, "too_large", "first 7 keys", "height=5")
	sloppy := all.leniently()
	sloppy.do("POST", "/v1/reads", many(1001, "a")).refuses(413, "too_large", "more than 1000")
	sloppy.do("POST", "/v1/reads", `{"keys":["a",""]}`).refuses(400, "invalid_parameter", "keys[1]")
	sloppy.do("POST", "/v1/reads", `{"key":["a"]}`).refuses(400, "invalid_parameter", "did you mean")
	sloppy.do("POST", "/v1/reads", `{}`).refuses(400, "invalid_parameter", "needs the field")
	sloppy.do("POST", "/v1/reads", `{"keys":["a"`).refuses(400, "invalid_json")
	sloppy.do("POST", "/v1/reads", "\uFEFF{\"KEYS\":\r\n[\"a\"]}").is(200).has("items.0.value", "3")
}

func TestReadsAtATime(t *testing.T) {
	c := start(t, devnet.Options{Configure: func(id chain.ID, config *server.Config) {
		if id == 1 {
			config.RetainBlocks = 2
		}
	}})
	var times []time.Time
	for i := range 4 {
		at, err := time.Parse(time.RFC3339Nano, c.post(puts("j", "0", "k", fmt.Sprint(i))).is(200).field("time"))
		if times = append(times, at); err != nil {
			t.Fatal(err)
		}
	}
	text := func(at time.Time) string { return url.QueryEscape(at.Format(time.RFC3339Nano)) }
	c.get("/v1/kv/k?at="+text(times[2])).has("value", "2")
	c.get("/v1/kv/k?at="+text(times[2].Add(-time.Nanosecond))).has("value", "1")
	c.get("/v1/kv/k?at="+text(times[0].Add(-time.Microsecond))).refuses(404, "key_not_found", "height 0")
	c.get("/v1/kv/k?at="+text(times[3])).has("value", "3")
	c.leniently().get("/v1/kv/k?at="+times[1].In(time.FixedZone("", 13*3600)).Format(time.RFC3339Nano)).has("value", "1")
	next := c.get("/v1/kv?limit=1&at=" + text(times[1])).field("next")
	c.at(2).get("/v1/kv?cursor="+next+"&at="+text(times[1])).has("items.*.value", "1")
	c.get("/v1/kv?cursor="+next+"&at="+text(times[2])).refuses(400, "invalid_parameter", "another order, range or time")
	c.get("/v1/kv?at=1999-01-01T00:00:00Z").refuses(400, "invalid_parameter", "before the ledger was founded")
	c.get("/v1/kv?height=1&at="+text(times[1])).refuses(400, "invalid_parameter", "give one")
	for _, malformed := range []string{"", "Friday", "2030-01-31", "2030-01-31T12:00:00", "2030-02-30T12:00:00Z", "1700000000"} {
		c.leniently().get("/v1/kv/k?at="+malformed).refuses(400, "invalid_parameter", "RFC 3339")
	}
	for c.at(1).get("/v1/blocks/4").status != 410 {
		c.put("other", "1")
		time.Sleep(50 * time.Millisecond)
	}
	c.at(1).get("/v1/kv/k?at="+text(times[0])).refuses(410, "pruned", "can read from 2", `"lowest_height":`)
	c.at(1).get("/v1/history/k").is(200, `"id":`).has("items.0.time", times[3].Format(time.RFC3339Nano))
}

func TestATimeHasOneAnswerForEver(t *testing.T) {
	c := start(t, devnet.Options{})
	written := c.put("k", "1")
	each := func(c client, query string, check func(reply)) {
		t.Helper()
		check(c.get("/v1/kv/k?" + query))
		check(c.get("/v1/kv?key=k&" + query))
		check(c.get("/v1/kv?" + query))
		check(c.do("POST", "/v1/reads?"+query, `{"keys":["k"]}`))
	}
	each(c, "at=2999-01-01T00:00:00Z", func(r reply) { r.refuses(400, "future_time") })

	now := "at=" + time.Now().UTC().Format(time.RFC3339Nano)
	each(c, now+"&consistency=local", func(r reply) { r.refuses(503, "time_not_settled", "height="+written.field("height")) })
	isFirst := func(r reply) { r.is(200, `"value":1,`) }
	each(c.at(1), now, isFirst)
	c.get("/v1/blocks/latest").has("transaction_count", "0")
	each(c, now+"&consistency=local", isFirst)
	c.put("k", "2").has("version", "2")
	each(c.at(2), now, isFirst)
}

func TestReadersAddFewBlocksToAnIdleLedger(t *testing.T) {
	c := start(t, devnet.Options{Replicas: 1})
	began := time.Now()
	for range 30 {
		c.doOnce("GET", "/v1/kv?timeout=10ms&at="+time.Now().UTC().Format(time.RFC3339Nano), "")
	}
	height, err := strconv.Atoi(c.get("/v1/status").field("height"))
	if most := 1 + int(time.Since(began)/time.Second); err != nil || height > most {
		t.Errorf("there are %d blocks, want at most %d: %v", height, most, err)
	}
}
