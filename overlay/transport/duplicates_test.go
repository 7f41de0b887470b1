package transport

import (
	"log/slog"
	"strings"
	"testing"
	"time"
)

func TestOnlyRunsThatKeepComingBackAreDuplicates(t *testing.T) {
	for _, c := range []struct {
		name string
		// runs has a letter for each connection, and a space for an hour.
		runs string
		want uint64
	}{
		{"reconnections and crossed dials", "aaaaaaaaaa", 0},
		{"a crash loop", "aabbccddeeffgghhiijjkkll", 0},
		{"handshakes that end late, at each of several restarts", "abab bcbc cdcd", 0},
		{"two copies", "abababab", 3},
		{"three copies", "abcabcabc", 3},
		{"a copy that keeps crashing", "abacadaeafagahaiajaka", 7},
	} {
		d, now := duplicateDetector{log: slog.New(slog.DiscardHandler)}, time.Unix(1e9, 0)
		for _, run := range c.runs {
			if now = now.Add(time.Second); run == ' ' {
				now = now.Add(time.Hour)
			} else {
				d.connected(string(run), "address", now)
			}
		}
		if got := d.count.Load(); got != c.want || len(d.runs) > rememberedRuns {
			t.Errorf("%s: %d duplicates were counted, want %d, and %d runs are remembered", c.name, got, c.want, len(d.runs))
		}
	}
}

func TestACopyOfAPeerIsLoggedWithBothAddressesAndRestartsAreNot(t *testing.T) {
	a, b := newPair(t)
	a.start(t, b.Peer)
	for range 2 * tellingReturns {
		b.start(t, a.Peer)
		reach(t, b, a)
		b.stop()
		b = newNode(t, b.ID, "127.0.0.1:0")
	}
	if count := a.Duplicates(b.ID); count != 0 {
		t.Fatalf("moves were counted as %d duplicates", count)
	}
	twin := newNode(t, b.ID, "127.0.0.1:0")
	b.start(t, a.Peer)
	twin.start(t, a.Peer)
	eventually(t, "duplicates are counted", func() bool { return a.Duplicates(b.ID) >= 3 })
	a.stop()
	log := a.logBuffer.String()
	if lines := strings.Count(log, "two processes"); lines < 1 || lines > 2 || !strings.Contains(log, b.Address) || !strings.Contains(log, twin.Address) {
		t.Errorf("the log is %s", log)
	}
}
