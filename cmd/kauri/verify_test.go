package main

import (
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/server/devnet"
	"github.com/kauri-ledger/kauri/server/folder"
)

func TestProofsAuditsAndBackupsNeedNoNetwork(t *testing.T) {
	network, dir := devnet.ForTest(t, devnet.Options{Replicas: 4}), t.TempDir()
	url, replica, genesis := network.URLs()[0], network.Dir(0), folder.Genesis(network.Root())
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	succeed(t, "put", "--url", url, "--timeout", "1m", "greeting", "hello\u009b2J")
	save := func(name, route string, change *strings.Replacer) string {
		response, err := http.Get(url + route + "timeout=1m")
		must(err)
		defer response.Body.Close()
		body, err := io.ReadAll(response.Body)
		must(err)
		must(os.WriteFile(filepath.Join(dir, name), []byte(change.Replace(string(body))), 0o600))
		return filepath.Join(dir, name)
	}
	proofs := map[string]string{
		`key "greeting" has "value":"hello\u009b2J"`: save("value", "/v1/proofs?key=greeting&", strings.NewReplacer()),
		`key "other" is absent`:                      save("absence", "/v1/proofs?key=other&", strings.NewReplacer()),
		"the chain extends height 0":                 save("extension", "/v1/proofs/extension?from=0&", strings.NewReplacer()),
	}
	forged := save("forged", "/v1/proofs?key=greeting&", strings.NewReplacer("hello", "howdy"))
	item := save("item", "/v1/kv/greeting?", strings.NewReplacer())
	backup := filepath.Join(dir, "backup.tar")
	succeed(t, "backup", "--dir", replica, backup)
	expectOneLine(t, exitFailed, "exists", "backup", "--dir", replica, backup)
	expectOneLine(t, exitFailed, "stop the replica", "audit", "--dir", replica)
	must(network.Close())

	for want, path := range proofs {
		if got := succeed(t, "verify", "--genesis", genesis, path); !strings.Contains(got, want) || !strings.Contains(got, "height 1, block") {
			t.Errorf("got %s\nwant %s", got, want)
		}
	}
	expectOneLine(t, exitFailed, "proves nothing", "verify", "--genesis", genesis, forged)
	expectOneLine(t, exitFailed, "not a proof", "verify", "--genesis", genesis, item)

	audited := succeed(t, "audit", "--dir", replica)
	expectOneLine(t, exitFailed, "never overwrites", "restore", "--dir", replica, backup)
	must(os.RemoveAll(folder.Data(replica)))
	if restored := succeed(t, "restore", "--dir", replica, backup); restored != audited || !strings.HasPrefix(audited, "ok: 1 blocks, 1 transactions") {
		t.Errorf("audited %s\nrestored %s", audited, restored)
	}
}
