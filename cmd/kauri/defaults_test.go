package main

import (
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/server/devnet"
	"github.com/kauri-ledger/kauri/server/folder"
)

// Each case is what a user could do to a network of the second release with its defaults, in words that it knows too.
func TestTheDefaultsOfANewNetworkAreSafe(t *testing.T) {
	const money = `{"name":"money","prefix":"balance/","conserve":true}`
	for name, try := range map[string]func(t *testing.T, u user){
		"guessing a balance by dry runs": func(t *testing.T, u user) {
			u.admin().run("rule", "put", u.file("rule.json", money))
			u.admin().run("tx", u.file("tx.json", `{"ops":[{"op":"add","key":"balance/a","amount":7},{"op":"add","key":"balance/bank","amount":-7}]}`))
			key := filepath.Join(t.TempDir(), "payer.key")
			u.admin().run("account", "create", "payer", "--write", "balance/", "--public-key", succeed(t, "keygen", "--key", key))
			for _, guess := range []string{"6", "7"} {
				u.with("--key", key).isRefused("forbidden", "tx", "--dry-run", u.file("tx.json", `{"ops":[{"op":"put","key":"balance/a","value":`+guess+`}]}`))
			}
		},
		"posting a recorded dry run": func(t *testing.T, u user) {
			recorded := make(chan []byte, 1)
			recorder := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				body, _ := io.ReadAll(r.Body)
				recorded <- body
				fmt.Fprint(w, `{"state":"committed","dry_run":true}`)
			}))
			defer recorder.Close()
			succeed(t, "tx", "--dry-run", u.file("tx.json", `{"ops":[{"op":"put","key":"k","value":1}]}`),
				"--url", recorder.URL, "--key", folder.AdminKey(u.network.Root()), "--chain", u.network.Genesis().ChainID().String())
			response, err := http.Post(u.network.URLs()[0]+"/v1/transactions", "application/json", strings.NewReader(string(<-recorded)))
			noError(t, err)
			noError(t, response.Body.Close())
			u.admin().isRefused("key_not_found", "get", "k")
		},
		"writing for an account that has only a token's hash": func(_ *testing.T, u user) {
			u.admin().run("tx", u.file("tx.json", fmt.Sprintf(`{"ops":[{"op":"put_account","account":{"name":"shop","write":[""],"tokens":["%x"]}}]}`, sha256.Sum256([]byte("secret")))))
			u.with("--token", "secret").isRefused("token", "put", "k", "1")
		},
		"founding a network with no certificates": func(t *testing.T, _ user) {
			dir := t.TempDir()
			succeed(t, "init", "--dir", dir, "--replicas", "4", "--hosts", "a.example,b.example,c.example,d.example")
			noError(t, os.Remove(filepath.Join(dir, "ca.crt")))
		},
		"reading the metrics with no credential": func(t *testing.T, u user) {
			response, err := http.Get(u.network.URLs()[0] + "/metrics")
			noError(t, err)
			if noError(t, response.Body.Close()); response.StatusCode != http.StatusUnauthorized {
				t.Errorf("got %s", response.Status)
			}
		},
		"minting just before the rule": func(_ *testing.T, u user) {
			u.admin().run("put", "balance/a", "1000000")
			u.admin().isRefused("adopt", "tx", u.file("tx.json", `{"ops":[{"op":"put_rule","rule":`+money+`}]}`))
		},
		"paying a name that is no account": func(t *testing.T, u user) {
			manual, err := os.ReadFile("../../docs/rules.md")
			noError(t, err)
			u.admin().run("rule", "put", u.file("rule.json", string(regexp.MustCompile(`(?s)<<'END'\n(\{"name": "money".*?)\nEND`).FindSubmatch(manual)[1])))
			u.admin().isRefused("rule_violated", "tx", u.file("tx.json", `{"ops":[{"op":"add","key":"balance/Birch","amount":0}]}`))
		},
		"hiding a vote key in a genesis": func(t *testing.T, u user) {
			if _, _, shown := kauri(t, "genesis", "--show", folder.Genesis(u.network.Root())); !strings.Contains(shown, fmt.Sprintf("%x", u.network.Genesis().Members[0].VoteKey[:])) {
				t.Errorf("it shows only\n%s", shown)
			}
		},
		"putting a rule that refuses every write": func(_ *testing.T, u user) {
			u.admin().isRefused("duration", "rule", "put", u.file("rule.json", `{"name":"r","prefix":"","require":"duration('30d') > duration('1h')"}`))
		},
	} {
		t.Run(name, func(t *testing.T) { try(t, newUser(t, devnet.Options{Replicas: 1, Closed: true})) })
	}
}
