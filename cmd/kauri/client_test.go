package main

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/server/devnet"
	"github.com/kauri-ledger/kauri/server/folder"
)

// A user runs client commands against a real network.
type user struct {
	t       *testing.T
	network *devnet.Network
	flags   []string
}

func newUser(t *testing.T, options devnet.Options) user {
	t.Parallel()
	network := devnet.ForTest(t, options)
	return user{t, network, []string{"--url", strings.Join(network.URLs(), ","), "--timeout", "1m"}}
}

func (u user) with(flags ...string) user {
	u.flags = append(u.flags[:len(u.flags):len(u.flags)], flags...)
	return u
}

func (u user) admin() user { return u.with("--key", folder.AdminKey(u.network.Root())) }

func (u user) run(args ...string) string {
	u.t.Helper()
	return succeed(u.t, append(args, u.flags...)...)
}

func (u user) sees(want string, args ...string) {
	u.t.Helper()
	if got := u.run(args...); !strings.Contains(got, want) {
		u.t.Errorf("%v printed\n%.1000s\nwant\n%s", args, got, want)
	}
}

func (u user) isRefused(want string, args ...string) {
	u.t.Helper()
	if status, _, stderr := kauri(u.t, append(args, u.flags...)...); status != exitFailed || !strings.Contains(stderr, want) {
		u.t.Errorf("%v: status %d, %s; want %s", args, status, stderr, want)
	}
}

func (u user) file(name, content string) string {
	path := filepath.Join(u.t.TempDir(), name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		u.t.Fatal(err)
	}
	return path
}

func TestClientCommands(t *testing.T) {
	u := newUser(t, devnet.Options{})
	u.sees("as version 1", "put", "a", "1.10")
	u.sees(`"state":"committed"`, "put", "b\x1b[2J", `{"n": 9007199254740993, "s": "<b>"}`, "--parse", "--json")
	u.sees(`{"key":"a","value":"1.10","version":1,"height":1}`, "get", "a", "--json")
	u.sees(`"b\x1b[2J"  2        {"n":9007199254740993,"s":"<b>"}`, "list")
	u.isRefused("condition_failed", "put", "a", "2", "--if-version", "0")
	u.run("tx", u.file("tx.json", "\uFEFF{\"OPS\": [{\"op\": \"add\", \"key\": \"a\", \"amount\": 1}]}\r\n"))
	u.sees("2.1", "get", "a")
	u.sees("1.10", "get", "a", "--height", "1")
	u.run("delete", "a")
	u.isRefused("key_not_found", "get", "a")
	u.sees("\n5        5       (deleted) ", "history", "a")
	u.sees("\n4        4       \"2.1\" ", "history", "a")
	u.sees("1  a  \"1.10\"\n4  a  \"2.1\"\n5  a  (deleted)", "watch", "a", "--from", "1", "--limit", "3")
	u.sees("condition_failed", "blocks", "3")
	if rows := strings.Split(u.run("blocks", "--limit", "2"), "\n"); len(rows) != 3 || rows[1][0] != '4' {
		t.Errorf("the latest two blocks: %q", rows)
	}
	u.sees("chain       "+u.network.Genesis().ChainID().String(), "status")
	// The plan of a view to come, less its round trips. They, and so the present tree, follow the machine's load.
	plan := regexp.MustCompile(` [\d.]+ ms| SILENT`).ReplaceAllString(u.run("tree", "--view", "601"), "")
	if want := "3 replica-3 (bin 1)\n├── 4 replica-4 (bin 1)\n│   ├── 0 replica-0 (bin 0)\n"; !strings.Contains(plan, want) {
		t.Errorf("the tree of view 601 is\n%s\nwant\n%s", plan, want)
	}
	u.isRefused("transactions[1] is failed", "tx", u.file("batch.json",
		`{"transactions":[{"ops":[{"op":"delete","key":"x"}]},{"ops":[{"op":"add","key":"x","amount":-1,"min":0}]}]}`))
	succeed(t, "verify", "--genesis", folder.Genesis(u.network.Root()), u.file("proof.json", u.run("get", "a", "--proof")))

	u.setDown()
	expectOneLine(t, exitFailed, "no replica answered", "get", "a", "--url", u.network.URLs()[0], "--timeout", "100ms")
	expectOneLine(t, exitUsage, "URL", "get", "a", "--url", "ftp://localhost")
	u.sees("committed", "put", "after", "failover")
}

func (u user) setDown() {
	if err := u.network.SetRunning(0, false); err != nil {
		u.t.Fatal(err)
	}
}

func TestAccountCommands(t *testing.T) {
	u := newUser(t, devnet.Options{Replicas: 1, Closed: true})
	admin := u.admin()
	u.isRefused("--key FILE or --token", "list")
	token := admin.run("account", "create", "shop", "--prefix", "orders/")
	shop := u.with("--token", token)
	shop.run("put", "orders/1", "x")
	shop.isRefused("forbidden", "put", "stock/1", "x")
	admin.isRefused("account_changed", "account", "create", "shop")

	keyFile := filepath.Join(t.TempDir(), "shop.key")
	admin.run("account", "update", "shop", "--write", "stock/", "--public-key", succeed(t, "keygen", "--key", keyFile))
	u.with("--key", keyFile).run("put", "stock/1", "x")
	u.with("--token", u.run("account", "read-token", "--key", keyFile)).sees("x", "get", "orders/1")
	admin.sees(`shop   false  1     1       any       ["orders/"]  ["stock/"]`, "account", "list")

	second := u.with("--token", admin.run("account", "issue-token", "shop"))
	admin.run("account", "revoke-token", "shop", token)
	shop.isRefused("revoked", "get", "orders/1")
	second.sees(`"name":"shop"`, "account", "show", "shop", "--json")
	admin.run("account", "threshold", "1")
	admin.run("account", "update", "shop", "--admin")
	second.isRefused("gateway_not_allowed", "put", "k", "v")
	admin.run("account", "delete", "shop")
	u.with("--key", keyFile).isRefused(`as account "shop"`, "get", "orders/1")
	admin.isRefused("last_admin", "account", "delete", "admin")
}

func TestAReplicaCannotSlipRightsIntoAnEdit(t *testing.T) {
	u := newUser(t, devnet.Options{Replicas: 1, Closed: true})
	u.admin().run("account", "create", "shop", "--write", "orders/")
	target, err := url.Parse(u.network.URLs()[0])
	if err != nil {
		t.Fatal(err)
	}
	liar := httputil.NewSingleHostReverseProxy(target)
	liar.ModifyResponse = func(r *http.Response) error {
		body, err := io.ReadAll(r.Body)
		r.Body.Close()
		r.Body = io.NopCloser(strings.NewReader(strings.Replace(string(body), "orders/", "balance", 1)))
		return err
	}
	server := httptest.NewServer(liar)
	defer server.Close()
	u.flags = []string{"--url", server.URL, "--timeout", "1m"}
	u.admin().isRefused("account_changed", "account", "issue-token", "shop")
}

func TestMembersChangeOnlyWithEnoughApprovals(t *testing.T) {
	u := newUser(t, devnet.Options{Replicas: 4, Closed: true})
	admin, dir := u.admin(), t.TempDir()
	southKey, proposal := filepath.Join(dir, "south.key"), filepath.Join(dir, "proposal.json")
	admin.run("account", "create", "south", "--admin", "--public-key", succeed(t, "keygen", "--key", southKey))
	admin.run("account", "threshold", "2")
	descriptor := u.file("east.json", succeed(t, "keygen", "--dir", filepath.Join(dir, "east"), "--address", "127.0.0.1:1"))

	admin.isRefused("--propose", "member", "add", descriptor, "--observer")
	admin.run("member", "add", descriptor, "--observer", "--propose", proposal)
	admin.run("approve", proposal)
	u.isRefused("approvals_needed", "tx", proposal)
	u.with("--key", southKey, "--chain", strings.Repeat("0", 64)).isRefused("another chain", "approve", proposal)
	// With the chain's id, approving needs no network.
	succeed(t, "approve", proposal, "--key", southKey, "--chain", u.network.Genesis().ChainID().String(), "--url", "127.0.0.1:1")
	u.run("tx", proposal)
	admin.sees(`{"id":4,"name":"east","role":"observer","address":"127.0.0.1:1"`, "member", "list", "--json")

	lower := filepath.Join(dir, "lower.json")
	admin.run("account", "threshold", "1", "--propose", lower)
	u.with("--key", southKey).sees("set_threshold", "approve", lower)
	u.run("tx", lower)
	admin.run("member", "replace", "4", "--address", "127.0.0.1:2")
	admin.run("member", "demote", "3", "--force")
	admin.isRefused("--force", "member", "replace", "2", "--address", "127.0.0.1:3")
	admin.run("member", "remove", "4", "--force")
	admin.isRefused("member_not_found", "member", "promote", "4", "--force")
}

func TestImportExportImport(t *testing.T) {
	rows := 100_000
	if testing.Short() {
		rows = 5000
	}
	u := newUser(t, devnet.Options{Replicas: 1})
	var csv strings.Builder
	csv.WriteString("\uFEFFCustomers;;\r\n\r\nemail;name;balance\r\n")
	for i := range rows {
		fmt.Fprintf(&csv, "%d@example.org;\"Zoë \"\"%d\"\"\";%d,50\r\n", i, i, i)
	}
	load := []string{"import", u.file("customers.csv", csv.String()), "--key-column", "email", "--prefix", "c/", "--json"}

	u.interrupted(load...)
	if report := u.run(load...); strings.Contains(report, `"skipped":0`) {
		t.Errorf("the second run wrote everything again: %s", report)
	}
	u.sees(fmt.Sprintf(`"version":%d,`, rows/importOps), "status", "--json")
	u.sees(`{"email":"7@example.org","name":"Zoë \"7\"","balance":"7,50"}`, "get", "c/7@example.org")

	u.run("import", u.file("odd.jsonl", `{"key":"bytes","value_base64":"/wA="}`+"\n"+`{"key":"n\u0000","value":[1.10,"\u00e9",null]}`+"\n"+
		`{"key":"zeros","value":"`+strings.Repeat(`\u0000`, 1<<20)+`"}`))
	exported := u.run("export")
	other := user{t: t, flags: []string{"--url", devnet.ForTest(t, devnet.Options{Replicas: 1}).URLs()[0], "--timeout", "1m"}}
	other.run("import", u.file("export.jsonl", exported))
	if other.run("export") != exported || strings.Count(exported, "\n")+1 != rows+3 || !strings.Contains(exported, `[1.10,"\u00e9",null]`) {
		t.Errorf("the two ledgers differ, or the export has %d lines", strings.Count(exported, "\n")+1)
	}
}

func TestImportChecksTheWholeFileFirst(t *testing.T) {
	u := newUser(t, devnet.Options{Replicas: 1})
	var good strings.Builder
	for i := range 2 * importOps {
		fmt.Fprintf(&good, "%d,x\n", i)
	}
	for last, want := range map[string]string{
		"7,y":                             `line 1002: the key "7" is also on line 9`,
		",y":                              "line 1002: the key is missing",
		strings.Repeat("k", 1025) + ",y":  "line 1002: a key is 1 to 1024 bytes",
		"k," + strings.Repeat("v", 1<<20): "line 1002: a value is at most",
		"k,caf\xe9":                       "line 1002, column 6: byte 0xE9 is not UTF-8",
	} {
		u.isRefused(want, "import", u.file("bad.csv", "id,v\n"+good.String()+last))
	}
	western := u.file("western.csv", "id,v\nk,caf\xe9\n")
	u.sees(`{"key":"k","value":{"id":"k","v":"café"}}`, "import", western, "--encoding", "cp1252", "--dry-run")
	u.sees(`"height":0`, "status", "--json")
	u.sees("wrote 1 rows", "import", western, "--encoding", "cp1252")
	u.run("delete", "k")
	u.sees("wrote 1 rows", "import", western, "--encoding", "cp1252")
	u.sees("café", "get", "k")
}

func TestAdviceWithAGenesisNamesTheRealCause(t *testing.T) {
	u := newUser(t, devnet.Options{Replicas: 1, Closed: true})
	proposal := filepath.Join(t.TempDir(), "put.proposal")
	u.admin().run("put", "k", "v", "--propose", proposal)
	checked := u.with("--genesis", folder.Genesis(u.network.Root()))
	checked.isUnknown("needs a credential to check a receipt, so add --key", "tx", proposal)
	checked.admin().sees("committed", "tx", proposal)
	u.admin().isRefused("the replica is on chain "+u.network.Genesis().ChainID().String(), "get", "k", "--genesis", strings.Repeat("1", 64))
}
