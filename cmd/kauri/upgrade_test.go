package main

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/internal/node/devnet"
	"github.com/kauri-ledger/kauri/internal/node/folder"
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
	u.with("--key", southKey).sees(`{"op":"upgrade","protocol":2}`, "approve", proposal)
	admin.sees(`"protocol":1`, "status", "--json")
	u.run("tx", proposal)
	admin.sees(`"protocol":2`, "status", "--json")
	admin.isRefused("at protocol 2 already", "upgrade", "--protocol", "2")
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
