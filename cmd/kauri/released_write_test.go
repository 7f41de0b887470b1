package main

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/lab/oldchain"
	"github.com/kauri-ledger/kauri/server/devnet"
	"github.com/kauri-ledger/kauri/server/folder"
	"github.com/kauri-ledger/kauri/server/software"
)

var pinData = flag.Bool("pin-data", false, "write the pinned data of the released format, if there is none")

// releasedSettings sets every setting that a network in one process can take.
const releasedSettings = `allowed_hosts = ["kauri.example"]
allowed_origins = ["https://app.example"]
max_pending = "8MiB"
min_free_disk = "1MB"
cache = "8MiB"
retain_blocks = %d
view_timeout = "1500ms"
drain_timeout = "2s"
log_level = "warn"
log_format = "json"
memory = "300MiB"
account_rate = 100000
trusted_proxies = ["192.0.2.1"]
`

// A format may still change until it is released, so it is pinned only then. Each release has had a format of its own number.
func TestTheReleasedFormatIsPinned(t *testing.T) {
	release := filepath.Join(releasedFolders, fmt.Sprint("format-", min(protocol.Newest.Format(), software.Release)))
	switch _, err := os.Stat(release); {
	case err == nil:
	case *pinData:
		writeRelease(t, release)
	default:
		t.Fatalf("%v; run this test with -pin-data, and commit what it writes", err)
	}
}

func writeRelease(t *testing.T, release string) {
	dir := filepath.Join(release, "net")
	write := func(name, content string) {
		path := filepath.Join(release, name)
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(content), 0o600)); err != nil {
			t.Fatal(err)
		}
	}
	// The chain starts at the first protocol, so that it has blocks of each. A genesis of the newest is kept beside it.
	founded := t.TempDir() + "/net"
	write("founded/chain-id.txt", succeed(t, "init", "--dir", founded, "--replicas", "4"))
	write("founded/genesis.json", string(must(os.ReadFile(folder.Genesis(founded)))))
	oldchain.Found(t, protocol.First, devnet.Options{Dir: dir, Replicas: prunedReplica + 1, Closed: true})
	for id := range prunedReplica + 1 {
		name := fmt.Sprintf("net/replica-%d/config.toml", id)
		write(name, string(must(os.ReadFile(filepath.Join(release, name))))+fmt.Sprintf(releasedSettings, 2*(id/prunedReplica)))
	}
	// Two runs leave records both in Pebble's tables and in its log.
	run := func(use func(u user)) {
		t.Run("", func(t *testing.T) {
			network := devnet.ForTest(t, devnet.Options{Dir: dir})
			use(user{t, network, []string{"--url", network.URLs()[0], "--timeout", "1m"}})
		})
	}
	run(writeFirstHalf)
	run(func(u user) {
		u.admin().run("upgrade")
		write("shop.throwaway-token", u.admin().run("account", "issue-token", "shop"))
		writeSecondHalf(u)
		writeAmongFirms(u, release)
		writeUnderRules(u)
		token := u.readToken()
		for ask(t, u.network.URLs()[prunedReplica], token, "/v1/blocks/5").Status != http.StatusGone {
			time.Sleep(50 * time.Millisecond)
		}
		get := func(path string) answer { return ask(t, u.network.URLs()[0], token, path) }
		answers, proofs := surveyLedger(get)
		write("answers.jsonl", answers)
		for kind, path := range proofs {
			write("proofs/"+kind+".json", string(get(path).Body))
			write("proofs/"+kind+".txt", succeed(t, "verify", "--genesis", dir+"/genesis.json", release+"/proofs/"+kind+".json"))
		}
		succeed(t, "backup", "--dir", folder.Replica(dir, 0), filepath.Join(release, "backup.tar"))
	})
	writeRefounded(t, release)
	err := fs.WalkDir(os.DirFS(release), ".", func(name string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(name, ".key") {
			write(name, "A throwaway key for tests. It is public, and protects nothing.\n"+string(must(os.ReadFile(filepath.Join(release, name)))))
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
}

func writeFirstHalf(u user) {
	admin := u.admin()
	token := admin.run("account", "create", "shop", "--prefix", "orders/", "--read", "balance/")
	u.with("--token", strings.TrimSpace(token)).run("put", "orders/1", `{"total": 12.50, "n": 9007199254740993}`, "--parse")
	admin.run("put", "greeting", "hello", "--nonce", "first")
	admin.run("tx", u.file("tx.json", `{"expires": "2200-01-01T00:00:00Z", "if": [{"key": "orders/1", "version": 2}], "ops": [
		{"op": "add", "key": "balance/a", "amount": "100.50", "max": 1000},
		{"op": "put", "key": "bytes", "value_base64": "AP+A"},
		{"op": "put", "key": "null", "value": null},
		{"op": "put", "key": "empty", "value": ""},
		{"op": "put", "key": "kūmara//50% +", "value": "`+strings.Repeat("kia ora ", 10)+`"},
		{"op": "put", "key": "deleted", "value": 1}]}`))
	admin.isRefused("out_of_range", "tx", u.file("tx.json", `{"ops": [{"op": "add", "key": "balance/a", "amount": -200, "min": 0}]}`))
}

func writeSecondHalf(u user) {
	admin := u.admin()
	admin.run("member", "demote", fmt.Sprint(prunedReplica))
	admin.run("member", "promote", fmt.Sprint(prunedReplica))
	admin.run("delete", "deleted")
	admin.isRefused("condition_failed", "put", "greeting", "again", "--if-version", "0")
	admin.run("put", "greeting", strings.Repeat("hello ", 10))
	admin.run("tx", u.file("batch.json", `{"transactions": [{"ops": [{"op": "add", "key": "balance/a", "amount": -0.25}]},
		{"if": [{"key": "null", "value": null}, {"key": "deleted", "exists": false}], "ops": [{"op": "put", "key": "last", "value": [1.10]}]}]}`))
}

// writeAmongFirms uses what protocol 3 stores. It leaves a proposal open, and Birch's key and identity in the release's folder.
func writeAmongFirms(u user, release string) {
	admin, birch := u.admin(), u.birch(release)
	admin.run("account", "create", "birch", "--protected", "--prefix", "", "--public-key", succeed(u.t, "keygen", "--key", filepath.Join(release, "birch.key")),
		"--recipient", succeed(u.t, "keygen", "--identity", filepath.Join(release, "birch.throwaway-identity")))
	admin.run("account", "create", "auditor", "--auditor")
	birch.run("put", "quotes/kept", releasedPrice, "--seal-for", "birch", "--clear", `{"item":"oak"}`)
	birch.run("put", "quotes/erased", "1", "--seal-for", "birch")
	admin.run("erase", "quotes/erased")

	clerk := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	clerkKey := u.file("clerk.pem", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(clerk))})))
	birch.run("account", "create", "birch/clerk", "--prefix", "balance/", "--public-key", succeed(u.t, "keygen", "--public", clerkKey))
	u.run("tx", u.file("batch.json", `{"transactions": [{"memo": "invoice 7", "ops": [{"op": "add", "key": "balance/a", "amount": 7}]},
		{"ops": [{"op": "add", "key": "balance/a", "amount": 1}]}]}`), "--account", "birch/clerk", "--key", clerkKey)
	birch.run("tx", u.file("tx.json", `{"ops": [{"op": "put", "key": "agreed", "value": true}]}`), "--signer", folder.AdminName, "--ask")
}

// writeRefounded founds a chain of one replica on the release's backup.
func writeRefounded(t *testing.T, release string) {
	dir := filepath.Join(release, "refounded")
	replica := folder.Replica(dir, 0)
	succeed(t, "keygen", "--dir", replica, "--address", "127.0.0.1:9080")
	from := []string{"refound", "--old-genesis", folder.Genesis(filepath.Join(release, "net")), "--from", filepath.Join(release, "backup.tar")}
	admin := folder.AdminName + "=" + strings.TrimSpace(succeed(t, "keygen", "--key", folder.AdminKey(dir)))
	id := succeed(t, append(slices.Clip(from), "--out", folder.Genesis(dir), "--admin", admin, folder.Descriptor(replica))...)
	err := errors.Join(os.WriteFile(filepath.Join(dir, "chain-id.txt"), []byte(id), 0o600), os.WriteFile(folder.Genesis(replica), must(os.ReadFile(folder.Genesis(dir))), 0o600))
	if err != nil {
		t.Fatal(err)
	}
	succeed(t, append(from, "--dir", replica)...)
	t.Run("", func(t *testing.T) { startUser(t, dir).admin().run("put", "refounded", "yes") })
}

// bulkPrefix has enough keys for the state tree to have several twigs.
const bulkPrefix = "~bulk/"

func writeUnderRules(u user) {
	admin, keys := u.admin(), u.t.TempDir()
	as := func(org string) user { return u.with("--key", filepath.Join(keys, org+".key")) }
	for _, org := range []string{"bank", "alder"} {
		public := succeed(u.t, "keygen", "--key", filepath.Join(keys, org+".key"))
		admin.run("account", "create", org, "--protected", "--prefix", "", "--public-key", strings.TrimSpace(public))
	}
	admin.run("rule", "put", u.file("rule.json", `{"name": "money", "prefix": "coins/", "conserve": true, "message": "only the owner spends",
		"require": "(change >= 0 || signed_by(name)) && (decimal(after) >= 0 || name == 'bank') && change % 0.01 == 0"}`))
	issue := u.file("tx.json", `{"ops": [{"op": "add", "key": "coins/bank", "amount": "-12.50"}, {"op": "add", "key": "coins/alder", "amount": "12.50"}]}`)
	as("alder").isRefused("rule_violated", "tx", issue)
	proposal := filepath.Join(keys, "issue.proposal")
	as("alder").run("tx", issue, "--signer", "bank", "--propose", proposal)
	as("bank").run("approve", proposal)
	u.run("tx", proposal)
	var ops []string
	for i := range 1000 {
		ops = append(ops, fmt.Sprintf(`{"op":"put","key":"%s%d","value":%d}`, bulkPrefix, i, i))
	}
	admin.run("tx", u.file("tx.json", `{"ops":[`+strings.Join(ops, ",")+`]}`))
}

// surveyLedger asks for every block, receipt and version of a key, and picks a proof of each kind.
func surveyLedger(get func(path string) answer) (answers string, proofs map[string]string) {
	var lines bytes.Buffer
	out := json.NewEncoder(&lines)
	out.SetEscapeHTML(false)
	record := func(present bool, into any, format string, args ...any) {
		a := get(fmt.Sprintf(format, args...))
		a.Present = present
		if err := errors.Join(out.Encode(a), json.Unmarshal(a.Body, into)); err != nil || a.Status != http.StatusOK {
			panic(fmt.Sprintf("%s: %v %s", a.Path, err, a.Body))
		}
	}
	var latest struct{ Height int }
	var ignored any
	record(true, &latest, "/v1/blocks/latest")
	record(true, &ignored, "/v1/kv")
	record(true, &ignored, "/v1/accounts")
	record(true, &ignored, "/v1/rules")
	record(true, &ignored, "/v1/governance")
	proofs = map[string]string{
		"list": "/v1/proofs?prefix=quotes/", "history": "/v1/proofs/history?key=balance/a", "governance": "/v1/proofs/governance?rule=money",
		"value": "/v1/proofs?key=orders/1", "absence": "/v1/proofs?key=deleted", "extension": "/v1/proofs/extension?from=2", "rules": "/v1/proofs/rules",
	}
	seen := map[string]bool{}
	for height := range latest.Height + 1 {
		var block struct{ Transactions []struct{ ID, State string } }
		record(false, &block, "/v1/blocks/%d", height)
		for _, t := range block.Transactions {
			record(false, &ignored, "/v1/transactions/%s", t.ID)
			// The last of each kind before the bulk are the refusal by a rule and the co-signed one.
			if height < latest.Height {
				proofs[t.State] = "/v1/transactions/" + t.ID + "/proof"
			}
		}
		var state struct{ Items []struct{ Key string } }
		record(false, &state, "/v1/kv?height=%d", height)
		for _, item := range state.Items {
			if !seen[item.Key] && !strings.HasPrefix(item.Key, bulkPrefix) {
				seen[item.Key] = true
				record(false, &ignored, "/v1/history?key=%s", url.QueryEscape(item.Key))
			}
		}
	}
	return lines.String(), proofs
}
