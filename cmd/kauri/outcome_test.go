package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/kauri-ledger/kauri/lab/oldchain"
	"github.com/kauri-ledger/kauri/server/devnet"
)

// interrupted runs a command through a proxy that lets one write commit, and presses Ctrl-C in place of its reply.
// It gives what the command printed, and the nonce that it advises.
func (u user) interrupted(args ...string) (stdout, nonce string) {
	u.t.Helper()
	target, err := url.Parse(u.network.URLs()[0])
	noError(u.t, err)
	replica := httputil.NewSingleHostReverseProxy(target)
	ctx, interrupt := context.WithCancel(u.t.Context())
	defer interrupt()
	var written atomic.Bool
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodPost {
			replica.ServeHTTP(w, r)
			return
		}
		if !written.Swap(true) {
			r.URL.RawQuery = "timeout=1m"
			replica.ServeHTTP(httptest.NewRecorder(), r.WithContext(u.t.Context()))
			interrupt()
		}
		<-ctx.Done()
		panic(http.ErrAbortHandler)
	}))
	defer proxy.Close()
	var out, errs strings.Builder
	status := execute(ctx, slices.Concat(args, []string{"--url", proxy.URL}, u.flags[2:]), nil, &out, &errs)
	advice := regexp.MustCompile(`to settle .* --nonce ([^\s,]+)`).FindStringSubmatch(errs.String())
	if status != exitUnknown || advice == nil {
		u.t.Fatalf("%v: status %d, %s", args, status, &errs)
	}
	return strings.TrimSpace(out.String()), advice[1]
}

func (u user) isUnknown(want string, args ...string) {
	u.t.Helper()
	expectOneLine(u.t, exitUnknown, want, append(args, u.flags...)...)
}

func TestEveryWriteIsSettledByItsNonce(t *testing.T) {
	u := newUser(t, devnet.Options{Replicas: 1, Closed: true})
	admin, dir := u.admin(), t.TempDir()
	token, public := admin.run("account", "create", "shop", "--prefix", ""), succeed(t, "keygen", "--key", filepath.Join(dir, "a.key"))
	const add = `{"ops":[{"op":"add","key":"n","amount":100}]}`
	proposal := filepath.Join(dir, "proposal.json")
	admin.run("tx", u.file("add.json", add), "--propose", proposal)
	east := u.file("east.json", succeed(t, "keygen", "--dir", filepath.Join(dir, "east"), "--address", "127.0.0.1:1"))
	version := 1
	for _, args := range [][]string{
		{"put", "k", "1", "--if-version", "0"},
		{"delete", "k"},
		{"tx", u.file("add.json", add)},
		{"tx", u.file("named.json", `{"nonce":"order-17",`+add[1:])},
		{"tx", u.file("batch.json", `{"transactions":[`+add+`]}`)},
		{"tx", proposal},
		{"import", u.file("rows.csv", "key,name\nr,x\n")},
		{"account", "create", "bank", "--public-key", public},
		{"account", "update", "bank", "--remove-key", public, "--read", "b/"},
		{"account", "delete", "bank"},
		{"account", "threshold", "1"},
		{"account", "create", "till"},
		{"account", "issue-token", "till"},
		{"account", "revoke-token", "till", "all"},
		{"rule", "put", u.file("rule.json", `{"name":"r","prefix":"x/","require":"true"}`)},
		{"rule", "delete", "r"},
		{"member", "add", east, "--observer"},
		{"member", "remove", "1"},
	} {
		_, nonce := admin.interrupted(args...)
		admin.run(append(args, "--nonce", nonce)...)
		version++
		admin.sees(fmt.Sprintf(`"version":%d,`, version), "status", "--json")
	}
	admin.sees("400", "get", "n")

	issued, nonce := admin.interrupted("account", "issue-token", "shop")
	u.with("--token", issued).sees("400", "get", "n")
	admin.isUnknown("nonce_reused", "account", "update", "shop", "--no-read", "--nonce", nonce)

	shop := u.with("--token", token)
	printed, nonce := shop.interrupted("put", "k", "2", "--json")
	if !strings.Contains(printed, `"state":"pending"`) || !strings.Contains(printed, nonce) {
		t.Errorf("for a script, it printed %s", printed)
	}
	_, nonce = shop.interrupted("delete", "--prefix", "k", "--yes")
	shop.sees("committed", "receipt", "--nonce", nonce)
	shop.isUnknown("transaction_not_found", "receipt", "--nonce", "never sent")
	shop.isRefused("condition_failed", "put", "k", "3", "--if-version", "1", "--nonce", "stale")
	shop.isRefused("condition_failed", "receipt", "--nonce", "stale")

	_, nonce = shop.interrupted("put", "k", "4")
	admin.run("account", "revoke-token", "shop", token)
	shop.isUnknown("still unknown", "put", "k", "4", "--nonce", nonce)
	shop.isRefused("unauthenticated", "put", "k", "4")
}

func TestAnUpgradeIsSettledByItsNonce(t *testing.T) {
	admin := newUser(t, oldchain.Found(t, 2, devnet.Options{Replicas: 1})).admin()
	_, nonce := admin.interrupted("upgrade")
	admin.sees("as version 1", "upgrade", "--nonce", nonce)
}

type fullDisk struct{}

func (fullDisk) Write([]byte) (int, error) { return 0, errors.New("no space left on device") }

func TestACommitThatCannotBePrintedIsNoFailure(t *testing.T) {
	u := newUser(t, devnet.Options{Replicas: 1})
	if status := execute(t.Context(), append([]string{"put", "k", "1"}, u.flags...), nil, fullDisk{}, io.Discard); status != exitDone {
		t.Errorf("status %d", status)
	}
}

func TestAWriteThatReachedNoReplicaIsNotUnknown(t *testing.T) {
	u := newUser(t, devnet.Options{Replicas: 1})
	u.setDown()
	u.with("--timeout", "100ms").isRefused("no replica answered", "put", "k", "1")
}

func TestAnEmptyFlagIsRefused(t *testing.T) {
	for _, line := range []string{
		"put k 1 --nonce", "put k 1 --if-version", "put k 1 --chain", "put k 1 --key", "put k 1 --token", "put k 1 --account", "put k 1 --url",
		"delete k --nonce", "tx f --nonce", "tx f --propose", "tx f --signer", "get k --at", "get k --height", "get k --min-height",
		"import f --prefix", "import f --key-column", "verify f --genesis", "account create a --gateways", "account create a --public-key",
		"account update a --remove-key", "rule delete r --propose", "watch --after-block",
	} {
		args := strings.Fields(line)
		expectOneLine(t, exitUsage, args[len(args)-1], append(args, "")...)
	}
}
