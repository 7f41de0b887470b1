package api_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/server"
	"github.com/kauri-ledger/kauri/server/devnet"
	"github.com/kauri-ledger/kauri/server/folder"
	"github.com/kauri-ledger/kauri/storage"
)

func TestPutAndDeleteWithETags(t *testing.T) {
	c := start(t, devnet.Options{Replicas: 1})
	asJSON := c.with("Content-Type", "application/json; charset=utf-8")
	tag := asJSON.with("If-None-Match", "*").do("PUT", "/v1/kv/k", ` {"a": null} `).is(200).header.Get("ETag")
	asJSON.with("If-None-Match", "*").do("PUT", "/v1/kv/k", "2").refuses(412, "condition_failed").has("receipt.version", "2")
	if got := c.get("/v1/kv/k").is(200, `"value":{"a":null}`).header.Get("ETag"); got != `"1"` || tag != got {
		t.Errorf("ETags %s and %s", tag, got)
	}
	c.with("If-None-Match", tag).get("/v1/kv/k").is(304)
	c.do("HEAD", "/v1/kv/k", "").is(200)

	const binary = "\xff\xfe<\x00\r\n\x1f\x8b"
	c.with("If-Match", tag).with("Content-Type", "text/html").do("PUT", "/v1/kv/k", binary).is(200)
	c.get("/v1/kv/k").has("value_base64", "//48AA0KH4s=")
	if raw := c.get("/v1/kv/k?raw"); raw.body != binary || raw.header.Get("Content-Type") != "application/octet-stream" {
		t.Errorf("got %q as %s", raw.body, raw.header.Get("Content-Type"))
	}
	c.with("If-Match", tag).do("DELETE", "/v1/kv/k", "").refuses(412, "condition_failed")
	c.with("If-Match", "").do("DELETE", "/v1/kv/k", "").refuses(400, "invalid_header")
	c.with("If-Match", "*").do("DELETE", "/v1/kv/k", "").is(200)
	c.get("/v1/kv/k?height=1").is(200, `{"a":null}`)
	c.get("/v1/kv/k?height=0").refuses(404, "key_not_found")
	c.get("/v1/kv/k?height=99").refuses(400, "future_height")
	c.get("/v1/kv/k?min_height=99&consistency=local&timeout=20ms").refuses(503, "height_not_reached")

	c.do("PUT", "/v1/kv/empty", "").is(200)
	asJSON.do("PUT", "/v1/kv/null", "null").is(200)
	c.get("/v1/kv").is(200, `"value":""`, `"value":null`)
}

func TestPagesAreCutAtTheirLimits(t *testing.T) {
	c := start(t, devnet.Options{Replicas: 1})
	var items []string
	for i := range 1001 {
		items = append(items, puts(fmt.Sprintf("small/%04d", i), "1"))
	}
	c.leniently().batch("", items...).is(200)
	c.get("/v1/kv?prefix=small/").has("items.99.key", "small/0099").has("items.100.key", "")
	c.get("/v1/kv?prefix=small/&cursor="+c.get("/v1/kv?prefix=small/&limit=5000").field("next")).has("items.*.key", "small/1000")

	for i := range 9 {
		c.do("PUT", fmt.Sprint("/v1/kv/large/", i), strings.Repeat("v", 1<<20)).is(200)
	}
	first := c.get("/v1/kv?prefix=large/")
	if c.get("/v1/kv?prefix=large/&cursor="+first.field("next")).has("items.*.key", "large/7 large/8"); len(first.body) > 8<<20 {
		t.Errorf("a page of %d bytes", len(first.body))
	}
}

func TestBlocksByEveryName(t *testing.T) {
	c := start(t, devnet.Options{})
	receipt := c.put("k", "1")
	block := c.at(1).get("/v1/blocks/latest").has("transactions.*.id", receipt.field("id")).has("time", receipt.field("time"))
	for _, name := range []string{"1", block.field("hash"), strings.ToUpper(block.field("hash"))} {
		c.at(2).get("/v1/blocks/"+name).is(200, block.body)
	}
	c.get("/v1/blocks/0").has("hash", block.field("parent"))
	c.get("/v1/status").has("hash", block.field("hash")).has("state_root", block.field("state_root"))
	c.get("/v1/blocks/2").refuses(404, "block_not_found")
	c.get("/v1/blocks/"+receipt.field("id")).refuses(404, "block_not_found")
	c.get("/v1/transactions/"+block.field("hash")).refuses(404, "transaction_not_found")
	c.get("/v1/blocks/first").refuses(400, "invalid_parameter")
}

func TestServedProofsVerifyFromGenesis(t *testing.T) {
	c := start(t, devnet.Options{})
	id := c.put("k", "1").field("id")
	c.put("other", "2")
	for path, kind := range map[string]proofcore.Kind{
		"/v1/transactions/" + id + "/proof": proofcore.Transaction, "/v1/proofs?key=k": proofcore.Value,
		"/v1/proofs?key=none": proofcore.Absence, "/v1/proofs/extension?from=1": proofcore.Extension,
	} {
		p, err := proofcore.Parse([]byte(c.at(1).get(path).is(200).body))
		if err == nil {
			err = proofcore.NewVerifier(c.network.Genesis()).Verify(p)
		}
		if err != nil || p.Kind != kind || p.Checkpoint.Height != 2 {
			t.Errorf("%s: %+v, %v", path, p, err)
		}
	}
}

func TestEventsResumeAtAnyReplica(t *testing.T) {
	c := start(t, devnet.Options{})
	c.post(`{"ops":[{"op":"add","key":"w/n","amount":"1.50"},{"op":"put","key":"x","value":1},{"op":"add","key":"w/n","amount":1}]}`).is(200)
	c.put("x", "2")
	c.post(`{"if":[{"key":"x","exists":false}],"ops":[{"op":"delete","key":"w/n"}]}`).is(409)
	c.post(`{"ops":[{"op":"delete","key":"w/n"}]}`).is(200)

	first := c.at(1).subscribe("?prefix=w/&from=1").next("progress")
	first.is(0, `"changes":[{"key":"w/n","value":"2.5"}]`)
	resumed := c.at(2).with("Last-Event-ID", first.id).subscribe("?prefix=w/&from=1")
	resumed.next("progress").has("version", "4").is(0, `[{"key":"w/n","deleted":true}]`)

	all := c.at(3).subscribe("?from=2&types=block")
	var order []string
	for range 5 {
		e := all.next("progress")
		order = append(order, e.kind+" "+e.field("height"))
	}
	if got := strings.Join(order, ", "); got != "block 2, transaction 2, block 3, block 4, transaction 4" {
		t.Errorf("got %s", got)
	}
}

func TestANewTreeIsAnnouncedAndStoppingEndsStreams(t *testing.T) {
	c := start(t, devnet.Options{})
	var root chain.ID
	if _, err := fmt.Sscan(c.get("/v1/tree").field("root"), &root); err != nil {
		t.Fatal(err)
	}
	doomed, trees := c.at(int(root)).subscribe(""), c.at(int(root+1)%4).subscribe("?types=tree&transactions=false")
	c.setRunning(false, root)
	if e := doomed.next("progress"); e.kind != "end" {
		t.Errorf("got %s from a stopped replica", e.kind)
	}
	for trees.next("progress").field("root") == fmt.Sprint(root) {
		t.Log("still the old root")
	}
}

func TestOverloadGivesRetryAfter(t *testing.T) {
	c := start(t, devnet.Options{Configure: func(_ chain.ID, config *server.Config) { config.MaxPending = 4 << 20 }})
	c.setRunning(false, 2, 3)
	big := strings.Repeat("v", 1<<20)
	for range 4 {
		if c.do("PUT", "/v1/kv/k?wait=false", big).status == 429 {
			break // Consensus pushed back first.
		}
	}
	if r := c.post(puts("k", "1")).refuses(429, "overloaded"); r.header.Get("Retry-After") != "1" {
		t.Errorf("Retry-After is %q", r.header.Get("Retry-After"))
	}
	c.setRunning(true, 2, 3)
	c.get("/v1/kv/k?min_height=1&raw").is(200, big)
}

func TestEvidenceIsServed(t *testing.T) {
	c := start(t, devnet.Options{Replicas: 1})
	c.setRunning(false, 0)
	db, err := storage.Open(folder.Data(c.network.Dir(0)), c.network.Genesis(), storage.Options{})
	if err != nil {
		t.Fatal(err)
	}
	round := func(b byte) report.SignedRound {
		return report.SignedRound{Tip: chain.Ref{Height: 7, Hash: chain.Hash{b}}, Signed: []byte{b}, Signature: []byte{0xaa, b}}
	}
	if err := db.SaveEvidence(report.Evidence{Epoch: 1, View: 5, Leader: 3, Rounds: [2]report.SignedRound{round(1), round(2)}}); err != nil {
		t.Fatal(err)
	}
	if err := db.Close(); err != nil {
		t.Fatal(err)
	}
	c.setRunning(true, 0)
	c.get("/v1/evidence").has("items.*.view", "5").has("items.0.leader", "3").has("items.0.rounds.*.signature", "aa01 aa02")
}

func TestAChangeOfMembersMustLeaveAQuorum(t *testing.T) {
	c := start(t, devnet.Options{})
	c.setRunning(false, 3)
	for c.get("/v1/members").field("items.*.reachable") != "true true true false" {
		c.put("wait", "1")
	}
	newcomer, err := folder.Keygen(t.TempDir(), "new", "127.0.0.1:1")
	if err != nil {
		t.Fatal(err)
	}
	for _, op := range []string{
		`{"op":"remove_member","id":2}`,
		`{"op":"update_member","id":2,"member":{"role":"observer"}}`,
		`{"op":"update_member","id":2,"member":{"address":"127.0.0.1:2"}}`,
		`{"op":"add_member","member":` + string(newcomer.AppendJSON(nil)) + `}`,
	} {
		c.administer(op).refuses(422, "quorum_unreachable")
	}
	c.administer(`{"op":"remove_member","id":3}`).is(200)
	c.at(1).get("/v1/members").has("epoch", "2").has("items.*.id", "0 1 2")
	c.get("/v1/proofs?key=k").is(200)
	c.do("POST", "/v1/transactions?force=true", c.adminSigned(`{"op":"add_member","member":`+string(newcomer.AppendJSON(nil))+`}`)).is(200)
}

func TestAPrunedHistoryEndsInGoneAndGoesOnAtAReplicaThatKeepsMore(t *testing.T) {
	c := start(t, devnet.Options{Configure: func(id chain.ID, config *server.Config) {
		if id == 0 {
			config.RetainBlocks = 2
		}
	}})
	c.put("k", "1")
	c.post(puts("k", "2", "gone", "1", "back", "1")).is(200)
	c.post(`{"ops":[{"op":"delete","key":"gone"},{"op":"delete","key":"back"}]}`).is(200)
	for last := c.put("k", "3"); c.get("/v1/blocks/"+last.field("height")).status != 410; time.Sleep(50 * time.Millisecond) {
		c.put("other", "1")
	}
	c.post(puts("k", "4", "back", "2")).is(200)
	held := c.get("/v1/history/k").is(200, `"lowest_height":`).has("items.*.value", "4 3")
	c.get("/v1/history/k?cursor="+held.field("next")).refuses(410, "pruned", `"lowest_height":`)
	c.at(1).get("/v1/history/k?cursor="+held.field("next")).is(200).has("items.*.value", "2 1").has("next", "null")

	// Here nothing is left to show that these keys had a past.
	for key, values := range map[string][2]string{"gone": {"", "null 1"}, "back": {"2", "null 1"}, "never": {"", ""}} {
		next := c.get("/v1/history/"+key).is(200).has("items.*.value", values[0]).field("next")
		c.get("/v1/history/"+key+"?cursor="+next).refuses(410, "pruned", `"lowest_height":`)
		c.at(1).get("/v1/history/"+key+"?cursor="+next).has("items.*.value", values[1]).has("next", "null")
	}
}

func TestPrunedDataGivesGoneAndNoncesStillHold(t *testing.T) {
	c := start(t, devnet.Options{Replicas: 1, Configure: func(_ chain.ID, config *server.Config) { config.RetainBlocks = 2 }})
	first := c.post(withNonce("n", puts("k", "0"))).is(200)
	for c.get("/v1/blocks/1").status != 410 {
		c.put("k", "1")
		time.Sleep(50 * time.Millisecond)
	}
	for _, path := range []string{"/v1/blocks/1", "/v1/kv/k?height=0", "/v1/kv?height=0", "/v1/events?from=1"} {
		c.get(path).refuses(410, "pruned", `"lowest_height":`)
	}
	c.get("/v1/blocks?limit=2").has("items.*.height", "0 1")
	c.get("/v1/transactions/"+first.field("id")).is(200).has("state", "committed").has("transaction", "null")
	c.get("/v1/transactions/" + first.field("id") + "/proof").is(200)
	c.post(withNonce("n", puts("k", "0"))).is(200, first.body)
}
