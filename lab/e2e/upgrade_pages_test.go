//go:build e2e && upgrade

package e2e

import (
	"os"
	"path/filepath"
	"strings"

	"github.com/kauri-ledger/kauri/lab/cluster"
	"github.com/kauri-ledger/kauri/server/folder"
)

func ledgerHolds(replica *cluster.Replica, name string) bool {
	_, err := os.Stat(filepath.Join(folder.Data(replica.Dir), "ledger-1", name))
	return err == nil
}

func (r *rollout) keepFirstReleaseOut() {
	replica := r.Replicas[1]
	r.restart(replica, binary, func() {
		r.refuses(r.old.kauri(), []string{"run", "--dir", replica.Dir}, "format 2", "upgrade kauri")
	})
}

func (r *rollout) startFromPages() {
	for _, replica := range r.Replicas {
		eventually(r.t, "the state tree is on the disk", func() bool { return ledgerHolds(replica, "pages/TOP") })
	}
	replica := r.Replicas[0]
	replica.Kill()
	rebuilds := strings.Count(replica.Log(), "rebuilding")
	start(r.t, replica)
	if r.awaitProtocol(1, replica); strings.Count(replica.Log(), "rebuilding") > rebuilds {
		r.t.Fatalf("it did not start from its pages:\n%s", replica.Log())
	}
}
