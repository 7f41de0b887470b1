//go:build contract

package openapi_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/server/devnet"
)

var (
	seed     = flag.String("seed", "1", "Schemathesis's seed")
	examples = flag.String("examples", "5", "how many random requests Schemathesis makes of each route")
)

// A workshop is a temporary folder with the specification and a copy of one folder of testdata.
type workshop struct {
	*testing.T
	dir string
	// tools is where `make test-contract` has installed them.
	tools string
}

func newWorkshop(t *testing.T, testdata string) workshop {
	t.Parallel()
	root, err := filepath.Abs("..")
	w := workshop{t, t.TempDir(), filepath.Join(root, "bin", "contract")}
	w.must(err)
	w.must(os.CopyFS(w.dir, os.DirFS(filepath.Join("testdata", testdata))))
	w.must(os.Symlink(filepath.Join(root, "openapi", "openapi.yaml"), filepath.Join(w.dir, "openapi.yaml")))
	return w
}

func (w workshop) must(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

// run prefers the installed tools to those on the path, and gives the program's output.
func (w workshop) run(program string, args ...string) string {
	w.Helper()
	// The program must end before the test's own timeout, which would leave it running.
	ctx, cancel := context.WithTimeout(w.Context(), 8*time.Minute)
	defer cancel()
	path := fmt.Sprintf("PATH=%[1]s/python/bin:%[1]s/node/node_modules/.bin:%s", w.tools, os.Getenv("PATH"))
	command := exec.CommandContext(ctx, "env", append([]string{path, "PYTHONHASHSEED=0", "NO_COLOR=1", program}, args...)...)
	command.Dir = w.dir
	output, err := command.CombinedOutput()
	w.Logf("%s:\n%s", program, output)
	w.must(err)
	return string(output)
}

func (w workshop) network(closed bool) *devnet.Network {
	return devnet.ForTest(w, devnet.Options{Replicas: 4, Closed: closed})
}

// commit has the admin sign an op, and gives the transaction's id.
func (w workshop) commit(network *devnet.Network, op string) string {
	signed := txn.Signed{Account: "admin", Payload: fmt.Appendf(nil, `{"nonce":%q,"ops":[%s]}`, txn.NewNonce(), op)}
	signed.Sign(network.Genesis().ChainID(), network.AdminKey())
	// The barrier before an admin's change gives up after a few seconds, whatever the timeout.
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(50 * time.Millisecond) {
		response, err := http.Post(network.URLs()[0]+"/v1/transactions?timeout=1m", "application/json", bytes.NewReader(signed.AppendJSON(nil)))
		w.must(err)
		var reply struct{ ID, Code, Detail string }
		w.must(errors.Join(json.NewDecoder(response.Body).Decode(&reply), response.Body.Close()))
		if response.StatusCode == http.StatusOK {
			return reply.ID
		} else if reply.Code != "no_quorum" || time.Now().After(deadline) {
			w.Fatalf("%s: %s", op, reply.Detail)
		}
	}
}

func schemathesis(t *testing.T, closed bool, args ...string) {
	w := newWorkshop(t, "schemathesis")
	network := w.network(closed)
	id := w.commit(network, `{"op":"put","key":"0","value":1}`)
	w.must(os.WriteFile(filepath.Join(w.dir, "ids.txt"), fmt.Appendf(nil, "%q\n", id), 0o600))
	if closed {
		// An admin's requests get past every check of rights.
		key := txn.KeyOfToken("tester-token")
		w.commit(network, fmt.Sprintf(`{"op":"put_account","account":{"name":"tester","admin":true,"keys":["%[2]s"],"gateways":"any",
			"tokens":["%[1]s"],"token_keys":[{"token":"%[1]s","key":"%[2]s"}]}}`, key.Token, key.Key))
		args = append(args, "--header", "Authorization: Bearer tester-token")
	}
	w.run("schemathesis", append([]string{"run", "openapi.yaml", "--url", network.URLs()[0], "--seed", *seed, "--max-examples", *examples}, args...)...)
}

func TestContractOfAnOpenChain(t *testing.T) {
	schemathesis(t, false, "--exclude-tag", "Development", "--phases", "examples,coverage,fuzzing")
}

// Boundary values take the most time, and both kinds of chain parse them alike, so only the open one gets them.
func TestContractOfAClosedChain(t *testing.T) {
	schemathesis(t, true, "--exclude-tag", "Development", "--phases", "examples,fuzzing,stateful")
}

// These routes stop replicas, so they get a network on which nothing waits for a quorum.
func TestContractOfTheDevelopmentRoutes(t *testing.T) {
	schemathesis(t, false, "--include-tag", "Development", "--phases", "coverage,fuzzing")
}

func TestContractWithAGeneratedPythonClient(t *testing.T) {
	w := newWorkshop(t, "python")
	output := w.run("openapi-python-client", "generate", "--path", "openapi.yaml", "--meta", "none", "--output-path", "kauri_client")
	// The generator leaves out a PUT's body of bytes. If that has a type which it knows, it makes a
	// function that calls isinstance(body, Any), and so fails for JSON too.
	want := []string{
		"WARNING parsing PUT /v1/kv within keys.\n\nUnsupported content type */*",
		"WARNING parsing PUT /v1/kv/{key} within keys.\n\nUnsupported content type */*",
	}
	if got := regexp.MustCompile(`(?m)^(WARNING|ERROR|Unable|Skipping|ruff).*\s*.*`).FindAllString(output, -1); !slices.Equal(got, want) {
		t.Errorf("the generator warns of %q, want only %q", got, want)
	}
	w.run("python", "user.py", w.network(false).URLs()[0])
}

func TestContractWithAGeneratedTypeScriptClient(t *testing.T) {
	w := newWorkshop(t, "typescript")
	w.must(os.Symlink(filepath.Join(w.tools, "node", "node_modules"), filepath.Join(w.dir, "node_modules")))
	if output := w.run("openapi-typescript", "openapi.yaml", "-o", "kauri.mts"); regexp.MustCompile(`[⚠✘]`).MatchString(output) {
		t.Error("the generator warns")
	}
	w.run("tsc", "--strict", "--skipLibCheck", "--target", "es2022", "--module", "nodenext", "user.mts")
	w.run("node", "user.mjs", w.network(false).URLs()[0])
}
