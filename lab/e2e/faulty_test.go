//go:build e2e

package e2e

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/lab/cluster"
)

// startWithFault runs every replica from the build that can cheat, and has one of them do so.
func startWithFault(t *testing.T, replicas, faulty int, fault string, delay time.Duration, flags ...string) *cluster.Cluster {
	c, build := newNetwork(t, replicas, flags...), filepath.Join(filepath.Dir(binary), "kauri-faulty")
	run(t, exec.Command("go", "build", "-tags", "faulty", "-o", build, repository+"/cmd/kauri"))
	for _, r := range c.Replicas {
		r.Binary, r.Flags = build, []string{"--view-timeout", "500ms"} // A term is then 15 s.
	}
	t.Setenv("FAULT", fault)
	t.Setenv("FAULTY", fmt.Sprint(faulty))
	t.Setenv("FAULT_DELAY", delay.String())
	startAll(t, c)
	return c
}

// suspicionsOf gives what any of the replicas holds against a member.
func suspicionsOf(t *testing.T, urls []string, id int) (whys []string) {
	for _, url := range urls {
		members := get[struct {
			Items []struct{ Suspected struct{ Why string } }
		}](t, url+"/v1/members?consistency=local")
		whys = append(whys, members.Items[id].Suspected.Why)
	}
	return whys
}

// logLatency writes at each replica in turn. Its figure is no assertion.
func logLatency(t *testing.T, when string, urls []string, value string) {
	var took []time.Duration
	for i := range 9 {
		began := time.Now()
		put(t, urls[i%len(urls)], fmt.Sprint(when, i), value)
		took = append(took, time.Since(began))
	}
	t.Logf("%s, the median write takes %s", when, median(took))
}

func median(took []time.Duration) time.Duration {
	return slices.Sorted(slices.Values(took))[len(took)/2].Round(time.Millisecond)
}

// A write takes 600 ms. That is late, but well inside the timers, which three phases and two levels lengthen.
func TestALeaderThatIsOnlySlowIsReplacedAfterItsTerm(t *testing.T) {
	const leader = 2
	for fault, delay := range map[string]time.Duration{"take-late": 600 * time.Millisecond, "hold-rounds": 200 * time.Millisecond} {
		t.Run(fault, func(t *testing.T) {
			c := startWithFault(t, 4, leader, fault, delay, "--phases", "3", "--fanout", "2")
			correct, began := slices.Delete(c.URLs(), leader, leader+1), time.Now()
			var took []time.Duration
			eventually(t, "the leader is replaced", func() bool {
				url, sent := correct[len(took)%len(correct)], time.Now()
				put(t, url, fmt.Sprint("key", len(took)), "v")
				took = append(took, time.Since(sent))
				return treeOf(t, url).Root != leader
			})
			t.Logf("it was replaced after %s, with a median write of %s, and suspected of %q",
				time.Since(began).Round(time.Second), median(took), suspicionsOf(t, correct, leader))
			logLatency(t, "afterwards", correct, "v")
			for i := range took {
				expect(t, correct, fmt.Sprint("key", i), "v")
			}
			expectAgreement(t, correct)
		})
	}
}

func TestALeaderThatCommitsNothingIsReplacedAndNamed(t *testing.T) {
	const leader = 1
	c := startWithFault(t, 4, leader, "take-late", time.Minute)
	correct, began := slices.Delete(c.URLs(), leader, leader+1), time.Now()
	load := startLoad(t, correct)
	eventually(t, "the leader is suspected", func() bool { return slices.Contains(suspicionsOf(t, correct, leader), "failed_leader") })
	eventually(t, "the leader is replaced", func() bool { return treeOf(t, correct[0]).Root != leader })
	t.Logf("it was replaced after %s", time.Since(began).Round(time.Second))
	load.check(correct)
	logLatency(t, "afterwards", correct, "v")
}

func TestAnInnerNodeThatHoldsVotesIsBypassed(t *testing.T) {
	const root, inner = 3, 4
	c := startWithFault(t, 7, inner, "hold-votes", 200*time.Millisecond)
	correct := slices.Delete(c.URLs(), inner, inner+1)
	writes := 0
	eventually(t, "the tree does without the inner node", func() bool {
		writes++
		put(t, correct[0], fmt.Sprint("key", writes), "v")
		// On a very busy machine the view may have changed, to one in which it is a leaf.
		tree := treeOf(t, correct[0])
		return writes > 1 && tree.Mode != "tree" || tree.Root != root
	})
	logLatency(t, "afterwards", correct, "v")
	expectAgreement(t, correct)
}

func TestAGatewayThatWithholdsLeavesNobodyBehind(t *testing.T) {
	const gateway = 3
	c := startWithFault(t, 4, gateway, "withhold", 2*time.Second)
	large := strings.Repeat("v", 20_000)
	logLatency(t, "withheld", c.URLs()[gateway:], large)
	expect(t, c.URLs(), "withheld8", large)
	// The victim's vote is now needed, so it must fetch what each round names.
	c.Replicas[2].Kill()
	logLatency(t, "fetched", c.URLs()[gateway:], large)
	expect(t, running(c), "fetched8", large)
}
