package api_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/oldchain"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/server"
	"github.com/kauri-ledger/kauri/server/devnet"
)

func payment(memo, from, to, amount string) string {
	return fmt.Sprintf(`{"memo":%q,"ops":[{"op":"add","key":"balance/%s","amount":"-%s"},{"op":"add","key":"balance/%s","amount":%[3]q}]}`, memo, from, amount, to)
}

// statement follows a history to its end, checks the pages if they are attested, and gives one field of each item.
func (c client) statement(path, field string) string {
	c.t.Helper()
	var found []string
	var file []byte
	for cursor := ""; cursor != "null"; {
		page := c.get(path + "&cursor=" + cursor).is(200)
		found, cursor, file = append(found, page.field("items.*."+field)), page.field("next"), append(file, page.body...)
	}
	if strings.HasPrefix(path, "/v1/proofs") {
		if pages, err := proofcore.NewVerifier(c.network.Genesis()).VerifyFile(file); err != nil || !proofcore.Summarize(pages).Complete {
			c.t.Errorf("%s is not proved whole: %v", path, err)
		}
	}
	return strings.TrimSpace(strings.Join(found, " "))
}

func TestAPayeeThatReadsOnlyItsBalanceGetsAStatement(t *testing.T) {
	c := start(t, devnet.Options{Closed: true})
	payer, payee := c.account("alder", `"write":["balance/"]`), c.account("birch", `"read_keys":["balance/birch"],"write":["balance/"]`)
	var times []string
	for i, amount := range []string{"1", "20", "0.3", "4000"} {
		times = append(times, payer.post(payment(fmt.Sprint("<invoice-", i, ">"), "alder", "birch", amount)).is(200).field("time"))
	}
	last := payee.post(payment("", "birch", "alder", "5")).is(200)
	month := "since=" + times[1] + "&until=" + last.field("time")
	for _, route := range []string{"/v1/history", "/v1/proofs/history"} {
		for query, want := range map[string]string{
			"": "-5 4000 0.3 20 1", "order=asc": "1 20 0.3 4000 -5", month: "4000 0.3 20", month + "&order=asc": "20 0.3 4000",
			"until=" + times[0]: "", "since=2999-01-01T00:00:00Z&order=asc": "", "since=1900-01-01T00:00:00Z&until=2999-01-01T00:00:00%2B13:00": "-5 4000 0.3 20 1",
		} {
			for _, limit := range []string{"1", "2", "100"} {
				if got := payee.at(1).statement(route+"?key=balance/birch&limit="+limit+"&"+query, "change"); got != want {
					t.Errorf("%s?%s in pages of %s gives %q, want %q", route, query, limit, got, want)
				}
			}
		}
		path := route + "?key=balance/birch&order=asc&" + month
		payee.get(path).has("items.*.account", "alder alder alder").has("items.*.memo", "<invoice-1> <invoice-2> <invoice-3>").lacks("balance/alder")
		cursor := payee.get(path + "&limit=1").field("next")
		payee.get(route+"?key=balance/birch&"+month+"&cursor="+cursor).refuses(400, "invalid_parameter", "another order")
		payee.get(route+"?key=balance/birch&since="+times[1]+"&until="+times[0]).refuses(400, "invalid_parameter", "since is later")
		payee.leniently().get(route+"?key=balance/birch&since=yesterday").refuses(400, "invalid_parameter", "since is a time")
	}
	payee.get("/v1/proofs/changes?from=1&prefix=balance/").has("items.*.memo", "<invoice-0> <invoice-1> <invoice-2> <invoice-3> null")
	first := payee.subscribe("?from=1").next("progress").has("account", "alder").has("memo", "<invoice-0>").lacks("balance/alder")
	payee.get("/v1/transactions/"+first.field("id")).refuses(404, "transaction_not_found")
	payer.leniently().post(payment(strings.Repeat("é", 129), "alder", "birch", "1")).refuses(400, "invalid_transaction", "at most 256 bytes")

	// A period that has ended is followed by a block, so that nothing can be dated within it later.
	until := time.Now().UTC()
	if at, _ := time.Parse(time.RFC3339, payee.get("/v1/proofs/history?key=balance/birch&until="+until.Format(time.RFC3339Nano)).field("attestation.time")); at.Before(until.Truncate(time.Microsecond)) {
		t.Errorf("a period that ended at %v is attested as of %v", until, at)
	}
}

func TestOnlyANumberHasAChange(t *testing.T) {
	c := start(t, devnet.Options{Replicas: 1})
	for _, value := range []string{"1.50", `"2"`, `"text"`, "3", "", "9e77", "-9e77", `"` + strings.Repeat("1", 300) + `"`, ""} {
		if value == "" {
			c.do("DELETE", "/v1/kv/k", "").is(200)
		} else {
			c.put("k", value)
		}
	}
	want := []string{"1.5", "0.5", "null", "null", "-3", "9" + strings.Repeat("0", 77), "null", "null", "null"}
	for _, order := range []string{"asc", "desc"} {
		if got := c.statement("/v1/history/k?limit=1&order="+order, "change"); got != strings.Join(want, " ") {
			t.Errorf("in %s order: %s", order, got)
		}
		slices.Reverse(want)
	}
}

func TestAStatementNeverLeavesOutWhatIsPruned(t *testing.T) {
	c := start(t, devnet.Options{Replicas: 1, Configure: func(_ chain.ID, config *server.Config) { config.RetainBlocks = 4 }})
	var last reply
	for range 8 {
		last = c.post(payment("m", "a", "b", "1")).is(200)
	}
	for c.get("/v1/blocks/4").status != 410 {
		time.Sleep(20 * time.Millisecond)
	}
	for _, route := range []string{"/v1/history", "/v1/proofs/history"} {
		path := route + "?key=balance/b"
		c.get(path+"&order=asc").refuses(410, "pruned", "give a since that is after")
		page := c.get(path).has("items.*.change", "1 1 1 1 null").has("items.*.memo", "m m m m null")
		c.get(path+"&cursor="+page.field("next")).refuses(410, "pruned")
		for _, order := range []string{"asc", "desc"} {
			c.get(path+"&order="+order+"&since="+last.field("time")).has("items.*.change", "1").has("next", "null")
		}
	}
}

func TestSendersFromBeforeTheUpgradeStayHidden(t *testing.T) {
	c := start(t, oldchain.Found(t, 2, devnet.Options{Replicas: 1, Closed: true}))
	c.administer(twinAccount("writer", `"read":[""],"write":[""]`) + "," + twinAccount("reader", `"read":["a"]`)).is(200)
	writer, reader := c.as("writer-token"), c.as("reader-token")
	seen, hidden := writer.put("a", "1"), writer.post(puts("a", "2", "secret", "1")).is(200)
	writer.post(payment("m", "a", "b", "1")).refuses(422, "upgrade_needed", "memo")
	c.administer(`{"op":"upgrade","protocol":3}`).is(200)
	named := writer.post(puts("a", "3", "secret", "2")).is(200)
	writer.get("/v1/history/a").has("items.*.account", "writer writer writer")
	for _, route := range []string{"/v1/history", "/v1/proofs/history"} {
		reader.get(route+"?key=a").has("items.*.account", "writer null writer").has("items.*.id", named.field("id")+" null "+seen.field("id")).has("items.1.time", hidden.field("time"))
	}
	reader.get("/v1/proofs/changes?from=1&prefix=a").has("items.*.account", "writer null writer")
	events := reader.subscribe("?from=1")
	for _, account := range []string{"writer", "null", "writer"} {
		events.next("progress").has("account", account)
	}
}

func TestAReceiptGivesTheResultsOfAddsToWhoeverMayReadThem(t *testing.T) {
	c := start(t, devnet.Options{Closed: true})
	alder := c.account("alder", `"read":["seq","balance/alder"],"write":[""],`+keysField(keyOf(1)))
	birch := c.account("birch", `"read":["balance/birch"]`)
	add := func(key string, amount int) string {
		return fmt.Sprintf(`{"op":"add","key":%q,"amount":%d}`, key, amount)
	}
	body := `{"nonce":"n","ops":[` + strings.Join([]string{
		add("seq", 1), add("seq", 10), add("balance/birch", 5), add("seq/2", 1), `{"op":"put","key":"seq/2","value":40}`, add("seq/2", 2),
	}, ",") + "]}"
	const want = `"results":["1","11",null,null,null,"42"]`
	alder.dryRun(body).is(200, want)
	id := alder.post(body).is(200, want).field("id")
	alder.post(`{"ops":[`+add("seq", 1)+"]}").is(200, `"results":["12"]`)
	alder.at(1).post(body).is(200, want)
	alder.batch("", body).is(200, want)
	alder.get("/v1/transactions/"+id).is(200, want)
	alder.proves("/v1/transactions/"+id+"/proof?results=true", want)
	alder.do("POST", "/v1/proofs/receipts?results=true", `{"nonces":["n"]}`).is(200, want)
	alder.do("POST", "/v1/proofs/receipts", `{"nonces":["n"]}`).is(200).lacks("results")

	// Whoever is handed a signed payment can post it, and learns only what it may read itself.
	cheque := sign(c.chain(), "alder", withNonce("cheque", payment("", "alder", "birch", "7")), keyOf(1))
	birch.post(cheque).is(200, `"results":[null,"12"]`)
	c.post(cheque).is(200).lacks("results")
	c.selfSigned(c.chain(), "alder", keyOf(1), time.Hour).post(cheque).is(200, `"results":["-7",null]`)
	c.selfSigned(c.chain(), "alder", keyOf(2), time.Hour).post(cheque).is(200).lacks("results")
	c.selfSigned(c.chain(), "alder", keyOf(1), -time.Hour).post(cheque).is(200).lacks("results")
}
