package api_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/server/devnet"
)

func TestAStreamRefusesAPositionThatTheLedgerDoesNotHold(t *testing.T) {
	c := start(t, devnet.Options{})
	other := client{t: t, network: devnet.ForTest(t, devnet.Options{Replicas: 1})}
	for _, value := range []string{"1", "2"} {
		c.put("k", value)
		other.put("k", value)
	}
	hashAt := func(height string) string { return c.get("/v1/blocks/" + height).field("hash") }
	events := c.subscribe("?from=1")
	events.next().has("block", hashAt("0"))
	for range 2 {
		e := events.next("progress")
		e.has("block", hashAt(e.field("height")))
		c.subscribe("?from="+map[string]string{"1": "2", "2": "3"}[e.id]).next().has("block", e.field("block"))
		c.at(1).with("Last-Event-ID", e.id).get("/v1/events?after_block=" + e.field("block")).is(200)
		other.get("/v1/events?from=2&after_block="+e.field("block")).refuses(404, "block_not_found", "another history")
	}
	other.get("/v1/events?from=1&after_block="+hashAt("0")).refuses(404, "block_not_found")
	c.get("/v1/events?from=4").refuses(400, "future_height", "the latest is 2")
	c.with("Last-Event-ID", "3").get("/v1/events?types=block").refuses(400, "future_height")
	c.leniently().get("/v1/events?after_block=1").refuses(400, "invalid_parameter")
}

func TestStreamsThatShareTransactionsEachGetTheirOwnChanges(t *testing.T) {
	c := start(t, devnet.Options{Replicas: 1, Closed: true})
	writer, random := c.account("writer", `"write":[""]`), rand.New(rand.NewPCG(7, 1))
	many := `"a/"` // It has too many rights to register each.
	for i := range 20 {
		many += fmt.Sprintf(`,"x%d/"`, i)
	}
	type watch struct {
		reader      client
		query, keys string
		live        *stream
	}
	watches := []watch{
		{reader: c.account("all", `"read":[""]`), keys: "a/1 a/2 b/1 b/10 c"}, {reader: c.as("all-token"), query: "&prefix=b/", keys: "b/1 b/10"},
		{reader: c.account("exact", `"read":["a/"],"read_keys":["b/1"]`), keys: "a/1 a/2 b/1"}, {reader: c.account("many", `"read":[`+many+`]`), keys: "a/1 a/2"},
	}
	for i := range watches {
		watches[i].live = watches[i].reader.subscribe("?from=1" + watches[i].query)
	}
	keys, written := strings.Fields(watches[0].keys), [][2]string{}
	for range 5 {
		var batch []string
		for range 40 {
			order := random.Perm(len(keys))
			batch, written = append(batch, puts(keys[order[0]], "1", keys[order[1]], "2")), append(written, [2]string{keys[order[0]], keys[order[1]]})
		}
		writer.batch("", batch...).is(200)
	}
	check := func(w watch, s *stream) {
		for _, pair := range written {
			var want []string
			for _, key := range pair {
				if strings.Contains(w.keys+" ", key+" ") {
					want = append(want, key)
				}
			}
			if want != nil {
				s.next("progress").has("changes.*.key", strings.Join(want, " "))
			}
		}
	}
	for _, w := range watches {
		check(w, w.live)
	}
	// A replica that has just started has no index, and reads every transaction.
	c.setRunning(false, 0)
	c.setRunning(true, 0)
	for _, w := range watches {
		check(w, w.reader.subscribe("?from=1"+w.query))
	}
}

func TestAnIdleStreamsProgressPassesWhatItDoesNotWant(t *testing.T) {
	c := start(t, devnet.Options{Replicas: 1})
	idle := c.subscribe("?prefix=idle/")
	written := c.put("k", "1")
	e := idle.next()
	for e.id == "0" {
		e = idle.next()
	}
	e.has("version", written.field("version")).has("block", c.get("/v1/blocks/"+written.field("height")).field("hash"))
}

func TestALaggingReplicaNeverSaysThatAPositionIsLost(t *testing.T) {
	c := start(t, devnet.Options{})
	c.setRunning(false, 3)
	block := c.get("/v1/blocks/" + c.put("k", "1").field("height")).field("hash")
	c.setRunning(false, 0, 1, 2)
	c.setRunning(true, 3)
	c.at(3).get("/v1/events?timeout=50ms&from=2&after_block="+block).refuses(503, "no_quorum")
	c.setRunning(true, 0, 1, 2)
	for {
		if r := c.at(3).get("/v1/events?from=2&after_block=" + block); r.status != 503 {
			r.is(200)
			return
		}
	}
}
