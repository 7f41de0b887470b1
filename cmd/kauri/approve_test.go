package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/server/devnet"
)

func TestNoOpHidesInAProposal(t *testing.T) {
	u := newUser(t, devnet.Options{Replicas: 1})
	dir := t.TempDir()
	newKey := func(name string) string {
		return strings.TrimSpace(succeed(t, "keygen", "--key", filepath.Join(dir, name)))
	}
	first, second := newKey("first.key"), newKey("second.key")
	account := func(keys string) string {
		return `{"op":"put_account","account":{"name":"birch","admin":true,"keys":["` + keys + `"]}}`
	}
	const rule = `{"op":"put_rule","rule":{"name":"harmless","prefix":"r/","require":"true"}},`
	for ops, want := range map[string]string{
		rule + `{"op":"set_threshold","threshold":1}`:                     "sets threshold 1",
		rule + `{"op":"add","key":"balance/a\n","amount":"-12.5"}`:        `adds -12.5 to "balance/a\n"`,
		rule + `{"op":"put","key":"a","value":"\u202e"}`:                  `puts a "value":"\u202e"`,
		rule + `{"op":"delete","key":"\u001b[2J"}`:                        `deletes "\x1b[2J"`,
		rule + `{"op":"delete_account","name":"alder"}`:                   "deletes account alder",
		rule + `{"op":"remove_member","id":3}`:                            "removes member 3",
		rule + `{"op":"update_member","id":3,"member":{"address":"a:1"}}`: `changes member 3 {"address":"a:1"}`,
		rule + account(first):                                             "keys [" + first + "] token hashes [] as of",
		rule + account(first+`","`+second):                                "warning this one admin would count as 2 approvals",
		`{"op":"upgrade","protocol":2}`:                                   "upgrades to protocol 2",
	} {
		proposal := filepath.Join(t.TempDir(), "proposal.json")
		u.admin().run("tx", u.file("tx.json", `{"ops":[`+ops+`]}`), "--propose", proposal)
		if got := u.run("approve", proposal, "--show"); !strings.Contains(strings.Join(strings.Fields(got), " "), want) {
			t.Errorf("%s is shown as\n%swant %s", ops, got, want)
		}
	}
}

func TestRaisingAnAccountNamesTheKeysThatItKeeps(t *testing.T) {
	u := newUser(t, devnet.Options{Replicas: 1})
	admin := u.admin()
	admin.run("account", "threshold", "1")
	for _, rank := range []string{"protected", "admin"} {
		name := "cedar-" + rank
		planted := strings.TrimSpace(succeed(t, "keygen", "--key", filepath.Join(t.TempDir(), "planted.key")))
		admin.run("account", "create", name, "--public-key", planted)
		for _, isNews := range []bool{true, false} {
			status, _, stderr := kauri(t, append([]string{"account", "update", name, "--" + rank}, admin.flags...)...)
			if status != 0 || strings.Contains(stderr, planted) != isNews {
				t.Errorf("--%s: status %d, %q; want the key named: %t", rank, status, stderr, isNews)
			}
		}
	}
}

func TestApprovingThroughALinkSignsItsFile(t *testing.T) {
	u := newUser(t, devnet.Options{Replicas: 1})
	dir := t.TempDir()
	key, proposal, link := filepath.Join(dir, "birch.key"), filepath.Join(dir, "proposal.json"), filepath.Join(dir, "link")
	u.admin().run("account", "create", "birch", "--public-key", succeed(t, "keygen", "--key", key))
	u.admin().run("tx", u.file("tx.json", `{"ops":[{"op":"put","key":"k","value":1}]}`), "--signer", "birch", "--propose", proposal)
	noError(t, os.Symlink(proposal, link))
	u.run("approve", link, "--key", key)
	u.sees("committed", "tx", proposal)
}
