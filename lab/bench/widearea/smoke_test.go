//go:build widearea

package widearea

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"
)

func TestRealReplicasCommitOverTheLinks(t *testing.T) {
	binary, dir := filepath.Join(t.TempDir(), "kauri"), t.TempDir()
	if output, err := exec.Command("go", "build", "-o", binary, "github.com/kauri-ledger/kauri/cmd/kauri").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	c := Cases()[0]
	c.Replicas, c.RoundTrip, c.Mbps, c.Loss, c.Flow = 4, 40*time.Millisecond, []float64{5}, 0.001, 0
	c.Clients, c.Batch, c.Warmup, c.Duration = 4, 5, 0, time.Second
	var r Report
	// A busy machine is given longer, so only a network that never commits fails.
	for ; r.Clients.Committed == 0 || r.PerSecond == 0 || r.Flow.Mbps == 0; c.Duration *= 3 {
		if c.Duration > 2*time.Minute {
			t.Fatalf("nothing moved:\n%v", r)
		}
		var err error
		if r, err = Run(t.Context(), Kauri{Binary: binary}, c, dir, nil); err != nil {
			t.Fatal(err)
		}
	}
	if r.Clients.LatencyP50 < 40 || r.Clients.ReadBack == 0 {
		t.Errorf("writes did not wait for the links, or were not read back:\n%v", r)
	}
	for i, replica := range r.Replicas {
		if replica.PeakMemoryMB == 0 || replica.Leader == nil {
			t.Errorf("replica %d was not measured:\n%v", i, r)
		}
	}
	if left, err := os.ReadDir(dir); err != nil || len(left) > 0 {
		t.Errorf("it left %v behind: %v", left, err)
	}
}
