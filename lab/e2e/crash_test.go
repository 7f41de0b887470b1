//go:build e2e

package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"testing"
	"time"
)

func TestNetworksOfManySizesCommit(t *testing.T) {
	for _, flags := range [][]string{{"1"}, {"4"}, {"5"}, {"7"}, {"7", "--phases", "3"}, {"31"}} {
		t.Run(fmt.Sprint(flags), func(t *testing.T) {
			n, _ := strconv.Atoi(flags[0])
			urls := startNetwork(t, n, flags[1:]...).URLs()
			put(t, urls[n/2], "size", flags[0])
			expect(t, urls, "size", flags[0])
			expectAgreement(t, urls)
		})
	}
}

func TestAnIdleNetworkWritesNothing(t *testing.T) {
	c := startNetwork(t, 7)
	put(t, c.URLs()[0], "a", "1")
	type mark struct {
		status
		bytes int64
	}
	marks := func() (marks []mark) {
		expect(t, c.URLs(), "a", "1") // Nor do reads write.
		for _, r := range c.Replicas {
			marks = append(marks, mark{statusOf(t, r.URL), r.Usage().Disk})
		}
		return marks
	}
	// How long the last round and the first upkeep take depends on the machine.
	before, since := marks(), time.Now()
	eventually(t, "nothing has changed for six seconds", func() bool {
		time.Sleep(time.Second)
		if after := marks(); !slices.Equal(before, after) {
			t.Logf("before: %+v\nafter:  %+v", before, after)
			before, since = after, time.Now()
		}
		return time.Since(since) >= 6*time.Second
	})
}

func TestKillingTheRootAndThenEveryone(t *testing.T) {
	c := startNetwork(t, 7)
	l := startLoad(t, c.URLs())
	for round := range 3 {
		old := treeOf(t, c.URLs()[0])
		killed := time.Now()
		c.Replicas[old.Root].Kill()
		survivor := running(c)[round]
		put(t, survivor, fmt.Sprint("after-kill-", round), "x")
		t.Logf("a write sent after kill -9 of the root committed %v after it", time.Since(killed).Round(time.Millisecond))
		// A replica may commit blocks that it fetched before it enters their view.
		eventually(t, "the survivor has another root", func() bool {
			now := treeOf(t, survivor)
			return now.Root != old.Root && now.View > old.View
		})
		l.progress()
		startAll(t, c)
		l.progress()
	}
	for range 3 {
		c.Kill()
		startAll(t, c)
		l.progress()
	}
	l.check(c.URLs())
}

func TestFaultsInEveryBinAreRepaired(t *testing.T) {
	c := startNetwork(t, 13, "--fanout", "3")
	l := startLoad(t, c.URLs())
	bins := treeOf(t, c.URLs()[0]).Bins
	if len(bins) != 3 {
		t.Fatalf("the bins are %v", bins)
	}
	for _, id := range []int{bins[0][0], bins[1][1], bins[2][2], bins[1][0]} {
		c.Replicas[id].Kill()
	}
	l.progress()
	l.progress()
	eventually(t, "the plan, which has no quorum, is left", func() bool { return treeOf(t, running(c)[0]).Mode != "tree" })
	startAll(t, c)
	eventually(t, "every replica is back to a tree", func() bool {
		return !slices.ContainsFunc(c.URLs(), func(url string) bool { return treeOf(t, url).Mode != "tree" })
	})
	l.progress()
	l.check(c.URLs())
}

func TestCommitsResumeWhenAQuorumReturns(t *testing.T) {
	c := startNetwork(t, 4)
	url := c.URLs()[0]
	put(t, url, "before", "1")
	c.Replicas[2].Kill()
	c.Replicas[3].Kill()
	if a := call(http.MethodPost, url+"/v1/transactions?timeout=8s", putTransaction("during", "2"), patience); a.status < 500 {
		t.Fatalf("two of four answered a write with %d %s", a.status, a.body)
	}
	if a := call(http.MethodGet, url+"/v1/kv/before?timeout=1s", "", patience); a.status != http.StatusServiceUnavailable {
		t.Fatalf("two of four answered a linearizable read with %d %s", a.status, a.body)
	}
	eventually(t, "the replica is not ready", func() bool { return !isReady(url) })
	returned := time.Now()
	must(t, c.Replicas[2].Start())
	put(t, url, "during", "2")
	t.Logf("a write committed %v after the third replica was started", time.Since(returned).Round(time.Millisecond))
	expect(t, running(c), "during", "2")
}

func TestRestartingEveryReplicaInTurnFailsNoRequest(t *testing.T) {
	c := startNetwork(t, 4)
	l := startLoad(t, c.URLs())
	first := statusOf(t, c.URLs()[0]).Leader
	for i := range c.Replicas {
		r := c.Replicas[(first+i)%len(c.Replicas)]
		before, began := statusOf(t, r.URL), time.Now()
		must(t, r.Stop())
		if before.Leader == before.Replica {
			put(t, running(c)[0], fmt.Sprint("after-handover-", i), "x")
			t.Logf("a write committed %v after SIGTERM of the leader", time.Since(began).Round(time.Millisecond))
		}
		l.progress()
		start(t, r)
	}
	l.check(c.URLs())
}

func TestALeaderHandsOverWithoutATimeout(t *testing.T) {
	c := newNetwork(t, 4)
	for _, r := range c.Replicas {
		r.Flags = []string{"--view-timeout", "100s"}
	}
	startAll(t, c)
	put(t, c.URLs()[0], "before", "1")
	must(t, c.Replicas[statusOf(t, c.URLs()[0]).Leader].Stop())
	put(t, running(c)[0], "after", "2")
	expect(t, running(c), "after", "2")
}
