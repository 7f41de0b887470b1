//go:build e2e

package e2e

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/lab/cluster"
	"github.com/kauri-ledger/kauri/server/devnet"
	"github.com/kauri-ledger/kauri/server/folder"
)

// A consortium is operators who each keep their own folder, and three admins of
// whom two must agree.
type consortium struct {
	*cluster.Cluster
	t       *testing.T
	port    int
	genesis string
}

func (c *consortium) path(name string) string { return filepath.Join(c.Dir, name) }

// keygen makes the next operator's folder.
func (c *consortium) keygen() *cluster.Replica {
	id := len(c.Replicas)
	address := fmt.Sprint("127.0.0.1:", c.port+id)
	r := &cluster.Replica{Binary: binary, Dir: c.path(fmt.Sprint("operator-", id)), URL: "http://" + address, Flags: []string{"--http-listen", address, "--quic-listen", address}}
	kauri(c.t, "keygen", "--dir", r.Dir, "--address", address)
	c.Replicas = append(c.Replicas, r)
	return r
}

func (c *consortium) install(r *cluster.Replica) {
	text, err := os.ReadFile(c.genesis)
	must(c.t, err)
	must(c.t, os.WriteFile(folder.Genesis(r.Dir), text, 0o600))
}

func found(t *testing.T, founders int) *consortium {
	port, err := cluster.FreePorts(10)
	must(t, err)
	c := &consortium{Cluster: &cluster.Cluster{Dir: t.TempDir()}, t: t, port: port}
	killAtEnd(t, c.Cluster)
	c.genesis = c.path("genesis.json")
	args := []string{"genesis", "--open", "--out", c.genesis}
	for _, admin := range []string{"north", "south", "east"} {
		args = append(args, "--admin", admin+"="+strings.TrimSpace(kauri(t, "keygen", "--key", c.path(admin+".key"))))
	}
	for range founders {
		args = append(args, folder.Descriptor(c.keygen().Dir))
	}
	chainID := kauri(t, args...)
	for _, r := range c.Replicas {
		c.install(r)
		if seen := kauri(t, "genesis", "--show", folder.Genesis(r.Dir)); seen != chainID {
			t.Fatalf("%s sees chain %s, not %s", r.Dir, seen, chainID)
		}
	}
	startAll(t, c.Cluster)
	return c
}

// change has one admin propose and another approve, and waits until the replica
// that it went through is ready in the next epoch.
func (c *consortium) change(through *cluster.Replica, args ...string) {
	c.t.Helper()
	ctx, cancel := context.WithTimeout(c.t.Context(), patience)
	defer cancel()
	must(c.t, devnet.WaitLinked(ctx, c.Dir, running(c.Cluster)))
	epoch := statusOf(c.t, through.URL).Epoch
	proposal := c.path(fmt.Sprint("proposal-", epoch, ".json"))
	kauri(c.t, slices.Concat([]string{"member"}, args, []string{"--url", through.URL, "--key", c.path("north.key"), "--propose", proposal})...)
	kauri(c.t, "approve", proposal, "--url", through.URL, "--key", c.path("south.key"))
	kauri(c.t, "tx", proposal, "--url", through.URL)
	eventually(c.t, fmt.Sprint(args, " takes effect"), func() bool {
		s := statusOf(c.t, through.URL)
		return s.Epoch == epoch+1 && s.State == "ready"
	})
}

// admit brings in a new operator as an observer, and waits until it has caught up.
func (c *consortium) admit(through *cluster.Replica, flags ...string) (id int, _ *cluster.Replica) {
	c.t.Helper()
	r := c.keygen()
	r.Flags = append(r.Flags, flags...)
	c.install(r)
	c.change(through, "add", folder.Descriptor(r.Dir), "--observer")
	must(c.t, r.Start())
	id = len(c.Replicas) - 1
	eventually(c.t, "the newcomer knows its id", func() bool { return statusOf(c.t, r.URL).Replica == id })
	put(c.t, r.URL, fmt.Sprint("through-observer-", id), "x")
	return id, r
}

func TestAConsortiumOutlivesItsFounders(t *testing.T) {
	c := found(t, 4)
	first := c.Replicas[0]
	put(t, first.URL, "founded", "yes")
	early := c.path("early-proof.json")
	must(t, os.WriteFile(early, []byte(call("GET", first.URL+"/v1/proofs?key=founded", "", patience).body), 0o600))
	var urls []string
	for id := range 7 {
		urls = append(urls, fmt.Sprint("http://127.0.0.1:", c.port+id))
	}
	l := startLoad(t, urls)

	if output, err := exec.Command(binary, "member", "remove", "3", "--url", first.URL, "--key", c.path("north.key")).CombinedOutput(); err == nil {
		t.Fatalf("one admin of three removed a member: %s", output)
	}
	for range 3 {
		id, _ := c.admit(first)
		c.change(first, "promote", fmt.Sprint(id))
		l.progress()
	}
	newcomer := c.Replicas[4]
	eventually(t, "the tree has seven", func() bool { return len(treeOf(t, newcomer.URL).Nodes) == 7 })

	// The first to go is the leader. Whoever leads now hands over until that is a founder.
	founders := []int{0, 1, 2, 3}
	eventually(t, "a founder leads", func() bool {
		leader := statusOf(t, newcomer.URL).Leader
		if !slices.Contains(founders, leader) {
			must(t, c.Replicas[leader].Stop())
			l.progress()
			start(t, c.Replicas[leader])
		}
		return slices.Contains(founders, leader)
	})
	for len(founders) > 0 {
		next := max(slices.Index(founders, statusOf(t, newcomer.URL).Leader), 0)
		c.change(newcomer, "remove", fmt.Sprint(founders[next]))
		l.progress()
		must(t, c.Replicas[founders[next]].Stop())
		founders = slices.Delete(founders, next, next+1)
	}

	// Nobody in the last newcomer's genesis is left, so it needs a seed.
	seed, err := folder.ReadDescriptor(folder.Descriptor(newcomer.Dir))
	must(t, err)
	_, last := c.admit(newcomer, "--seeds", fmt.Sprintf("4:%x@%s", seed.Identity, seed.Address))
	l.progress()
	l.check(running(c.Cluster))

	late := c.path("late-proof.json")
	must(t, os.WriteFile(late, []byte(call("GET", last.URL+"/v1/proofs?key=founded", "", patience).body), 0o600))
	for _, proof := range []string{early, late} {
		kauri(t, "verify", "--genesis", c.genesis, proof)
	}
}

func TestAMemberMovesToNewKeysAndANewAddress(t *testing.T) {
	c := found(t, 4)
	l := startLoad(t, c.URLs())
	successor := c.keygen()
	c.install(successor)
	c.change(c.Replicas[0], "replace", "2", folder.Descriptor(successor.Dir))
	must(t, c.Replicas[2].Stop())
	start(t, successor)
	// With another one away, every commit needs the successor's vote.
	c.Replicas[3].Kill()
	l.progress()
	if id := statusOf(t, successor.URL).Replica; id != 2 {
		t.Errorf("the successor has id %d", id)
	}
	l.check(running(c.Cluster))
}

func TestARemovedMemberStopsReceivingBlocks(t *testing.T) {
	c := found(t, 5)
	l := startLoad(t, c.URLs()[:4])
	removed := c.Replicas[4]
	c.change(c.Replicas[0], "remove", "4")
	eventually(t, "the ledger grows without the removed member", func() bool {
		before := statusOf(t, removed.URL).Height
		l.progress()
		l.progress()
		return statusOf(t, removed.URL).Height == before && !strings.Contains(call("GET", removed.URL+"/metrics", "", patience).body, `role="validator"} 1`)
	})
	if isReady(removed.URL) {
		t.Error("a replica that is cut off says that it is ready")
	}
}
