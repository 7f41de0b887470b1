package api_test

import (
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
