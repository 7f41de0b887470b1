//go:build e2e

package e2e

import (
	"net/http"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/lab/cluster"
)

func TestPeersReportAReplicaThatRunsBesideItsCopy(t *testing.T) {
	c := startNetwork(t, 4)
	original := c.Replicas[3]
	put(t, original.URL, "before", "1")
	for range 5 {
		original.Kill()
		startAll(t, c)
	}
	counted := func(r *cluster.Replica) bool {
		return regexp.MustCompile(`(?m)^kauri_peer_duplicates_total\{peer="3"\} [1-9]`).MatchString(call(http.MethodGet, r.URL+"/metrics", "", patience).body)
	}
	for _, r := range c.Replicas[:3] {
		if counted(r) {
			t.Fatal("restarts were taken for a copy")
		}
	}

	must(t, original.Stop())
	twin := &cluster.Replica{Binary: binary, Dir: original.Dir + "-copy", Flags: []string{"--http-listen", "127.0.0.1:0", "--quic-listen", "127.0.0.1:0"}}
	run(t, exec.Command("cp", "-a", original.Dir, twin.Dir))
	t.Cleanup(twin.Kill)
	must(t, original.Start())
	must(t, twin.Start())
	for _, r := range c.Replicas[:3] {
		eventually(t, "a peer counts and logs the copy", func() bool { return counted(r) && strings.Contains(r.Log(), "two processes") })
	}
	put(t, c.URLs()[0], "after", "2")
}
