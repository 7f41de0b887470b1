//go:build generated

package openapi_test

import (
	"encoding/hex"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/lab/oldchain"
	"github.com/kauri-ledger/kauri/server/devnet"
)

// The program in testdata/user is a module of its own, as a user's would be.
func TestAGeneratedClientCommitsEveryOpAndCondition(t *testing.T) {
	dir := t.TempDir()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	run := func(program string, args ...string) {
		t.Helper()
		command := exec.CommandContext(t.Context(), program, args...)
		command.Dir, command.Stdout, command.Stderr = dir, t.Output(), t.Output()
		must(command.Run())
	}
	spec, err := filepath.Abs("openapi.yaml")
	must(err)
	must(os.CopyFS(dir, os.DirFS("testdata/user")))
	run(os.Getenv("OAPI_CODEGEN"), "-generate", "types,client", "-package", "main", "-o", "client.go", spec)
	run("go", "build", "-o", "user", ".")

	network := devnet.ForTest(t, oldchain.Found(t, 1, devnet.Options{Replicas: 4}))
	newcomer := ledgertest.Member(9)
	descriptor, err := json.Marshal(map[string]string{
		"name": newcomer.Name, "address": "127.0.0.1:1", "role": "observer", "identity": hex.EncodeToString(newcomer.Identity[:]),
		"vote_key": hex.EncodeToString(newcomer.VoteKey[:]), "possession": hex.EncodeToString(newcomer.Possession),
	})
	must(err)
	must(os.WriteFile(filepath.Join(dir, "descriptor.json"), descriptor, 0o600))
	must(os.WriteFile(filepath.Join(dir, "admin.seed"), network.AdminKey().Seed(), 0o600))
	run("./user", network.URLs()[0])
}
