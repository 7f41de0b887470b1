package main

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/lab/oldchain"
	"github.com/kauri-ledger/kauri/server/devnet"
)

func onEachProtocolWithRules(t *testing.T, test func(t *testing.T, u user, v protocol.Version)) {
	for _, v := range []protocol.Version{2, 3} {
		t.Run(fmt.Sprint("protocol ", v), func(t *testing.T) {
			test(t, newUser(t, oldchain.Found(t, v, devnet.Options{Replicas: 1, Closed: true})), v)
		})
	}
}

func TestNewAdminsKeepTheThresholdAMajority(t *testing.T) {
	onEachProtocolWithRules(t, func(t *testing.T, u user, v protocol.Version) {
		admin, dir := u.admin(), t.TempDir()
		key := func(name string) string { return filepath.Join(dir, name+".key") }
		create := func(name string) []string {
			return []string{"account", "create", name, "--admin", "--public-key", succeed(t, "keygen", "--key", key(name)), "--nonce", name}
		}
		first := create("b")
		if receipt := admin.run(first...); admin.run(first...) != receipt {
			t.Error("a retry has another outcome")
		}
		for _, name := range []string{"c", "d"} {
			proposal := filepath.Join(dir, name+".json")
			admin.run(append(create(name), "--propose", proposal)...)
			u.with("--key", key("b")).run("approve", proposal)
			u.run("tx", proposal)
		}
		admin.isRefused("signatures of 3 admin", "account", "delete", "d")
		u.with("--key", key("d")).isRefused("approvals_needed", "account", "delete", "b")
		admin.isRefused("approvals_needed", "account", "threshold", "1")
		admin.isRefused(map[protocol.Version]string{2: "upgrade_needed", 3: "approvals_needed"}[v], "account", "threshold", "majority")
	})
}

func TestAHeldProposalCannotBringARuleBack(t *testing.T) {
	onEachProtocolWithRules(t, func(t *testing.T, u user, _ protocol.Version) {
		admin, dir := u.admin(), t.TempDir()
		rule := func(require string) string {
			return u.file("rule.json", fmt.Sprintf(`{"name":"cap","prefix":"n","require":%q}`, require))
		}
		put, remove, fresh := filepath.Join(dir, "put.json"), filepath.Join(dir, "delete.json"), filepath.Join(dir, "fresh.json")
		admin.run("rule", "put", rule("change < 100"))
		admin.run("rule", "put", rule("change < 60"), "--propose", put)
		admin.run("rule", "delete", "cap", "--propose", remove)
		admin.run("rule", "put", rule("change < 5"))
		u.isRefused("the rule has changed", "tx", put)
		u.isRefused("the rule has changed", "tx", remove)
		admin.sees("change < 5", "rule", "show", "cap")
		admin.run("rule", "delete", "cap", "--propose", fresh)
		u.run("tx", fresh)
	})
}

func TestARuleThatConservesMustAdoptWhatExists(t *testing.T) {
	onEachProtocolWithRules(t, func(t *testing.T, u user, v protocol.Version) {
		admin, proposal := u.admin(), filepath.Join(t.TempDir(), "money.json")
		rule := u.file("rule.json", `{"name":"money","prefix":"balance/","conserve":true}`)
		admin.run("rule", "put", rule, "--propose", proposal)
		admin.run("put", "balance/thief", "1000000")
		admin.isRefused("--adopt 1:1000000", "rule", "put", rule)
		admin.isRefused("--adopt 1:1000000", "rule", "put", rule, "--adopt", "1:5")
		if !v.ChecksNewRules() {
			u.isRefused("upgrade_needed", "tx", proposal)
			return
		}
		u.isRefused("not_adopted", "tx", proposal)
		admin.run("rule", "put", rule, "--adopt", "1:1e6")
		admin.run("rule", "put", rule)
	})
}

func TestAnIssuedTokenWritesAtAnyGatewayUntilItIsRevoked(t *testing.T) {
	onEachProtocolWithRules(t, func(t *testing.T, u user, v protocol.Version) {
		admin := u.admin()
		token := strings.TrimSpace(admin.run("account", "create", "shop", "--prefix", ""))
		hasKey := func() bool { return strings.Contains(admin.run("account", "show", "shop", "--json"), "token_keys") }
		if hasKey() != v.ProvesTokens() {
			t.Errorf("the token has a key: %t", hasKey())
		}
		u.with("--token", token).run("put", "k", "v")
		if admin.run("account", "revoke-token", "shop", token); hasKey() {
			t.Error("its key outlived the token")
		}
	})
}

func TestARightToOneKeyCoversNoOther(t *testing.T) {
	u := newUser(t, devnet.Options{Replicas: 1, Closed: true})
	admin := u.admin()
	birch := u.with("--token", admin.run("account", "create", "birch", "--read-key", "b/birch", "--read", "b/birchbark/", "--write-key", "b/birch"))
	for _, key := range []string{"b/birc", "b/birchbark/1", "b/birchwood"} {
		admin.run("put", key, "of "+key)
		birch.isRefused("forbidden", "put", key, "v")
	}
	birch.run("put", "b/birch", "own")
	birch.sees("own", "get", "b/birch")
	birch.isRefused("forbidden", "get", "b/birchwood")
	birch.isRefused("forbidden", "list", "b/birchw")
	for _, prefix := range []string{"", "b/", "b/birch"} {
		if got := birch.run("list", prefix, "--json"); strings.Count(got, `"key"`) != 2 || !strings.Contains(got, "own") || !strings.Contains(got, "birchbark") {
			t.Errorf("under %q it lists %s", prefix, got)
		}
	}
}
