//go:build e2e

package e2e

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/lab/bench"
	"github.com/kauri-ledger/kauri/lab/cluster"
)

// moveToSmallDisk puts a replica's folder on a file system of 256 MiB, and gives the root of that.
func moveToSmallDisk(t *testing.T, r *cluster.Replica) string {
	small := t.TempDir()
	if err := syscall.Mount("tmpfs", small, "tmpfs", 0, "size=256m"); err != nil {
		t.Skipf("this test needs the right to mount a small file system: %v", err)
	}
	t.Cleanup(func() {
		r.Kill()
		must(t, syscall.Unmount(small, 0))
	})
	must(t, os.CopyFS(filepath.Join(small, "replica"), os.DirFS(r.Dir)))
	must(t, os.RemoveAll(r.Dir))
	must(t, os.Symlink(filepath.Join(small, "replica"), r.Dir))
	return small
}

func TestPruningAFullDiskWhoseKeysAreAllLiveDoesNoHarm(t *testing.T) {
	c := newNetwork(t, 1)
	r := c.Replicas[0]
	moveToSmallDisk(t, r)
	r.Flags = []string{"--min-free-disk", "64MiB"}
	startAll(t, c)
	value := strings.Repeat("v", 500<<10)
	for i := 0; statusOf(t, r.URL).State != "disk_full"; i++ {
		if i > 1000 {
			t.Fatal("the disk never filled")
		}
		call(http.MethodPost, r.URL+"/v1/transactions?timeout=1s", putTransaction(fmt.Sprint(i), value), patience)
	}
	must(t, r.Stop())
	r.Flags = append(r.Flags, "--retain-blocks", "2")
	must(t, r.Start())
	eventually(t, "pruning gives up or fails", func() bool {
		return !r.Running() || strings.Contains(r.Log(), "pruning waits") || strings.Contains(r.Log(), "no space left")
	})
	if strings.Contains(r.Log(), "no space left") || get[item](t, r.URL+"/v1/kv/1?consistency=local").Value != value {
		t.Error("pruning filled the disk, or lost a value")
	}
	must(t, r.Stop())
}

func TestAFullDiskStopsVotingUntilThereIsRoom(t *testing.T) {
	c := newNetwork(t, 4)
	r := c.Replicas[0]
	small := moveToSmallDisk(t, r)
	startAll(t, c)
	l := startLoad(t, c.URLs())
	put(t, r.URL, "before", "1")

	ballast := filepath.Join(small, "ballast")
	must(t, os.WriteFile(ballast, make([]byte, 150<<20), 0o600))
	eventually(t, "the replica reports disk_full", func() bool { return statusOf(t, r.URL).State == "disk_full" })
	if isReady(r.URL) || get[item](t, r.URL+"/v1/kv/before?consistency=local").Value != "1" {
		t.Error("a replica with a full disk should serve local reads, and not be ready")
	}
	l.progress()

	// With one other replica away, a commit needs this one's vote.
	c.Replicas[1].Kill()
	if a := call(http.MethodPost, c.URLs()[2]+"/v1/transactions?timeout=3s", putTransaction("after", "2"), patience); a.status < 500 {
		t.Fatalf("a replica with a full disk voted: %d %s", a.status, a.body)
	}
	must(t, os.Remove(ballast))
	put(t, c.URLs()[2], "after", "2")
	l.check(running(c))
}

func TestOverloadIsRefusedWithoutAViewChange(t *testing.T) {
	c := newNetwork(t, 4)
	for _, r := range c.Replicas {
		// The load starves the leader's process too, which is not what this is about.
		r.Flags = []string{"--max-pending", "3MiB", "--view-timeout", "3s"}
	}
	startAll(t, c)
	put(t, c.URLs()[0], "before", "1")
	before := statusOf(t, c.URLs()[0])
	nodes := bench.NewNodes(c.URLs(), "", 256)
	defer nodes.Close()
	// These clients hold twice what the replicas will take.
	result, err := bench.Run(t.Context(), bench.Kauri{Nodes: nodes}, bench.Load{Clients: 256, Batch: 100, PairBytes: 1000, Duration: 12 * time.Second})
	must(t, err)
	t.Logf("%+v", result)
	if result.Refused == 0 {
		t.Error("nothing got 429")
	}
	for i, r := range c.Replicas {
		if after, memory := statusOf(t, r.URL), r.Usage().PeakMemory; after.View != before.View || memory > 1<<30 {
			t.Errorf("replica %d went from view %d to %d, and used %d MiB", i, before.View, after.View, memory>>20)
		}
	}
}
