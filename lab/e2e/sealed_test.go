//go:build e2e

package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"filippo.io/age"

	"github.com/kauri-ledger/kauri/lab/cluster"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
	"github.com/kauri-ledger/kauri/server/folder"
)

func TestThePageOnSealedValuesRunsAsWritten(t *testing.T) {
	followPage(t, "sealed.md",
		"\n4217.50 a tonne\n", `quotes/1 .*\(sealed for alder, birch\) clear: {"item":"oak"}`, "not for cedar", "not without the admins", `\(erased by admin at 2`,
		"\n3980.00 a tonne\n", "fetched.age: OK\n"+`{"price":"4100.00"}`, `opened +deals/17  "value":"4217.50"`, "\n4217.50\n", "forgotten", "no peeking", `bids/birch .*"88500"`)
}

// filesWith names the files under a folder that hold some bytes.
func filesWith(t *testing.T, dir string, needle []byte) (found []string) {
	t.Helper()
	must(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		var content []byte
		if err == nil && entry.Type().IsRegular() {
			content, err = os.ReadFile(path)
		}
		if bytes.Contains(content, needle) {
			found = append(found, path)
		}
		if errors.Is(err, fs.ErrNotExist) { // A running replica has just removed it.
			return nil
		}
		return err
	}))
	return found
}

// firms is a network on which alder seals for itself, and whose admin has an identity too.
type firms struct {
	*cluster.Cluster
	t    *testing.T
	keys string
}

func (f firms) as(who string, args ...string) string {
	f.t.Helper()
	key := filepath.Join(f.keys, who+".key")
	if who == "admin" {
		key = folder.AdminKey(f.Dir)
	}
	return kauri(f.t, append(args, "--key", key, "--genesis", folder.Genesis(f.Dir), "--url", strings.Join(running(f.Cluster), ","))...)
}

// body fetches an age file from one replica, once that has it.
func (f firms) body(r *cluster.Replica, key string) (body []byte) {
	f.t.Helper()
	signer, err := sdk.ReadKey(filepath.Join(f.keys, "alder.key"))
	must(f.t, err)
	client, err := sdk.New(sdk.Config{URLs: []string{r.URL}, Account: "alder", Key: signer, Timeout: patience})
	must(f.t, err)
	body, err = client.Fetch(f.t.Context(), "/v1/sealed/"+key, nil)
	must(f.t, err)
	return body
}

func TestAnErasedBodyLeavesEveryReplicaAndNothingElseDoes(t *testing.T) {
	f := firms{newClosedNetwork(t), t, t.TempDir()}
	startAll(t, f.Cluster)
	identity, down, restored, wiped := filepath.Join(f.keys, "alder.identity"), f.Replicas[1], f.Replicas[2], f.Replicas[3]
	f.as("admin", "account", "create", "alder", "--protected", "--prefix", "",
		"--recipient", kauri(t, "keygen", "--identity", identity), "--public-key", kauri(t, "keygen", "--key", filepath.Join(f.keys, "alder.key")))
	var doomed [][]byte
	for i := range 8 {
		f.as("alder", "put", fmt.Sprint("kept/", i), fmt.Sprint("the secret price ", i), "--seal-for", "alder")
		f.as("alder", "put", "doomed", fmt.Sprint("the secret address ", i), "--seal-for", "alder")
		body := f.body(f.Replicas[0], "doomed")
		doomed = append(doomed, body[len(body)-32:])
	}
	proofs := map[string]string{"old": f.as("alder", "get", "doomed", "--proof")}

	// A member that is no reader has its admin key and its whole disk.
	if found := filesWith(t, f.Dir, []byte("the secret")); found != nil {
		t.Fatalf("the plaintext is in %v", found)
	}
	if found := filesWith(t, f.Dir, []byte("AGE-SECRET-KEY")); found != nil {
		t.Fatalf("an identity is in %v", found)
	}
	own, err := age.GenerateX25519Identity()
	must(t, err)
	if opened, err := age.Decrypt(bytes.NewReader(f.body(down, "doomed")), own); err == nil {
		text, _ := io.ReadAll(opened)
		t.Fatalf("a stranger has opened %q", text)
	}
	if output, err := exec.Command(binary, "get", "doomed", "--key", folder.AdminKey(f.Dir), "--url", down.URL).CombinedOutput(); err == nil || !strings.Contains(string(output), "is sealed") {
		t.Fatalf("the admin got %s", output)
	}

	backup := filepath.Join(t.TempDir(), "backup.tar")
	kauri(t, "backup", "--dir", restored.Dir, backup)
	for _, r := range f.Replicas {
		if filesWith(t, r.Dir, doomed[0]) == nil {
			t.Fatalf("%s does not hold the body, so this test would show nothing", r.Dir)
		}
	}
	down.Kill()
	f.as("admin", "erase", "doomed")
	// The others are killed about when they sweep.
	for range 3 {
		time.Sleep(rand.N(1200 * time.Millisecond))
		f.Kill()
		for _, r := range []*cluster.Replica{f.Replicas[0], restored, wiped} {
			must(t, r.Start())
		}
	}
	startAll(t, f.Cluster)
	replace := func(r *cluster.Replica, refill func()) {
		r.Kill()
		must(t, os.RemoveAll(folder.Data(r.Dir)))
		refill()
		startAll(t, f.Cluster)
		f.as("alder", "put", "clear", "a block for it to vote on")
	}
	replace(restored, func() { kauri(t, "restore", "--dir", restored.Dir, backup) })
	replace(wiped, func() {})
	check := func() {
		t.Helper()
		began := time.Now()
		for _, tail := range doomed {
			for filesWith(t, f.Dir, tail) != nil {
				if time.Sleep(200 * time.Millisecond); time.Since(began) > time.Minute {
					t.Fatalf("after a minute, an erased body is in %v", filesWith(t, f.Dir, tail))
				}
			}
		}
		for _, r := range f.Replicas {
			for i := range 8 {
				got := kauri(t, "get", fmt.Sprint("kept/", i), "--identity", identity, "--key", filepath.Join(f.keys, "alder.key"), "--url", r.URL, "--timeout", "1m")
				if strings.TrimSpace(got) != fmt.Sprint("the secret price ", i) {
					t.Fatalf("%s gives %q", r.URL, got)
				}
			}
		}
	}
	check()

	for _, r := range f.Replicas {
		must(t, r.Stop())
		r.Flags = []string{"--retain-blocks", "20"}
	}
	startAll(t, f.Cluster)
	for i := range 30 {
		f.as("alder", "put", "clear", fmt.Sprint(i))
	}
	token := strings.TrimSpace(f.as("alder", "account", "read-token"))
	for _, url := range f.URLs() {
		eventually(t, "block 1 is pruned", func() bool {
			output, _ := exec.Command(binary, "blocks", "1", "--token", token, "--url", url).CombinedOutput()
			return strings.Contains(string(output), "pruned")
		})
	}
	replace(wiped, func() {})
	if check(); !strings.Contains(wiped.Log(), "loaded a snapshot") {
		t.Fatal("the wiped replica came back without a snapshot")
	}
	if proofs["new"] = f.as("alder", "get", "doomed", "--proof"); !strings.Contains(proofs["new"], `"erased":{"account":"admin"`) {
		t.Fatalf("the proof does not show the erasure: %s", proofs["new"])
	}
	for name, proof := range proofs {
		must(t, os.WriteFile(filepath.Join(f.keys, name), []byte(proof), 0o600))
		kauri(t, "verify", "--genesis", folder.Genesis(f.Dir), filepath.Join(f.keys, name))
	}
	f.Kill()
	for _, r := range f.Replicas {
		if report := kauri(t, "audit", "--dir", r.Dir); !strings.Contains(report, "8 versions have their bodies") {
			t.Fatalf("the audit of %s: %s", r.Dir, report)
		}
	}
}
