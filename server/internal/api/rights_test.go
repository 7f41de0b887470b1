package api_test

import (
	"strconv"
	"testing"

	"github.com/kauri-ledger/kauri/server/devnet"
)

func TestAStreamEndsWhenWhatItMayReadChanges(t *testing.T) {
	c := start(t, devnet.Options{Replicas: 1, Closed: true})
	writer, reader := c.account("writer", `"write":[""]`), c.account("reader", `"read":["a/","b/"]`)
	for _, read := range []string{`["a/"]`, `["a/","b/1"]`, `["a/","b/"]`} {
		all, untouched := reader.subscribe(""), reader.subscribe("?prefix=a/")
		c.account("reader", `"read":`+read)
		written := writer.put("a/1", "1")
		if all.next("progress").has("code", "rights_changed"); all.next().kind != "end" {
			t.Errorf("a stream outlived the change to %s", read)
		}
		untouched.next("progress").has("version", written.field("version"))
	}
	same := reader.subscribe("")
	c.account("reader", `"read":["b/","a/","a/x"],"write":["c/"]`)
	writer.put("b/1", "1")
	same.next("progress").has("changes.0.key", "b/1")
}

func TestAResumeFromBeforeAChangeOfRightsIsRefused(t *testing.T) {
	c := start(t, devnet.Options{Replicas: 1, Closed: true})
	writer := c.account("writer", `"write":[""]`)
	resume := func(reader client, receipt reply, query string) reply {
		t.Helper()
		block := reader.get("/v1/blocks/" + receipt.field("height")).field("hash")
		byBlock := reader.get("/v1/events?from=" + successor(t, receipt.field("version")) + "&after_block=" + block + query)
		return reader.with("Last-Event-ID", receipt.field("version")).get("/v1/events?types=block" + query).is(byBlock.status)
	}
	early := writer.put("b/0", "0")
	reader := c.account("reader", `"read":["a/","b/"]`)
	resume(reader, early, "").is(200)

	before := writer.put("a/1", "1")
	c.account("reader", `"read":["a/"]`)
	between := writer.put("b/1", "2")
	resume(reader, before, "").refuses(403, "rights_changed")
	resume(reader, between, "").is(200)

	restored := c.administer(putAccount("reader", `"read":["a/","b/"]`)).is(200)
	resume(reader, between, "").refuses(403, "rights_changed")
	resume(reader, between, "&prefix=a/").is(200)
	resume(reader, between, "&transactions=false").is(200)
	resume(reader, restored, "").is(200)

	fresh := reader.subscribe("?from=1")
	for _, key := range []string{"b/0", "a/1", "b/1"} {
		fresh.next("progress").has("changes.0.key", key)
	}
}

func successor(t *testing.T, version string) string {
	n, err := strconv.Atoi(version)
	if err != nil {
		t.Fatal(err)
	}
	return strconv.Itoa(n + 1)
}
