//go:build e2e

package e2e

import (
	"fmt"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/kauri-ledger/kauri/lab/cluster"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
	"github.com/kauri-ledger/kauri/server/folder"
)

// prepareKeys makes a replica's next keys, and gives a copy of their descriptor.
func prepareKeys(t *testing.T, r *cluster.Replica) (descriptor string) {
	t.Helper()
	found := strings.Count(r.LogTail(1000), "found the next keys")
	descriptor = writeFile(t, kauri(t, "keygen", "--dir", r.Dir, "--next"))
	eventually(t, "it has found them", func() bool { return !r.Running() || strings.Count(r.LogTail(1000), "found the next keys") > found })
	return descriptor
}

func awaitKeys(t *testing.T, r *cluster.Replica, descriptor string) {
	t.Helper()
	want, err := folder.ReadDescriptor(descriptor)
	must(t, err)
	eventually(t, "the next keys are its own", func() bool { _, err := os.Stat(folder.Next(r.Dir)); return os.IsNotExist(err) })
	if keys, err := folder.ReadKeys(r.Dir); err != nil || keys.Public() != want.Identity || keys.Vote.Public() != want.VoteKey {
		t.Fatalf("%s has other keys: %v", r.Dir, err)
	}
}

// One validator is down throughout, so nothing commits without the vote of the one whose keys change.
func TestValidatorsChangeTheirKeysInPlaceAndKeepTheirVotes(t *testing.T) {
	f := firms{newClosedNetwork(t), t, t.TempDir()}
	startAll(t, f.Cluster)
	token := strings.TrimSpace(f.as("admin", "account", "create", "shop", "--prefix", "", "--gateways", "1"))
	replace := func(id int, descriptor string, at *cluster.Replica) {
		kauri(t, "member", "replace", fmt.Sprint(id), descriptor, "--key", folder.AdminKey(f.Dir), "--url", at.URL, "--timeout", "1m")
	}
	down := f.Replicas[3]
	down.Kill()
	whileDown := prepareKeys(t, down)
	replace(3, whileDown, f.Replicas[0])

	// A token's writes are vouched for by its gateway's key, so those in flight at the change must be sent again.
	shop, err := sdk.New(sdk.Config{URLs: []string{f.Replicas[1].URL}, Token: token, Timeout: patience})
	must(t, err)
	var writers sync.WaitGroup
	var written atomic.Int64
	var stopping atomic.Bool
	stop := func() { stopping.Store(true); writers.Wait() }
	defer stop()
	for w := range 16 {
		writers.Go(func() {
			for ; !stopping.Load(); written.Add(1) {
				if _, err := shop.Put(t.Context(), fmt.Sprint("k/", w), "v"); err != nil {
					t.Errorf("a write failed: %v", err)
					return
				}
			}
		})
	}
	for _, id := range []int{1, 0, 1, 2, 1} {
		r := f.Replicas[id]
		descriptor := prepareKeys(t, r)
		replace(id, descriptor, r)
		awaitKeys(t, r, descriptor)
		from := written.Load()
		eventually(t, "writes commit", func() bool { return t.Failed() || written.Load() > from+100 })
	}
	stop()
	f.as("admin", "get", "k/0") // The validators attest it with their new keys.

	// Its peers have long stopped letting its old key in.
	startAll(t, f.Cluster)
	awaitKeys(t, down, whileDown)
	f.Replicas[0].Kill()
	f.Replicas[1].Kill()
	must(t, f.Replicas[1].Start())
	f.as("admin", "put", "k/0", "after a restart", "--timeout", "1m")
}

func TestALoneValidatorChangesItsKeys(t *testing.T) {
	c := startNetwork(t, 1)
	r := c.Replicas[0]
	descriptor := prepareKeys(t, r)
	kauri(t, "member", "replace", "0", descriptor, "--key", folder.AdminKey(c.Dir), "--url", r.URL)
	put(t, r.URL, "a", "1")
	awaitKeys(t, r, descriptor)
	put(t, r.URL, "b", "1")
}
