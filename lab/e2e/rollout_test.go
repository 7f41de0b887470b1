//go:build e2e && upgrade

package e2e

import (
	"context"
	"errors"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/lab/cluster"
	"github.com/kauri-ledger/kauri/server/folder"
)

const (
	firstReleaseCommit = "6033793"
	// lastReleaseCommit is the only release that this binary runs beside.
	lastReleaseCommit = "a47845e"
)

// A release is the source of an earlier commit, with the programs that have been built from it.
type release string

func (r release) file(name string) string { return filepath.Join(string(r), name) }

func (r release) kauri() string { return r.file("bin/kauri") }

// buildRelease builds kauri, and any other packages.
func buildRelease(t *testing.T, commit string, packages ...string) release {
	r := release(t.TempDir())
	source := r.file("source.tar")
	if output, err := exec.Command("git", "-C", repository, "archive", "--output", source, commit).CombinedOutput(); err != nil {
		t.Fatalf("this test needs the repository's history, back to %s: %v: %s", commit, err, output)
	}
	run(t, exec.Command("tar", "-xf", source, "-C", string(r)))
	must(t, os.CopyFS(r.file("cmd/verifying"), os.DirFS("testdata/verifying")))
	run(t, exec.Command("go", append([]string{"build", "-C", string(r), "-buildvcs=false", "-ldflags=-s -w", "-o", "bin/", "./cmd/kauri"}, packages...)...))
	return r
}

// A rollout is four replicas that an earlier release founded, under writes and reads that never stop.
type rollout struct {
	*cluster.Cluster
	t   *testing.T
	old release
	// backup is made before the upgrade.
	backup string
	// tokens holds those that the old release issued, by account.
	tokens map[string]string

	load    *load
	history *history
	// stopClients ends the history's clients, and the watch on pauses.
	stopClients func()
	// pause is the longest time in this step with no write acknowledged.
	pause atomic.Int64
}

// A step is one thing that the operators do, and its checks.
type step struct {
	name string
	do   func(*rollout)
}

func newRollout(t *testing.T, old release) *rollout {
	c, err := cluster.Init(t.Context(), old.kauri(), filepath.Join(t.TempDir(), "net"), 4, "--open")
	must(t, err)
	killAtEnd(t, c)
	startAll(t, c)
	r := &rollout{Cluster: c, t: t, old: old, backup: filepath.Join(c.Dir, "backup.tar"), load: startLoad(t, c.URLs()), history: newHistory(c.URLs())}

	ctx, cancel := context.WithCancel(t.Context())
	var clients sync.WaitGroup
	r.stopClients = func() { cancel(); clients.Wait() }
	t.Cleanup(r.stopClients)
	for client := range 4 {
		clients.Go(func() {
			random := rand.New(rand.NewPCG(2, uint64(client)))
			for i := 0; ctx.Err() == nil; i++ {
				r.history.step(client, i, random)
				time.Sleep(10 * time.Millisecond)
			}
		})
	}
	clients.Go(func() { r.watchPauses(ctx) })
	return r
}

func (r *rollout) watchPauses(ctx context.Context) {
	for count, since := int64(0), time.Now(); ctx.Err() == nil; time.Sleep(2 * time.Millisecond) {
		r.pause.Store(max(r.pause.Load(), int64(time.Since(since))))
		if now := r.load.count.Load(); now != count {
			count, since = now, time.Now()
		}
	}
}

// play logs each step's longest pause, which is a figure and not a check: tests are never timed.
func (r *rollout) play(steps []step) {
	for _, s := range steps {
		began := time.Now()
		r.pause.Store(0)
		r.t.Log(s.name)
		s.do(r)
		r.load.progress()
		r.t.Logf("    took %.1f s; the longest pause in commits was %d ms", time.Since(began).Seconds(), time.Duration(r.pause.Load()).Milliseconds())
	}
	r.stopClients()
	r.load.check(r.URLs())
	r.history.check(r.t)
}

// restart stops a replica as an operator would, calls meanwhile if it is set, and starts it on a binary.
func (r *rollout) restart(replica *cluster.Replica, binary string, meanwhile func()) {
	r.t.Helper()
	must(r.t, replica.Stop())
	if r.load.progress(); meanwhile != nil {
		meanwhile()
	}
	replica.Binary = binary
	start(r.t, replica)
	eventually(r.t, "the replica votes", func() bool { return statusOf(r.t, replica.URL).Voting })
	r.load.progress()
}

// asAdmin completes a command line that goes through replica 0.
func (r *rollout) asAdmin(args ...string) []string {
	return append(args, "--url", r.Replicas[0].URL, "--key", folder.AdminKey(r.Dir), "--timeout", patience.String())
}

// refuses runs a command that must exit with 1, and say each of the pieces.
func (r *rollout) refuses(binary string, args []string, pieces ...string) {
	r.t.Helper()
	ctx, cancel := context.WithTimeout(r.t.Context(), patience)
	defer cancel()
	output, err := exec.CommandContext(ctx, binary, args...).CombinedOutput()
	if exit, ok := errors.AsType[*exec.ExitError](err); !ok || exit.ExitCode() != 1 {
		r.t.Fatalf("%v ended with %v: %s", args, err, output)
	}
	r.mentions(string(output), pieces...)
}

func (r *rollout) mentions(text string, pieces ...string) {
	r.t.Helper()
	for _, piece := range pieces {
		if !strings.Contains(text, piece) {
			r.t.Fatalf("%q is not in: %s", piece, text)
		}
	}
}

// awaitMembers waits until replica 0 says something of the members.
func (r *rollout) awaitMembers(piece string) {
	r.t.Helper()
	eventually(r.t, "/v1/members has "+piece, func() bool {
		return strings.Contains(call("GET", r.Replicas[0].URL+"/v1/members", "", patience).body, piece)
	})
}

func (r *rollout) awaitProtocol(want int, replicas ...*cluster.Replica) {
	r.t.Helper()
	for _, replica := range replicas {
		eventually(r.t, replica.Dir+" runs the protocol", func() bool { return statusOf(r.t, replica.URL).Protocol == want })
	}
}
