package api_test

import (
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/server/devnet"
	"github.com/kauri-ledger/kauri/server/internal/api"
)

// Who may have a route's answer on a closed network.
const (
	everyone = iota
	anyAccount
	rightPrefix
	adminOnly
)

var accessTable = []struct {
	route, path, body string
	audience          int
}{
	{"POST /v1/transactions", "", puts("a/k", `"secret"`), rightPrefix},
	{"POST /v1/transactions/batch", "", `{"transactions":[` + puts("a/k", `"secret"`) + `]}`, anyAccount},
	{"POST /v1/batches", "", `{"account":"a","payloads_base64":["e30="],"signatures":[{"key":"` + strings.Repeat("0", 64) + `","signature":"` + strings.Repeat("0", 128) + `"}]}`, anyAccount},
	{"GET /v1/transactions/{id}", "", "", rightPrefix},
	{"GET /v1/transactions/{id}/proof", "", "", rightPrefix},
	{"GET /v1/kv", "?prefix=a/", "", rightPrefix},
	{"GET /v1/kv", "?key=a/k", "", rightPrefix},
	{"GET /v1/kv", "", "", anyAccount},
	{"PUT /v1/kv", "?key=a/put", "secret", rightPrefix},
	{"DELETE /v1/kv", "?key=a/put", "", rightPrefix},
	{"GET /v1/kv/{key}", "", "", rightPrefix},
	{"GET /v1/kv/{key}", "?raw", "", rightPrefix},
	{"DELETE /v1/kv/{key}", "", "", rightPrefix},
	{"PUT /v1/kv/{key}", "", "secret", rightPrefix},
	{"POST /v1/reads", "", `{"keys":["a/k"]}`, rightPrefix},
	{"GET /v1/history", "?key=a/k", "", rightPrefix},
	{"GET /v1/history/{key}", "", "", rightPrefix},
	{"GET /v1/sealed", "?key=a/sealed", "", rightPrefix},
	{"GET /v1/sealed/{key}", "-sealed", "", rightPrefix},
	{"GET /v1/recipients", "?accounts=admin,nobody", "", anyAccount},
	{"GET /v1/proofs/recipients", "?accounts=admin,nobody", "", anyAccount},
	{"GET /v1/blocks", "", "", anyAccount},
	{"GET /v1/blocks/{block}", "", "", anyAccount},
	{"GET /v1/events", "?prefix=a/", "", rightPrefix},
	{"GET /v1/proofs", "?key=a/k", "", rightPrefix},
	{"GET /v1/proofs", "?key=a/absent", "", rightPrefix},
	{"GET /v1/proofs/extension", "?from=1", "", anyAccount},
	{"GET /v1/proofs", "?prefix=a/", "", rightPrefix},
	{"GET /v1/proofs", "?prefix=&challenge=x", "", anyAccount},
	{"POST /v1/proofs/reads", "", `{"keys":["a/k"]}`, rightPrefix},
	{"POST /v1/proofs/receipts", "", `{"nonces":["n"]}`, anyAccount},
	{"GET /v1/proofs/history", "?key=a/k", "", rightPrefix},
	{"GET /v1/proofs/changes", "?prefix=a/&from=1", "", rightPrefix},
	{"GET /v1/proofs/changes", "?from=1", "", anyAccount},
	{"GET /v1/proofs/blocks", "", "", anyAccount},
	{"GET /v1/proofs/blocks", "?block=latest", "", anyAccount},
	{"GET /v1/proofs/accounts", "", "", anyAccount},
	{"GET /v1/proofs/accounts", "?name=admin", "", adminOnly},
	{"GET /v1/proofs/members", "", "", anyAccount},
	{"GET /v1/proofs/rules", "", "", anyAccount},
	{"GET /v1/genesis", "", "", anyAccount},
	{"GET /v1/rules", "", "", anyAccount},
	{"GET /v1/accounts", "", "", anyAccount},
	{"GET /v1/accounts/{name}", "", "", adminOnly},
	{"GET /v1/accounts/{name}/{staff}", "", "", adminOnly},
	{"GET /v1/governance", "", "", adminOnly},
	{"GET /v1/proofs/governance", "?account=admin", "", adminOnly},
	{"GET /v1/proposals", "", "", anyAccount},
	{"GET /v1/proposals/{id}", "", "", adminOnly},
	{"GET /v1/proofs/proposals", "", "", anyAccount},
	{"GET /v1/members", "", "", anyAccount},
	{"GET /v1/tree", "", "", anyAccount},
	{"GET /v1/tree", "?view=5", "", anyAccount},
	{"GET /v1/status", "", "", anyAccount},
	{"GET /v1/evidence", "", "", anyAccount},
	{"GET /v1/dev/replicas", "", "", adminOnly},
	{"GET /healthz", "", "", everyone},
	{"GET /readyz", "", "", everyone},
	{"GET /metrics", "", "", adminOnly},
	{"GET /openapi.json", "", "", everyone},
	{"GET /", "", "", everyone},
	{"GET /explorer/{file}", "", "", everyone},
	{"POST /v1/dev/replicas/{replica}/stop", "", "", adminOnly},
	{"POST /v1/dev/replicas/{replica}/start", "", "", adminOnly},
}

func fillPath(route, id string) (method, path string) {
	method, path, _ = strings.Cut(route, " ")
	return method, strings.NewReplacer("{id}", id, "{key}", "a/k", "{block}", "latest", "{name}/{staff}", "admin/clerk", "{name}", "admin", "{file}", "app.js", "{replica}", "3").Replace(path)
}

func TestAccessTableCoversEveryRoute(t *testing.T) {
	routes := api.Routes()
	for _, row := range accessTable {
		delete(routes, row.route)
	}
	if len(routes) > 0 {
		t.Errorf("no access test for %v", routes)
	}
}

// whenReady is do, but lets /readyz wait out a change of view, which a busy machine may cause at any time.
func (c client) whenReady(method, path, body string) reply {
	c.t.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(20 * time.Millisecond) {
		if r := c.do(method, path, body); path != "/readyz" || r.status != 503 || time.Now().After(deadline) {
			return r
		}
	}
}

func TestEveryRouteAgainstEveryCaller(t *testing.T) {
	c := start(t, devnet.Options{Closed: true})
	owner := c.account("owner", `"read":["a/"],"write":["a/"],`+reader)
	callers := []struct {
		name    string
		client  client
		reaches int
	}{
		{"anonymous", c, everyone},
		{"revoked", c.account("revoked", `"read":[""],"write":[""]`), everyone},
		{"wrong prefix", c.account("other", `"read":["b/"],"write":["b/"],`+reader), anyAccount},
		{"right prefix", owner, rightPrefix},
		{"admin", c.account("chief", `"admin":true,"gateways":"any",`+reader+`,`+keysField(keyOf(1))), adminOnly},
	}
	c.administer(`{"op":"put_account","account":{"name":"revoked","read":[""],"write":[""]}}`).is(200)
	id := owner.put("a/k", `"secret"`).field("id")
	owner.seal("a/sealed", "secret", "owner", "other", "chief").is(200)
	owner.seal("a/k-sealed", "secret", "owner", "other", "chief").is(200)

	c.administer(`{"op":"put_account","account":{"name":"admin/clerk"}}`).is(200)
	proposal := c.ask("admin", c.network.AdminKey(), `{"op":"set_threshold","threshold":1}`)

	for _, row := range accessTable {
		method, path := fillPath(strings.Replace(row.route, "proposals/{id}", "proposals/"+proposal, 1), id)
		for _, caller := range callers {
			r := caller.client.whenReady(method, path+row.path, row.body)
			switch r.what = caller.name + ": " + r.what; {
			case caller.reaches >= row.audience, caller.name == "anonymous" && path == "/v1/batches": // A signature needs no token.
				r.is(200)
			case caller.reaches == everyone:
				r.refuses(401, "unauthenticated").has("chain", c.chain().String())
			case strings.Contains(row.route, "proposals/{id}"):
				r.refuses(404, "proposal_not_found")
			case strings.Contains(row.route, "{id}"):
				r.refuses(404, "transaction_not_found")
			default:
				r.refuses(403, "forbidden")
			}
			if caller.reaches < rightPrefix && row.audience != everyone {
				r.lacks("secret", id, "owner", `"committed"`)
			}
		}
	}
}

func TestEveryRouteOnAnOpenNetwork(t *testing.T) {
	c := start(t, devnet.Options{})
	id := c.put("a/k", "1").field("id")
	c.account("owner", reader)
	c.seal("a/sealed", "secret", "owner").is(200)
	c.seal("a/k-sealed", "secret", "owner").is(200)
	for _, row := range accessTable {
		method, path := fillPath(row.route, id)
		if r := c.whenReady(method, path+row.path, row.body); regexp.MustCompile("/accounts|/governance|/proposals").MatchString(path) {
			r.refuses(401, "unauthenticated")
		} else {
			r.is(200)
		}
	}
	c.post(`{"ops":[{"op":"delete_account","name":"admin"}]}`).refuses(403, "forbidden")
}

func TestListsBlocksAndEventsShowOnlyWhatTheAccountMayRead(t *testing.T) {
	c := start(t, devnet.Options{Closed: true})
	writer := c.account("writer", `"write":[""]`)
	reader := c.at(1).account("reader", `"read":["p/c","p/a/","p/a/x"]`)
	events := reader.subscribe("?from=1")
	mixed := writer.post(puts("p/a/1", "1", "p/b/hidden", `"hidden"`, "p/a/x2", "2")).is(200)
	writer.put("p/b/hidden", `"hidden"`)
	plain := writer.post(puts("p/c3", "3", "p/c4", "4")).is(200)

	var keys []string
	for cursor := ""; cursor != "null"; {
		page := reader.get("/v1/kv?prefix=p/&limit=1&cursor=" + cursor).is(200)
		keys, cursor = append(keys, page.field("items.*.key")), page.field("next")
	}
	if got := strings.Join(keys, " "); got != "p/a/1 p/a/x2 p/c3 p/c4" {
		t.Errorf("listed %s", got)
	}
	events.next("progress").has("changes.*.key", "p/a/1 p/a/x2").lacks("hidden")
	events.next("progress").has("changes.*.key", "p/c3 p/c4")
	reader.get("/v1/blocks/"+mixed.field("height")).is(200).has("transactions.*.id", "")
	reader.get("/v1/blocks/"+plain.field("height")).is(200).has("transactions.*.id", plain.field("id"))
	reader.get("/v1/transactions/"+mixed.field("id")+"/proof").refuses(404, "transaction_not_found").lacks("hidden")
	reader.get("/v1/proofs?key=p/a/absent").is(200).lacks("hidden")
	reader.get("/v1/accounts").is(200).has("items.*.name", "reader")

	// Conditions and bounds would tell a writer what it may not read.
	writer.get("/v1/transactions/" + mixed.field("id")).is(200)
	writer.post(`{"if":[{"key":"p/c3","value":3}],"ops":[{"op":"delete","key":"x"}]}`).refuses(403, "forbidden")
	writer.post(`{"ops":[{"op":"add","key":"p/c3","amount":0,"min":3}]}`).refuses(403, "forbidden")
}

func TestThreeKindsOfCredential(t *testing.T) {
	c := start(t, devnet.Options{Closed: true})
	key, elsewhere := keyOf(1), chain.Hash{1}
	bearer := c.account("shop", `"read":["a/"],"write":["a/"],"gateways":[1],`+keysField(key))

	first := bearer.at(1).post(withNonce("n", puts("a/k", "1"))).is(200)
	bearer.at(2).post(puts("a/k", "2")).refuses(403, "gateway_not_allowed")
	bearer.at(2).post(withNonce("n", puts("a/k", "1"))).is(200).has("version", first.field("version"))

	payload := withNonce("s", puts("a/k", "3"))
	c.post(sign(elsewhere, "shop", payload, key)).refuses(401, "unauthenticated")
	c.post(sign(c.chain(), "shop", payload, keyOf(2))).refuses(401, "unauthenticated")
	c.post(sign(c.chain(), "shop", puts("a/k", "3"), key)).refuses(400, "invalid_transaction", "nonce")
	c.post(sign(c.chain(), "shop", strings.ToUpper(payload), key)).refuses(400, "invalid_transaction")
	c.at(2).batch("", sign(c.chain(), "shop", payload, key), puts("a/k", "4"), sign(c.chain(), "shop", withNonce("t", puts("b", "1")), key)).
		is(200).has("receipts.*.state", "committed rejected rejected").has("receipts.*.code", "null unauthenticated forbidden")

	reader := c.at(3).selfSigned(c.chain(), "shop", key, time.Hour)
	reader.get("/v1/kv/a/k").is(200).has("value", "3")
	reader.get("/v1/kv/b").refuses(403, "forbidden")
	reader.post(puts("a/k", "5")).refuses(403, "forbidden", "only reads")
	reader.do("DELETE", "/v1/kv/a/k", "").refuses(403, "forbidden")
	c.selfSigned(elsewhere, "shop", key, time.Hour).get("/v1/kv/a/k").refuses(401, "unauthenticated", "another chain")
	c.selfSigned(c.chain(), "shop", key, -time.Minute).get("/v1/kv/a/k").refuses(401, "unauthenticated", "expired")
	c.selfSigned(c.chain(), "admin", key, time.Hour).get("/v1/kv/a/k").refuses(401, "unauthenticated")
	c.with("Authorization", "Token c2hvcA==").get("/v1/status").refuses(401, "unauthenticated", "Bearer")

	c.administer(`{"op":"delete_account","name":"admin"}`).refuses(409, "last_admin")
}

func TestRevokingEndsStreamsAndTakesEffectEverywhere(t *testing.T) {
	c := start(t, devnet.Options{Closed: true})
	writer := c.account("writer", `"write":[""]`)
	bearer := c.account("shop", `"read":[""],`+keysField(keyOf(1)))
	streams := []*stream{bearer.at(1).subscribe(""), c.at(2).selfSigned(c.chain(), "shop", keyOf(1), time.Hour).subscribe("")}
	writer.put("before", "1")
	for _, s := range streams {
		s.next("progress").has("changes.0.key", "before")
	}
	c.administer(`{"op":"put_account","account":{"name":"shop","read":[""]}}`).is(200)
	for replica := range 4 {
		bearer.at(replica).get("/v1/kv/before").refuses(401, "unauthenticated")
	}
	writer.put("after", "1")
	for _, s := range streams {
		if s.next("progress").has("code", "unauthenticated"); s.next().kind != "end" {
			t.Error("the stream outlived its token")
		}
	}
}
