package main

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/server/devnet"
	"github.com/kauri-ledger/kauri/server/folder"
)

func TestRuleCommands(t *testing.T) {
	u := newUser(t, devnet.Options{Replicas: 1})
	admin, proposal := u.admin(), filepath.Join(t.TempDir(), "proposal.json")
	admin.isRefused("require: expected an operator, found \"b\" (line 2, column 1)", "rule", "put", u.file("bad.json", `{"name":"n","prefix":"","require":"a\nb"}`), "--propose", proposal)
	admin.isRefused(`did you mean "require"? (line 2, column 1)`, "rule", "put", u.file("bad.json", "{\"name\":\"n\",\r\n\"requires\":\"true\"}"))
	admin.isRefused(`needs the field "prefix"`, "rule", "put", u.file("bad.json", `{"name":"n","conserve":true}`))
	admin.isRefused(`needs "require", "erase", "conserve_by" or "conserve"`, "rule", "put", u.file("bad.json", `{"name":"n","prefix":""}`))

	padding := strings.Repeat("true && ", 30)
	admin.run("rule", "put", u.file("rule.json", "\uFEFF"+`{"Name":"once","prefix":"r/","require":"`+padding+`true // \r\u001b[2K\n&& !existed","message":"\u001b[2J"}`), "--propose", proposal)
	full := padding + `true // \r\x1b[2K` + "\n|"
	u.sees(full, "approve", proposal, "--show")
	u.sees("it would commit", "tx", proposal, "--dry-run")
	u.isRefused(`no rule "once"`, "rule", "show", "once")
	u.run("tx", proposal)
	u.sees(full, "rule", "show", "once")
	u.sees("once  r/      false     true && ", "rule", "list")
	admin.run("rule", "put", u.file("again.json", u.run("rule", "show", "once", "--json")))
	if got := succeed(t, "verify", "--genesis", folder.Genesis(u.network.Root()), u.file("proof.json", u.run("rule", "list", "--proof"))); !strings.Contains(got, "!existed") {
		t.Errorf("verify printed %s", got)
	}

	deletion := filepath.Join(t.TempDir(), "deletion.json")
	admin.run("rule", "delete", "once", "--propose", deletion)
	u.sees("deletes rule", "approve", deletion, "--show")

	u.run("put", "r/1", "x")
	u.isRefused(`"r/1": rule "once" refuses it: \x1b[2J`, "put", "r/1", "y")
	u.isRefused("rule_violated", "tx", u.file("tx.json", `{"ops":[{"op":"delete","key":"r/1"}]}`), "--dry-run")
	admin.run("rule", "delete", "once")
	admin.isRefused("rule_not_found", "rule", "delete", "once")
	u.run("put", "r/1", "y")
}

func TestAProtectedAccountCosignsAndReplacesItsOwnKey(t *testing.T) {
	u := newUser(t, devnet.Options{Replicas: 1, Closed: true})
	admin, dir := u.admin(), t.TempDir()
	oldKey, newKey, proposal := filepath.Join(dir, "birch.key"), filepath.Join(dir, "new.key"), filepath.Join(dir, "proposal.json")
	public := succeed(t, "keygen", "--key", oldKey)
	expectOneLine(t, exitUsage, "--public-key is empty", "account", "create", "birch", "--protected", "--public-key", "", "--url", u.network.URLs()[0], "--key", folder.AdminKey(u.network.Root()))
	admin.run("account", "create", "birch", "--protected", "--public-key", public)
	admin.sees("protected     true", "account", "show", "birch")
	u.run("account", "update", "birch", "--public-key", succeed(t, "keygen", "--key", newKey), "--remove-key", public, "--key", oldKey)
	birch := u.with("--key", newKey, "--account", "birch")
	birch.isRefused("may only replace its own keys", "account", "update", "birch", "--prefix", "")

	admin.run("rule", "put", u.file("rule.json", `{"name":"both","prefix":"","require":"signed_by('admin') && signed_by('birch')"}`))
	write := u.file("tx.json", `{"ops":[{"op":"put","key":"a","value":1}]}`)
	expectOneLine(t, exitUsage, "--propose", "tx", write, "--signer", "birch")
	admin.run("tx", write, "--signer", "birch", "--propose", proposal)
	u.sees("co-signers   [birch]", "approve", proposal, "--show")
	u.isRefused("each signer runs 'kauri approve'", "tx", proposal)
	birch.run("approve", proposal)
	u.sees("committed", "tx", proposal)
}

func TestAnImportThatARuleRefusedFinishesOnceItIsMended(t *testing.T) {
	u := newUser(t, devnet.Options{Replicas: 1})
	rows := "key,name\n"
	for i := range importOps {
		rows += fmt.Sprintf("open/%d,x\n", i)
	}
	file := u.file("rows.csv", rows+"shut/1,x\n")
	u.admin().run("rule", "put", u.file("rule.json", `{"name":"shut","prefix":"shut/","require":"false"}`))
	u.isRefused("rule_violated", "import", file)
	u.isRefused("rule_violated", "import", file)
	u.admin().run("rule", "delete", "shut")
	u.sees("wrote 1 rows", "import", file)
	u.sees("wrote 501 rows", "import", file)
}
