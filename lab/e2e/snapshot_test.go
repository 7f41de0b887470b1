//go:build e2e

package e2e

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/lab/cluster"
	"github.com/kauri-ledger/kauri/server/folder"
)

func TestOneReplicaReturnsBySnapshotAndAnotherFromABackup(t *testing.T) {
	c := newNetwork(t, 4)
	archive, wiped := c.Replicas[3], c.Replicas[1]
	for _, r := range c.Replicas {
		r.Flags = []string{"--retain-blocks", "20"}
	}
	startAll(t, c)
	first := putTransaction("first", strings.Repeat("v", 500))
	var receipt struct{ ID string }
	if a := submit(c.URLs(), 0, first); !a.into(&receipt) {
		t.Fatalf("the first write: %+v", a)
	}
	for i := range 6 { // The keys take several chunks.
		put(t, archive.URL, fmt.Sprint("big/", i), strings.Repeat("b", 700<<10))
	}
	load := startLoad(t, c.URLs())
	for _, url := range c.URLs() {
		eventually(t, "block 1 is pruned", func() bool {
			a := call(http.MethodGet, url+"/v1/blocks/1", "", patience)
			return a.status == http.StatusGone && strings.Contains(a.body, "lowest")
		})
	}

	wipe := func(r *cluster.Replica) {
		r.Kill()
		must(t, os.RemoveAll(folder.Data(r.Dir)))
	}
	// votesAgain shows that a replica counts towards the quorum, by taking another away.
	votesAgain := func() {
		c.Replicas[2].Kill()
		load.progress()
		start(t, c.Replicas[2])
	}
	wipe(wiped)
	load.progress()
	start(t, wiped)
	expect(t, []string{wiped.URL}, "big/5", strings.Repeat("b", 700<<10))
	if !strings.Contains(wiped.Log(), "loaded a snapshot") {
		t.Fatal("the wiped replica came back without a snapshot")
	}
	votesAgain()

	backup := filepath.Join(t.TempDir(), "backup.tar")
	kauri(t, "backup", "--dir", archive.Dir, backup)
	load.progress()
	wipe(archive)
	restored := kauri(t, "restore", "--dir", archive.Dir, backup)
	start(t, archive)
	votesAgain()
	load.check(c.URLs())

	for _, r := range []*cluster.Replica{wiped, archive} {
		var again item
		if a := submit([]string{r.URL}, 0, first); !a.into(&again) || again.Version != 1 {
			t.Errorf("a pruned nonce no longer deduplicates at %s: %+v", r.URL, a)
		}
		proof := filepath.Join(t.TempDir(), "proof.json")
		must(t, os.WriteFile(proof, []byte(call(http.MethodGet, r.URL+"/v1/transactions/"+receipt.ID+"/proof", "", patience).body), 0o600))
		kauri(t, "verify", "--genesis", folder.Genesis(r.Dir), proof)
	}
	c.Kill()
	t.Log(restored, kauri(t, "audit", "--dir", wiped.Dir), kauri(t, "audit", "--dir", archive.Dir))
}
