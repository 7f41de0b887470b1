package main

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	sdk "github.com/kauri-ledger/kauri/sdk/go"
	"github.com/kauri-ledger/kauri/server/devnet"
	"github.com/kauri-ledger/kauri/server/folder"
)

// admins puts some admins in the place of the first, each with its key in a file of its name.
func (u user) admins(names ...string) (all []user) {
	dir := u.t.TempDir()
	var ops []string
	for _, name := range names {
		path := filepath.Join(dir, name+".key")
		ops = append(ops, fmt.Sprintf(`{"op":"put_account","account":{"name":%q,"admin":true,"keys":[%q]}}`, name, succeed(u.t, "keygen", "--key", path)))
		all = append(all, u.with("--key", path))
	}
	u.admin().run("tx", u.file("admins.json", `{"ops":[`+strings.Join(ops, ",")+`,{"op":"delete_account","name":"admin"}]}`))
	return all
}

func TestAProposalIsReviewedApprovedAndAuditedOnTheLedger(t *testing.T) {
	u := newUser(t, devnet.Options{Replicas: 1, Closed: true})
	genesis := folder.Genesis(u.network.Root())
	auditor := u.with("--token", u.admin().run("account", "create", "auditor", "--auditor"), "--genesis", genesis)
	firms := u.admins("north", "south", "east", "west")
	north, south, east, west := firms[0], firms[1].with("--genesis", genesis), firms[2], firms[3]
	rule := func(require string) string {
		return u.file("rule.json", `{"name":"r","prefix":"r/","require":"`+require+`"}`)
	}

	id := north.run("rule", "put", rule("!existed"), "--ask")
	south.sees(id, "proposal", "list")
	south.sees("there is no rule r", "proposal", "show", id)
	south.sees("east, west (the admins' threshold takes 1 more)", "proposal", "approve", id)
	south.sees("takes 1 more", "proposal", "approve", id)
	east.sees("approved by east, north, south", "proposal", "approve", id)
	west.isRefused("no longer open", "proposal", "approve", id)
	north.isRefused("too late", "proposal", "withdraw", id)

	second := west.run("rule", "put", rule("exists"), "--ask")
	auditor.sees("!existed", "proposal", "show", second)
	south.isRefused("only account", "proposal", "withdraw", second)
	west.run("proposal", "withdraw", second)
	south.isRefused("withdrawn", "proposal", "approve", second)
	if listed := south.run("proposal", "list", "--json"); listed != "" {
		t.Errorf("the inbox still has %s", listed)
	}

	var decision sdk.Decision
	noError(t, json.Unmarshal([]byte(auditor.run("rule", "history", "r", "--json")), &decision))
	proof := auditor.run("receipt", decision.ID, "--proof")
	if got := succeed(t, "verify", "--genesis", genesis, u.file("proof.json", proof)); !strings.Contains(got, "east, north, south") {
		t.Errorf("the proof shows %s", got)
	}
	expectOneLine(t, exitFailed, "does not match", "verify", "--genesis", genesis, u.file("forged.json", strings.Replace(proof, `"east"`, `"west"`, 1)))
	auditor.sees("delete_account admin", "account", "history")
	u.with("--token", auditor.flags[len(auditor.flags)-3]).isRefused("forbidden", "put", "k", "1")
}

func TestAFirmRunsItsOwnStaffWithTwoKeysOfThree(t *testing.T) {
	u := newUser(t, devnet.Options{Replicas: 1, Closed: true})
	dir := t.TempDir()
	var public []string
	holder := func(file, account string) user {
		public = append(public, succeed(t, "keygen", "--key", filepath.Join(dir, file)))
		return u.with("--key", filepath.Join(dir, file), "--account", account)
	}
	a, b, _, alice := holder("a", "bank"), holder("b", "bank"), holder("c", "bank"), holder("alice", "bank/alice")
	u.admin().run("account", "create", "bank", "--protected", "--prefix", "b/", "--key-threshold", "2", "--public-key", strings.Join(public[:3], ","))
	a.isRefused("2 of its keys", "put", "b/1", "1")
	a.isRefused("2 of its keys", "account", "update", "bank", "--key-threshold", "1")
	b.sees("committed", "proposal", "approve", a.run("account", "create", "bank/alice", "--prefix", "b/a/", "--public-key", public[3], "--ask"))
	alice.run("put", "b/a/1", "1")
	alice.isRefused("forbidden", "put", "b/1", "1")
	alice.isRefused("forbidden", "account", "show", "bank")
	a.sees("bank/alice", "account", "list")
	a.with("--genesis", folder.Genesis(u.network.Root())).sees("staff of", "account", "show", "bank/alice")
	b.isRefused("beyond_owner", "proposal", "approve", a.run("account", "update", "bank/alice", "--read", "", "--ask"))
	b.run("proposal", "approve", a.run("account", "delete", "bank/alice", "--ask"))
	alice.isRefused("unauthenticated", "put", "b/a/1", "1")
}

func TestAP256KeySignsFromAFileAsItIsSaved(t *testing.T) {
	u := newUser(t, devnet.Options{Replicas: 1, Closed: true})
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	noError(t, err)
	encoded := func(label string, der []byte, err error) string {
		noError(t, err)
		return string(pem.EncodeToMemory(&pem.Block{Type: label, Bytes: der}))
	}
	pkcs8, errPKCS8 := x509.MarshalPKCS8PrivateKey(key)
	sec1, errSEC1 := x509.MarshalECPrivateKey(key)
	spki, errSPKI := x509.MarshalPKIXPublicKey(key.Public())
	publicFile := u.file("bank.pem", encoded("PUBLIC KEY", spki, errSPKI))
	public := succeed(t, "keygen", "--public", publicFile)
	u.admin().run("account", "create", "bank", "--prefix", "", "--public-key", public)
	for _, text := range []string{
		encoded("PRIVATE KEY", pkcs8, errPKCS8),
		"\ufeff" + strings.ReplaceAll(encoded("EC PARAMETERS", []byte{6}, nil)+encoded("EC PRIVATE KEY", sec1, errSEC1), "\n", "\r\n"),
	} {
		bank := u.with("--key", u.file("bank.pem", text))
		bank.run("tx", u.file("batch.json", `{"transactions":[{"ops":[{"op":"put","key":"a","value":1}]},{"ops":[{"op":"put","key":"b","value":2}]}]}`))
		bank.sees("2", "get", "b")
	}
	u.with("--key", publicFile).isRefused("--signer-command", "put", "a", "1")
	for command, want := range map[string]string{"exit 3 # PIN 1234": "exit status 3", "echo hello": "no signature", "head -c 64 /dev/zero": "does not hold", "yes": "--signer-command failed"} {
		status, _, stderr := kauri(t, append([]string{"put", "a", "1", "--key", publicFile, "--signer-command", command}, u.flags...)...)
		if status != exitFailed || !strings.Contains(stderr, want) || strings.Contains(stderr, "1234") {
			t.Errorf("%s: status %d, %s", command, status, stderr)
		}
	}
}

func TestAnSDKAsksForAChangeOfARule(t *testing.T) {
	u := newUser(t, devnet.Options{Replicas: 1, Closed: true})
	u.admin().run("rule", "put", u.file("rule.json", `{"name":"r","prefix":"r/","require":"true"}`))
	firms := u.admins("north", "south")
	signer, errKey := sdk.ReadSigner(firms[0].flags[len(firms[0].flags)-1])
	north, err := sdk.New(sdk.Config{URLs: u.network.URLs(), Account: "north", Signer: signer})
	noError(t, errors.Join(errKey, err))
	defer north.Close()
	var change sdk.Transaction
	status, err := north.Status(t.Context())
	noError(t, errors.Join(err, change.UnmarshalJSON([]byte(`{"ops":[{"op":"delete_rule","name":"r"}]}`))))
	id, err := north.Inbox().Ask(t.Context(), change.AsOf(status.Version))
	noError(t, err)
	firms[1].sees("approved by north, south", "proposal", "approve", id)

	applied := sdk.NewTransaction().Add("once", "1")
	_, err = north.Submit(t.Context(), applied)
	noError(t, err)
	if _, err := north.Inbox().Ask(t.Context(), applied); !hasCode(err, "proposal_closed") {
		t.Errorf("asking for what has committed gave %v", err)
	}
}
