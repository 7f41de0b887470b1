//go:build e2e

package e2e

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/kauri-ledger/kauri/lab/cluster"
)

const repository = "../.."

// binary is the kauri under test.
var binary string

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "kauri-e2e-")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(dir)
	binary = filepath.Join(dir, "kauri")
	if output, err := exec.Command("go", "build", "-o", binary, repository+"/cmd/kauri").CombinedOutput(); err != nil {
		panic(fmt.Sprintf("%v: %s", err, output))
	}
	// A command given no --url must fail, and not reach whatever is on the default port.
	os.Setenv("KAURI_URL", "none://")
	m.Run()
}

func kauri(t *testing.T, args ...string) string {
	t.Helper()
	return run(t, exec.Command(binary, args...))
}

// newNetwork makes an open network, and starts nothing.
func newNetwork(t *testing.T, replicas int, flags ...string) *cluster.Cluster {
	t.Helper()
	c, err := cluster.Init(t.Context(), binary, filepath.Join(t.TempDir(), "net"), replicas, append(flags, "--open")...)
	must(t, err)
	killAtEnd(t, c)
	return c
}

func killAtEnd(t *testing.T, c *cluster.Cluster) {
	t.Cleanup(func() {
		c.Kill()
		if t.Failed() {
			for i, r := range c.Replicas {
				t.Logf("replica %d:\n%s", i, r.LogTail(15))
			}
		}
	})
}

func startAll(t *testing.T, c *cluster.Cluster) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	must(t, c.Start(ctx))
}

func start(t *testing.T, r *cluster.Replica) {
	t.Helper()
	startAll(t, &cluster.Cluster{Replicas: []*cluster.Replica{r}})
}

func startNetwork(t *testing.T, replicas int, flags ...string) *cluster.Cluster {
	t.Helper()
	c := newNetwork(t, replicas, flags...)
	startAll(t, c)
	return c
}

// running lists the URLs of the replicas that are up.
func running(c *cluster.Cluster) (urls []string) {
	for _, r := range c.Replicas {
		if r.Running() {
			urls = append(urls, r.URL)
		}
	}
	return urls
}

// A load writes new keys from several clients that retry with nonces, and
// remembers what was acknowledged.
type load struct {
	t            *testing.T
	stopping     atomic.Bool
	clients      sync.WaitGroup
	count        atomic.Int64
	acknowledged sync.Map
}

func startLoad(t *testing.T, urls []string) *load {
	l := &load{t: t}
	for client := range 8 {
		l.clients.Go(func() {
			for i := 0; !l.stopping.Load(); i++ {
				key := fmt.Sprintf("load/%d/%d", client, i)
				var receipt item
				if a := submit(urls, client+i, putTransaction(key, key)); !a.into(&receipt) {
					t.Errorf("a client that retries failed to write %s: %d %s", key, a.status, a.body)
					return
				}
				l.acknowledged.Store(key, receipt.Version)
				l.count.Add(1)
			}
		})
	}
	t.Cleanup(l.stop)
	l.progress()
	return l
}

// progress waits for more commits than can have been in flight.
func (l *load) progress() {
	l.t.Helper()
	from := l.count.Load()
	eventually(l.t, "the load commits", func() bool { return l.count.Load() >= from+30 })
}

func (l *load) stop() {
	l.stopping.Store(true)
	l.clients.Wait()
}

// check ends the load, and finds each acknowledged write at each replica, at the
// version in its receipt. A write that applied twice would have a later one.
func (l *load) check(urls []string) {
	l.t.Helper()
	l.stop()
	for _, base := range urls {
		found := map[string]item{}
		for cursor := ""; ; {
			p := get[page](l.t, base+"/v1/kv?prefix=load/&limit=1000"+cursor)
			for _, it := range p.Items {
				found[it.Key] = it
			}
			if p.Next == nil {
				break
			}
			cursor = "&cursor=" + url.QueryEscape(*p.Next)
		}
		for key, version := range l.acknowledged.Range {
			if it := found[key.(string)]; it.Value != key || it.Version != version {
				l.t.Fatalf("%s was acknowledged at version %d, but %s has %+v", key, version, base, it)
			}
		}
	}
	expectAgreement(l.t, urls)
	l.t.Logf("all %d acknowledged writes are at all %d replicas", l.count.Load(), len(urls))
}

func isReady(url string) bool {
	return call(http.MethodGet, url+"/readyz", "", patience).status == http.StatusOK
}
