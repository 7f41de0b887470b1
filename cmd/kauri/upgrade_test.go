package main

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/server/devnet"
	"github.com/kauri-ledger/kauri/server/folder"
)

func TestAnUpgradeNeedsTheThreshold(t *testing.T) {
	u := newUser(t, devnet.Options{Replicas: 1, Closed: true, Protocol: 1})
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
	admin := newUser(t, devnet.Options{Protocol: 1}).admin()
	admin.sees("as version 2", "upgrade", "--nonce", "once")
	admin.sees(`"protocol":3`, "status", "--json")
	admin.sees("as version 2", "upgrade", "--nonce", "once")
}

func TestAnUpgradeFirstListsTheAccountsThatItAffects(t *testing.T) {
	u := newUser(t, devnet.Options{Replicas: 1, Closed: true, Protocol: 2})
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

func TestCommandsFoundTheNewestProtocolUnlessToldOtherwise(t *testing.T) {
	for want, flags := range map[int][]string{1: {"--protocol", "1"}, 2: {"--protocol", "2"}, 3: nil} {
		dir := t.TempDir()
		net, assembled := filepath.Join(dir, "net"), filepath.Join(dir, "genesis.json")
		succeed(t, append([]string{"init", "--dir", net, "--replicas", "1"}, flags...)...)
		admin := "north=" + succeed(t, "keygen", "--key", filepath.Join(dir, "north.key"))
		succeed(t, append([]string{"genesis", "--admin", admin, "--out", assembled, folder.Descriptor(folder.Replica(net, 0))}, flags...)...)
		for _, path := range []string{folder.Genesis(net), assembled} {
			if g, err := folder.ReadGenesisFile(path); err != nil || int(g.Validators().Protocol) != want {
				t.Errorf("%s with %v: %+v, %v", path, flags, g, err)
			}
		}
	}
	for _, command := range []string{"init", "dev", "genesis", "upgrade"} {
		for _, unknown := range []string{"0", "99"} {
			if status, _, stderr := kauri(t, command, "--protocol", unknown); status != exitUsage || !strings.Contains(stderr, "protocol "+unknown+" is unknown") {
				t.Errorf("%s: status %d, %s", command, status, stderr)
			}
		}
	}
}
