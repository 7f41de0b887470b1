package api_test

import (
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/ssotest"
	"github.com/kauri-ledger/kauri/server"
	"github.com/kauri-ledger/kauri/server/devnet"
)

// signingOn has replica 0 take a provider's tokens, replica 1 take them for admins too, and the rest take none.
func signingOn(provider *ssotest.Provider, replicas int) devnet.Options {
	return devnet.Options{Closed: true, Replicas: replicas, Configure: func(id chain.ID, config *server.Config) {
		if id < 2 {
			config.OIDC.Issuer, config.OIDC.Audience, config.OIDC.Admins = provider.Issuer, provider.Audience, id == 1
		}
	}}
}

func TestAProvidersTokenReadsWhatItsAccountMayAndCannotWrite(t *testing.T) {
	provider := ssotest.Start(t)
	options, logPath := signingOn(provider, 4), filepath.Join(t.TempDir(), "log")
	logFile, err := os.Create(logPath)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = logFile.Close() })
	options.Log = slog.New(slog.NewTextHandler(logFile, &slog.HandlerOptions{Level: slog.LevelDebug}))
	c := start(t, options)
	c.account("alice", `"read":["orders/"],"write":["orders/"]`).put("orders/1", `"paid"`)
	token, _ := provider.SignIn(&ssotest.User{Subject: "alice"})
	alice := c.as(token)

	alice.get("/v1/kv/orders/1").is(200, "paid")
	alice.get("/v1/proofs?key=orders/1&challenge=x").is(200, "alice")
	alice.get("/v1/kv/wages/1").refuses(403, "forbidden")
	alice.get("/metrics").refuses(403, "forbidden")

	const onlyReads = "single sign-on only reads"
	alice.post(puts("orders/1", "0")).refuses(403, "forbidden", onlyReads)
	alice.do("POST", "/v1/transactions?dry_run=true", puts("orders/1", "0")).refuses(403, "forbidden", onlyReads)
	alice.do("PUT", "/v1/kv/orders/1", "0").refuses(403, "forbidden", onlyReads)
	alice.do("DELETE", "/v1/kv/orders/1", "").refuses(403, "forbidden", onlyReads)
	alice.batch("", puts("orders/1", "0")).is(200, onlyReads)
	alice.get("/v1/kv/orders/1").is(200, "paid")

	for why, changes := range map[string]ssotest.Claims{
		"expired":          {"exp": time.Now().Add(-time.Minute).Unix()},
		"another audience": {"aud": "other"},
		"another issuer":   {"iss": provider.Issuer + "/other"},
		"no account":       {"sub": "bank/bob"},
		"oidc_admins":      {"sub": "admin"},
	} {
		c.as(provider.Token("alice", changes)).get("/v1/kv/orders/1").refuses(401, "unauthenticated", why)
	}
	admin := c.at(1).as(provider.Token("admin", nil))
	admin.get("/v1/accounts").is(200, "alice")
	admin.post(puts("orders/1", "0")).refuses(403, "forbidden", onlyReads)
	alice.at(2).get("/v1/kv/orders/1").refuses(401, "unauthenticated", "no oidc_issuer")

	c.administer(`{"op":"delete_account","name":"alice"}`).is(200)
	alice.get("/v1/kv/orders/1").refuses(401, "unauthenticated", "no account")

	// Every JWT starts with these letters.
	if log, _ := os.ReadFile(logPath); strings.Contains(string(log), "eyJ") || !strings.Contains(string(log), "single sign-on has") {
		t.Errorf("the log holds a token, or says nothing of the provider:\n%s", log)
	}
}

func TestAStreamEndsWhenTheProvidersTokenExpires(t *testing.T) {
	provider := ssotest.Start(t)
	c := start(t, signingOn(provider, 1))
	writer := c.account("alice", `"read":[""],"write":[""]`)
	expires := time.Now().Add(4 * time.Second).Truncate(time.Second)
	events := c.as(provider.Token("alice", ssotest.Claims{"exp": expires.Unix()})).subscribe("")
	time.Sleep(time.Until(expires))
	writer.put("late", "1")
	events.next("progress").has("code", "unauthenticated")
	if last := events.next(); last.kind != "end" {
		t.Errorf("the stream went on with %s", last.kind)
	}
}

func TestAProviderThatIsDownStopsNobodyElse(t *testing.T) {
	provider := ssotest.Start(t)
	provider.Replace(ssotest.Hang)
	c := start(t, signingOn(provider, 1))
	issued, alice := c.account("alice", `"read":[""],"write":[""]`), c.as(provider.Token("alice", nil))
	issued.put("a", "1")
	issued.get("/v1/kv/a").is(200)
	c.get("/readyz").is(200)

	c.setRunning(false, 0)
	provider.Replace(ssotest.Down)
	c.setRunning(true, 0)
	issued.get("/v1/kv/a").is(200)
	alice.get("/v1/kv/a").refuses(503, "unavailable", "sign-on provider")

	provider.Replace(nil)
	for deadline := time.Now().Add(time.Minute); alice.get("/v1/kv/a").status != 200; time.Sleep(100 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the provider is back, and its token is still refused")
		}
	}
}
