package main

import (
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/lab/oldchain"
	"github.com/kauri-ledger/kauri/server/devnet"
	"github.com/kauri-ledger/kauri/server/folder"
)

func TestAnUpgradeNeedsTheThreshold(t *testing.T) {
	u := newUser(t, oldchain.Found(t, 1, devnet.Options{Replicas: 1, Closed: true}))
	admin, dir := u.admin(), t.TempDir()
	southKey, proposal := filepath.Join(dir, "south.key"), filepath.Join(dir, "upgrade.json")
	admin.run("account", "create", "south", "--admin", "--public-key", succeed(t, "keygen", "--key", southKey))
	admin.run("account", "threshold", "2")
	if _, table, summary := kauri(t, append([]string{"member", "list"}, admin.flags...)...); !strings.Contains(table, " 1,2,3 ") ||
		!strings.Contains(summary, "protocol 1; ready to upgrade to protocol 2") {
		t.Errorf("%s%s", summary, table)
	}
	admin.isRefused("--propose", "upgrade")
	admin.isRefused("at protocol 1 already", "upgrade", "--protocol", "1")
	admin.run("upgrade", "--propose", proposal)
	second := filepath.Join(dir, "upgrade-3.json")
	u.with("--key", southKey).sees(`{"op":"upgrade","protocol":3}`, "approve", second)
	u.isRefused("protocol 1", "tx", second)
	u.with("--key", southKey).sees(`{"op":"upgrade","protocol":2}`, "approve", proposal)
	admin.sees(`"protocol":1`, "status", "--json")
	u.run("tx", proposal)
	admin.sees(`"protocol":2`, "status", "--json")
	admin.isRefused("at protocol 2 already", "upgrade", "--protocol", "2")
	u.run("tx", second)
	admin.sees(`"protocol":3`, "status", "--json")
	admin.isRefused("at protocol 3 already", "upgrade")
}

func TestOneCommandTakesEveryStepOfAnUpgrade(t *testing.T) {
	admin := newUser(t, oldchain.Found(t, 1, devnet.Options{})).admin()
	admin.sees("as version 2", "upgrade", "--nonce", "once")
	admin.sees(`"protocol":3`, "status", "--json")
	admin.sees("as version 2", "upgrade", "--nonce", "once")
}

func TestAnUpgradeFirstListsTheAccountsThatItAffects(t *testing.T) {
	u := newUser(t, oldchain.Found(t, 2, devnet.Options{Replicas: 1, Closed: true}))
	admin := u.admin()
	shop := u.with("--token", admin.run("account", "create", "shop", "--prefix", "orders/"))
	admin.run("account", "create", "depot", "--prefix", "stock/", "--gateways", "0")
	admin.run("account", "create", "payer", "--write", "balance/", "--gateways", "0")
	admin.run("rule", "put", u.file("floor.json", `{"name":"floor","prefix":"balance/","require":"after >= 0"}`))

	shop.isRefused("only an admin", "upgrade", "--dry-run")
	admin.sees(`{"account":"shop"`, "upgrade", "--dry-run", "--json")
	preview := admin.run("upgrade", "--dry-run")
	admin.sees(`"protocol":2`, "status", "--json")
	status, _, announced := kauri(t, append([]string{"upgrade"}, admin.flags...)...)
	before, _, upgraded := strings.Cut(announced, "The chain runs protocol 3.")
	if status != 0 || !upgraded {
		t.Fatalf("status %d, %s", status, announced)
	}
	for _, list := range []string{preview, before} {
		if !strings.Contains(list, "shop: its tokens") || !strings.Contains(list, `payer: rule "floor"`) || strings.Contains(list, "depot") {
			t.Errorf("it listed:\n%s", list)
		}
	}
}

func TestCommandsFoundOnlyTheNewestProtocol(t *testing.T) {
	dir := t.TempDir()
	net, assembled := filepath.Join(dir, "net"), filepath.Join(dir, "genesis.json")
	succeed(t, "init", "--dir", net, "--replicas", "1")
	admin := "north=" + succeed(t, "keygen", "--key", filepath.Join(dir, "north.key"))
	succeed(t, "genesis", "--admin", admin, "--out", assembled, folder.Descriptor(folder.Replica(net, 0)))
	for _, path := range []string{folder.Genesis(net), assembled} {
		if g, err := folder.ReadGenesisFile(path); err != nil || g.Validators().Protocol != protocol.Newest {
			t.Errorf("%s: %+v, %v", path, g, err)
		}
	}
	for _, command := range []string{"init", "dev", "genesis"} {
		expectOneLine(t, exitUsage, "unknown flag: --protocol", command, "--protocol", "2")
	}
	for _, unknown := range []string{"0", "99"} {
		expectOneLine(t, exitUsage, "protocol "+unknown+" is unknown", "upgrade", "--protocol", unknown)
	}
}

func TestAFounderStillChecksAChainOfAnEarlierProtocol(t *testing.T) {
	for dir, founded := range map[string]string{"format-1/net": "1", "format-2/founded": "2"} {
		dir = filepath.Join("testdata/released", dir)
		status, id, facts := kauri(t, "genesis", "--show", folder.Genesis(dir))
		if status != exitDone || !regexp.MustCompile(`(?m)^protocol +`+founded+`$`).MatchString(facts) {
			t.Errorf("%s: status %d, %s", dir, status, facts)
		}
		if kept := succeed(t, "init", "--dir", dir, "--replicas", "4", "--if-missing"); strings.TrimSpace(kept) != strings.TrimSpace(id) {
			t.Errorf("%s: init gives the chain id %s, and genesis %s", dir, kept, id)
		}
	}
}
