package faults

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/datadriven"
)

// TestTranscripts plays the stories in consensus/testdata, whose README lists the commands.
// With -rewrite it writes down what happened instead.
func TestTranscripts(t *testing.T) {
	stories, _ := filepath.Glob("../../../consensus/testdata/*.txt")
	if len(stories) == 0 {
		t.Fatal("there are no transcripts")
	}
	for _, path := range stories {
		t.Run(strings.TrimSuffix(filepath.Base(path), ".txt"), func(t *testing.T) {
			var n *narrator
			datadriven.RunTest(t, path, func(t *testing.T, d *datadriven.TestData) string {
				if d.Cmd == "cluster" {
					n = newNarrator(clusterOf(t, d))
				} else {
					n.play(t, d)
				}
				if n.Err != nil {
					t.Fatal(n.Err)
				}
				return n.told()
			})
		})
	}
}

func arg[T any](t *testing.T, d *datadriven.TestData, name string, otherwise T) T {
	d.MaybeScanArgs(t, name, &otherwise)
	return otherwise
}

func clusterOf(t *testing.T, d *datadriven.TestData) *cluster {
	c := newCluster(setup{
		noShortcuts: !d.HasArg("shortcuts"),
		voters:      arg(t, d, "replicas", 4), observers: arg(t, d, "observers", 0), delay: arg(t, d, "delay", 10*time.Millisecond),
	})
	c.network.even = true
	for _, r := range c.replicas {
		r.Config.Stretch, r.Config.BlockBytes = arg(t, d, "stretch", 0), arg(t, d, "block-bytes", 0)
	}
	if faulty := arg(t, d, "faulty", -1); faulty >= 0 {
		c.replicas[faulty].turn(strings.ReplaceAll(arg(t, d, "does", ""), "-", " "))
	}
	c.start(c.replicas...)
	c.Run(arg(t, d, "settle", 2*time.Second))
	return c
}

func (n *narrator) play(t *testing.T, d *datadriven.TestData) {
	at := n.replicas[arg(t, d, "at", 0)]
	n.begin(arg(t, d, "show", []string{}))
	n.quiet = d.HasArg("quiet")
	switch d.Cmd {
	case "write":
		for range arg(t, d, "count", 1) {
			n.write(at, arg(t, d, "bytes", 0))
			n.Run(arg(t, d, "every", time.Duration(0)))
		}
	case "read":
		n.read(at)
		n.RunUntil(time.Minute, func() bool { return len(n.client.reading) == 0 })
		n.say(at.ID, fmt.Sprintf("answers the read at height %d", at.height))
	case "admin":
		n.administer(at, strings.Split(d.Input, "\n")...)
	case "crash":
		at.crash()
		return
	case "start":
		n.start(at)
	case "tree":
		n.drawTree(at.Replica.Tree())
		return
	default:
		d.Fatalf(t, "there is no command %q", d.Cmd)
	}
	if until := arg(t, d, "for", time.Duration(0)); until > 0 {
		n.Run(until)
		return
	}
	n.awaitAnswers(time.Minute)
	n.converge(time.Minute)
}
