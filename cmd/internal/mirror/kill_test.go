//go:build postgres && linux

package mirror

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/internal/wait"
	"github.com/kauri-ledger/kauri/lab/cluster"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

var (
	seed   = flag.Uint64("seed", 1, "chooses what is written, and what is killed when")
	rounds = flag.Int("rounds", 3, "how often each kind of process is killed")
)

func TestEveryRowSurvivesKills(t *testing.T) {
	t.Parallel()
	binary := filepath.Join(t.TempDir(), "kauri")
	if output, err := exec.Command("go", "build", "-o", binary, "../../kauri").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	for _, retain := range []string{"0", "40"} {
		t.Run("retaining "+retain, func(t *testing.T) {
			t.Parallel()
			killAtRandom(t, binary, retain)
		})
	}
}

func killAtRandom(t *testing.T, binary, retain string) {
	c, err := cluster.Init(t.Context(), binary, filepath.Join(t.TempDir(), "net"), 4, "--open")
	must(t, err)
	t.Cleanup(c.Kill)
	for _, r := range c.Replicas {
		r.Flags = []string{"--retain-blocks", retain}
	}
	must(t, c.Start(t.Context()))
	// So a kill also loses transactions that the mirror was told had committed.
	p := ownPostgres(t, "fsync=off", "synchronous_commit=off")
	whole, part := p.newDatabase(t), p.newDatabase(t)
	var mirrors []*cluster.Replica
	for i, args := range [][]string{{whole.url}, {whole.url}, {part.url, "a/"}} {
		m := &cluster.Replica{
			Binary: binary, Dir: fmt.Sprint(c.Dir, "/mirror-", i),
			Command: append([]string{"mirror", "--url", strings.Join(c.URLs(), ","), "--timeout", "2s", "--to"}, args...),
		}
		must(t, m.Start())
		t.Cleanup(func() {
			if m.Kill(); t.Failed() {
				t.Logf("-seed %d, mirror %d:\n%s", *seed, i, m.LogTail(30))
			}
		})
		mirrors = append(mirrors, m)
	}

	b := newBook(t, sdk.Config{URLs: c.URLs()})
	stopWriting := writeAtRandom(b)
	defer stopWriting()
	random := rand.New(rand.NewPCG(*seed, 0))
	pause := func() { time.Sleep(time.Duration(random.IntN(700)) * time.Millisecond) }
	restart := func(processes ...*cluster.Replica) {
		for _, process := range processes {
			if !process.Running() {
				t.Fatalf("%s ended by itself: %s", process.Dir, process.LogTail(3))
			}
			process.Kill()
		}
		pause()
		for _, process := range processes {
			must(t, process.Start())
		}
	}
	faults := []func(){
		func() { restart(mirrors[random.IntN(len(mirrors))]) },
		func() { restart(mirrors...) },
		func() { restart(c.Replicas[random.IntN(len(c.Replicas))]) },
		func() { p.kill(); pause(); must(t, p.start()) },
	}
	for range *rounds {
		for _, fault := range random.Perm(len(faults)) {
			pause()
			faults[fault]()
		}
	}
	stopWriting()
	if retain != "0" {
		p.kill()
		b.writeUntilPruned(c.URLs()...)
		must(t, p.start())
	}

	for d, prefix := range map[tables]string{whole: "", part: "a/"} {
		if from := b.check(d, prefix); (from == 1) != (retain == "0") {
			t.Errorf("history is complete from %d", from)
		}
	}
	t.Logf("%d changes in %d transactions", len(b.written), b.version)
	for _, m := range mirrors {
		if !m.Running() || strings.Contains(m.Log(), password) {
			t.Errorf("%s has ended, or printed the password", m.Dir)
		}
	}
}

func writeAtRandom(b *book) (stop func()) {
	ctx, cancel := context.WithCancel(b.t.Context())
	var writers sync.WaitGroup
	for writer := range uint64(4) {
		random := rand.New(rand.NewPCG(*seed, 1+writer))
		writers.Go(func() {
			for wait.For(ctx, 10*time.Millisecond) {
				var changes []sdk.Change
				for _, n := range random.Perm(300)[:1+random.IntN(20)] {
					key := fmt.Sprint([]string{"a/", "b/", "a/\x00"}[n%3], n/3)
					changes = append(changes, []sdk.Change{
						del(key), put(key, fmt.Sprintf(`{"n":%d}`, random.Uint64())), put(key, `"\u0000"`),
						{Key: key, Value: sdk.Value{Binary: []byte{0xff, byte(n)}}},
					}[random.IntN(4)])
				}
				b.write(changes...)
			}
		})
	}
	return func() { cancel(); writers.Wait() }
}
