package api_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/server"
	"github.com/kauri-ledger/kauri/server/devnet"
)

func TestOnlyTheClientThatFilledTheReplicaIsRefused(t *testing.T) {
	c := start(t, devnet.Options{Configure: func(id chain.ID, config *server.Config) {
		if config.MaxPending = 4 << 20; id == 0 {
			config.TrustedProxies = []string{"127.0.0.0/8"}
		}
	}})
	key := keyOf(7)
	alice := c.account("alice", keysField(key)+`,"read":[""],"write":[""]`)
	alice.at(1).get("/v1/accounts/alice").is(200)
	c.setRunning(false, 2, 3)
	for replica, forwarded := range []int{202, 429} {
		greedy := c.at(replica).with("X-Forwarded-For", "192.0.2.1")
		for sent := 0; greedy.do("PUT", "/v1/kv/k?wait=false", strings.Repeat("v", 1<<20)).status != 429; sent++ {
			if sent == 4 {
				t.Fatal("the replica never filled")
			}
		}
		greedy.do("PUT", "/v1/kv/k?wait=false", "v").refuses(429, "overloaded")
		greedy.with("X-Forwarded-For", "192.0.2.2").do("PUT", "/v1/kv/k?wait=false", "v").is(forwarded)
		greedy.as("alice-token").do("PUT", "/v1/kv/k?wait=false", "v").is(202)
	}
	c.get("/metrics").is(200, `kauri_refusals_total{kind="write"} 2`, "kauri_gateway_clients 3")
}

func TestAnAccountIsHeldToItsRate(t *testing.T) {
	c := start(t, devnet.Options{Replicas: 1, Configure: func(_ chain.ID, config *server.Config) { config.AccountRate = 1 }})
	key := keyOf(7)
	c.administer(putAccount("alice", keysField(key)+`,"read":[""],"write":[""]`) + "," + putAccount("bob", `"read":[""]`)).is(200)
	signedBy := func(seed byte, count int) (items []string) {
		for i := range count {
			items = append(items, sign(c.chain(), "alice", withNonce(fmt.Sprint(count, "-", i), puts("k", "1")), keyOf(seed)))
		}
		return items
	}
	// Forgeries cost her nothing. Her own batch passes, and puts her in debt for longer than any test.
	c.batch("", signedBy(8, 10)...).is(200).lacks("committed")
	c.batch("", signedBy(7, 1000)...).is(200).lacks("rejected")
	refused := c.post(signedBy(7, 1)[0]).refuses(429, "overloaded", "alice", "limit of 1")
	if wait := refused.header.Get("Retry-After"); len(wait) != 3 {
		t.Errorf("Retry-After is %q", wait)
	}
	c.as("alice-token").get("/v1/kv/k").refuses(429, "overloaded")
	c.as("alice-token").get("/v1/events").refuses(429, "overloaded")
	c.as("bob-token").get("/v1/kv/k").is(200)
	c.put("k", "2")
}
