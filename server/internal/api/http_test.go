package api_test

import (
	"cmp"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/server/devnet"
)

func TestNoReplyMayBeStored(t *testing.T) {
	c := start(t, devnet.Options{Replicas: 1}).leniently()
	id := c.put("k", "1").field("id")
	replies := []reply{
		c.with("Host", "elsewhere.example").get("/v1/status"), c.with("If-None-Match", "*").get("/v1/kv/k"),
		c.do("PUT", "/v1/kv/k", "2"), c.do("PATCH", "/v1/kv/k", ""),
	}
	for path := range strings.FieldsSeq(`/v1/kv/k /v1/kv/k?raw /v1/kv/k?height=1 /v1/kv/missing /v1/kv /v1/kv?typo /v1/history/k /v1/blocks /v1/blocks/0
		/v1/blocks/99 /v1/proofs?key=k /v1/members /v1/status /v1/tree /v1/events /healthz /readyz /metrics /openapi.json / /explorer/app.js
		/nowhere /v1/transactions/` + id) {
		replies = append(replies, c.get(path))
	}
	for _, r := range replies {
		if got := strings.Join(r.header.Values("Cache-Control"), ","); got != "no-store" {
			t.Errorf("%s: Cache-Control is %q", r.what, got)
		}
	}
}

func TestPreconditionsOnReadsAndWrites(t *testing.T) {
	c := start(t, devnet.Options{Replicas: 1})
	for _, test := range []struct {
		// V stands for the key's version.
		match, noneMatch       string
		read, write, ifMissing int
	}{
		{`"V"`, "", 200, 200, 412},
		{`V`, "", 200, 200, 412},
		{`W/"V"`, "", 200, 200, 412},
		{`"9999", "V"`, "", 200, 200, 412},
		{`"V",, "a,b" ,"9999",`, "", 200, 200, 412},
		{`"9998", "9999"`, "", 412, 412, 412},
		{`"V0"`, "", 412, 412, 412},
		{`"other"`, "", 412, 412, 412},
		{`"0", "9999"`, "", 412, 412, 200},
		{`*`, "", 200, 200, 412},
		{`*, "V"`, "", 400, 400, 400},
		{`"V" "9999"`, "", 400, 400, 400},
		{strings.Repeat(`"V",`, 65), "", 400, 400, 400},
		{"", `*`, 304, 412, 200},
		{"", `"9999", W/"V"`, 304, 412, 200},
		{"", `"9999", "other"`, 200, 200, 200},
		{"", `"unclosed`, 200, 400, 400},
		{`"V"`, `"V"`, 304, 412, 412},
		{`"9999"`, `"V"`, 412, 412, 412},
		{`*`, `"9999"`, 200, 200, 412},
	} {
		conditional := func() client {
			version, with := c.put("k", `"old"`).field("version"), c
			for name, tags := range map[string]string{"If-Match": test.match, "If-None-Match": test.noneMatch} {
				if tags != "" {
					with = with.with(name, strings.ReplaceAll(tags, "V", version))
				}
			}
			return with
		}
		t.Logf("If-Match: %.40s, If-None-Match: %s", test.match, test.noneMatch)
		with := conditional()
		with.get("/v1/kv/k").is(test.read)
		with.do("HEAD", "/v1/kv?key=k", "").is(test.read)
		with.do("PUT", "/v1/kv/k", "new").is(test.write)
		c.get("/v1/kv/k").has("value", map[bool]string{true: "new", false: "old"}[test.write == 200])
		conditional().do("DELETE", "/v1/kv/k", "").is(test.write)
		with.do("DELETE", "/v1/kv/missing", "").is(test.ifMissing)
	}
	c.with("If-Match", "*").get("/v1/kv/missing").refuses(404, "key_not_found")
}

func TestARetryWithAListOfTagsGetsItsFirstOutcome(t *testing.T) {
	c := start(t, devnet.Options{})
	for _, name := range []string{"If-Match", "If-None-Match"} {
		tags := `"9999"`
		if version := c.put("k", "1").field("version"); name == "If-Match" {
			tags += `, "` + version + `"`
		}
		retrying := c.with(name, tags).with("Idempotency-Key", name)
		first := retrying.at(1).do("PUT", "/v1/kv/k", "2").is(200)
		c.put("k", "3")
		retrying.at(2).do("PUT", "/v1/kv/k", "2").is(200, first.body)
		retrying.do("PUT", "/v1/kv/k", "4").refuses(422, "nonce_reused")
		c.get("/v1/kv/k").has("value", "3")
	}
}

func TestAListOfTagsTellsNothingToWhoMayNotRead(t *testing.T) {
	blind := start(t, devnet.Options{Replicas: 1, Closed: true}).account("blind", `"write":[""]`)
	blind.with("If-Match", `"1", "2"`).do("PUT", "/v1/kv/k", "1").refuses(403, "forbidden")
}

const proxyLogin = "Basic YW5hOnNlY3JldA==" // ana:secret

func TestAProxysLoginIsNoCredential(t *testing.T) {
	t.Run("open", func(t *testing.T) {
		c := start(t, devnet.Options{Replicas: 1}).with("Authorization", proxyLogin)
		c.put("k", "1")
		c.get("/v1/kv/k").is(200)
		c.subscribe("?from=1").next("progress").has("changes.0.key", "k")
		c.with("Authorization", "secret").get("/v1/kv/k").refuses(401, "unauthenticated").lacks("secret")
	})
	t.Run("closed", func(t *testing.T) {
		c := start(t, devnet.Options{Replicas: 1, Closed: true}).with("Authorization", proxyLogin)
		c.get("/v1/kv/k").refuses(401, "unauthenticated", "password").lacks("secret", proxyLogin[6:])
		c.post(puts("k", "1")).refuses(401, "unauthenticated")
		c.administer(`{"op":"delete","key":"k"}`).is(200)
	})
}

func TestLinksKeepAProxysPrefix(t *testing.T) {
	c := start(t, devnet.Options{Replicas: 1})
	for header, prefix := range map[string]string{
		"": "", "/": "", "/ledger": "/ledger", "/a/b%20c/": "/a/b%20c", "/outer, /inner": "/outer/inner",
		"//elsewhere.example": "", "https://elsewhere.example": "", `/\elsewhere.example`: "", `/a"}`: "",
	} {
		behind := c.with("X-Forwarded-Prefix", header)
		r := behind.do("PUT", "/v1/kv/k?wait=false", "1").is(202)
		if got := r.header.Get("Location"); got != prefix+"/v1/transactions/"+r.field("id") {
			t.Errorf("behind %q, Location is %q", header, got)
		}
		behind.get("/openapi.json").has("servers.0.url", cmp.Or(prefix, "."))
	}
}

func TestMonitorsMayUseAnyHostName(t *testing.T) {
	c := start(t, devnet.Options{Replicas: 1}).with("Host", "replica-0.kauri.svc:8080")
	for _, path := range []string{"/metrics", "/healthz", "/readyz"} {
		c.get(path).is(200)
	}
	for _, path := range []string{"/v1/kv", "/", "/metrics/../v1/kv"} {
		c.get(path).refuses(403, "host_not_allowed")
	}
}
