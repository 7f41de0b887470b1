package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode"

	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/server/devnet"
)

// withNewKey creates an account that has a key, and acts as it.
func (u user) withNewKey(name string, flags ...string) user {
	path := filepath.Join(u.t.TempDir(), name+".key")
	public := strings.TrimSpace(succeed(u.t, "keygen", "--key", path))
	u.admin().run(append([]string{"account", "create", name, "--public-key", public}, flags...)...)
	return u.with("--key", path)
}

// reviews checks what approve --show says of a proposal, whatever the spacing.
func (u user) reviews(proposal string, wantStatus int, wants ...string) string {
	u.t.Helper()
	status, stdout, stderr := kauri(u.t, append([]string{"approve", proposal, "--show"}, u.flags...)...)
	for _, want := range wants {
		if status != wantStatus || !strings.Contains(strings.Join(strings.Fields(stdout), " "), want) {
			u.t.Errorf("status %d, %s%s\nwant status %d and %s", status, stdout, stderr, wantStatus, want)
		}
	}
	return stdout
}

func TestApproveChecksNamesAndCountsSignatures(t *testing.T) {
	u := newUser(t, devnet.Options{Replicas: 1, Closed: true})
	admin, birch := u.admin(), u.withNewKey("birch")
	south := u.withNewKey("south", "--admin")
	threshold := filepath.Join(t.TempDir(), "threshold.json")
	admin.run("account", "threshold", "2", "--propose", threshold)
	south.run("approve", threshold)
	u.run("tx", threshold)

	proposal := filepath.Join(t.TempDir(), "proposal.json")
	admin.run("tx", u.file("tx.json", `{"ops":[{"op":"set_threshold","threshold":2}]}`), "--signer", "birch", "--propose", proposal)
	south.reviews(proposal, exitDone, "signed by admin, with key", "needs 2 more: birch; 1 of the admins, whose threshold is 2")
	birch.reviews(proposal, exitDone, "signed by key", "needs birch, and perhaps more: only an admin")
	u.reviews(proposal, exitDone, "signed by key", "needs a credential")
	birch.run("approve", proposal)
	south.with("--json").reviews(proposal, exitDone, `"valid":true,"accounts":["birch"]`, `"needed":1`)
	south.sees("no more signatures", "approve", proposal)

	if mode := must(os.Stat(proposal)).Mode().Perm(); mode != 0o600 {
		t.Errorf("a proposal that anyone could submit has mode %v", mode)
	}

	request := must(txn.Parse(must(os.ReadFile(proposal))))
	request.Signed.Payload = []byte(strings.Replace(string(request.Signed.Payload), `"threshold":2`, `"threshold":1`, 1))
	edited := u.file("edited.json", string(request.Signed.AppendJSON(nil)))
	if shown := south.reviews(edited, exitFailed, "INVALID the signature does not hold: admin, with key"); strings.Contains(shown, "signed by") {
		t.Errorf("an edited proposal is shown as\n%s", shown)
	}
	admin.isRefused("does not hold", "tx", edited, "--dry-run")

	if err := u.network.SetRunning(0, false); err != nil {
		t.Fatal(err)
	}
	offline := u.with("--timeout", "50ms")
	if shown := offline.reviews(edited, exitDone, "not checked key", "offline, so nothing was checked"); strings.Contains(shown, "signed by") {
		t.Errorf("an unchecked proposal is shown as\n%s", shown)
	}
	offline = offline.with("--chain", u.network.Genesis().ChainID().String())
	offline.reviews(edited, exitFailed, "INVALID")
	offline.reviews(proposal, exitDone, "signed by key", "offline: the signatures were checked")
}

func TestWhatIsShownForSigningMarksLookAlikes(t *testing.T) {
	u := newUser(t, devnet.Options{Replicas: 1})
	for op, want := range map[string]string{
		`{"op":"add","key":"balance/b\u0456rch","amount":5}`:                                  `adds 5 to "balance/b\u0456rch"`,
		`{"op":"delete","key":"a\u3164b"}`:                                                    `deletes "a\u3164b"`,
		`{"op":"put","key":"k","value":"\ud835\udc1a\ufe0f"}`:                                 `"value":"\ud835\udc1a\ufe0f"`,
		`{"op":"put_rule","rule":{"name":"r","prefix":"\u0430","require":"key == '\u043e'"}}`: `prefix "\u0430"`,
		`{"op":"put_account","account":{"name":"a","read":["\u0440ublic/"]}}`:                 `read ["\u0440ublic/"]`,
	} {
		proposal := filepath.Join(t.TempDir(), "proposal.json")
		u.admin().run("tx", u.file("tx.json", `{"ops":[`+op+`]}`), "--propose", proposal)
		shown := u.reviews(proposal, exitDone, want, "beyond ASCII") + u.with("--json").reviews(proposal, exitDone)
		if strings.ContainsFunc(shown, func(r rune) bool { return r > unicode.MaxASCII }) {
			t.Errorf("%s is shown as\n%s", op, shown)
		}
	}
}

func TestReadTokenLastsADayAtMost(t *testing.T) {
	u := newUser(t, devnet.Options{Replicas: 1, Closed: true})
	u.with("--token", strings.TrimSpace(u.admin().run("account", "read-token", "--for", "24h"))).run("list")
	expectOneLine(t, exitUsage, "at most 24 hours", append([]string{"account", "read-token", "--for", "87600h"}, u.admin().flags...)...)
}
