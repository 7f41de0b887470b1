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

func (r *rollout) keepTreeInMemory() {
	for _, replica := range r.Replicas {
		if ledgerHolds(replica, "pages") {
			r.t.Fatalf("%s has pages under protocol 1", replica.Dir)
		}
	}
}

func (r *rollout) startFromPages() {
	for _, replica := range r.Replicas {
		eventually(r.t, "the state tree is on the disk", func() bool { return ledgerHolds(replica, "pages/TOP") })
	}
	replica := r.Replicas[0]
	replica.Kill()
	start(r.t, replica)
	if r.awaitProtocol(3, replica); strings.Contains(replica.Log(), "rebuilding") {
		r.t.Fatalf("it did not start from its pages:\n%s", replica.Log())
	}
}
