package consensus

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
)

func TestOnlyALargeNetworksBacklogWaitsForAViewAndNotForLong(t *testing.T) {
	const entries = 8
	for name, c := range map[string]struct {
		size, views, want int
	}{
		"a backlog":      {1 << 10, 1, 2},
		"small entries":  {100, 1, entries},
		"the first view": {1 << 10, 0, entries},
	} {
		l := newLone(t, 100, 1)
		for range c.views {
			l.nextView()
		}
		for i := range byte(entries) {
			l.pool.add(l.pool.own, chain.NewEntry(bytes.Repeat([]byte{i}, c.size)), l.clock)
		}
		if l.forwarder.forward(); l.pool.own.sent != c.want {
			t.Errorf("with %s it sent %d at once", name, l.pool.own.sent)
		}
		l.pass(2 * time.Second)
		if l.forwarder.forward(); l.pool.own.sent != entries {
			t.Errorf("with %s it has sent only %d, though the view never began", name, l.pool.own.sent)
		}
	}
}

// A runningHost's clock moves within an event, as a real one does and the simulator's does not.
type runningHost struct{ loneHost }

func (h runningHost) Now() time.Duration {
	h.clock += 50 * time.Nanosecond
	return h.clock
}

func TestALateBacklogLeavesOldestFirstWhileTheClockRuns(t *testing.T) {
	const entries, size, link, span = 2000, 100, 400 << 10, 2 * time.Second
	for name, c := range map[string]struct {
		late func(*pooled)
		left func(*pooled) bool
		most int
	}{
		"for the leader": {func(e *pooled) { e.spread = true }, func(e *pooled) bool { return !e.spread }, 3 * link / (4 * 7) / size},
		"for everyone":   {func(e *pooled) { e.reminders = 1 }, func(e *pooled) bool { return e.shows > 0 }, (link/2 + 2*link/8) / (7 * size)},
	} {
		l := newLone(t, 7, 1)
		l.forwarder.host.Host = runningHost{loneHost{l}}
		l.timing.minRoundTrip, l.timing.linkBytes = 50*time.Millisecond, link
		for i := range uint32(entries) {
			l.pool.add(l.pool.own, chain.NewEntry(binary.BigEndian.AppendUint32(make([]byte, size-4), i)), 0)
			e := l.pool.own.entries[i]
			l.pool.markSent(e)
			l.forwarder.startWait(e)
			e.due = true
			c.late(e)
		}
		for l.clock < span {
			l.forwarder.watchEntries(time.Hour)
			l.clock += 25 * time.Millisecond
		}
		first := slices.IndexFunc(l.pool.own.entries, func(e *pooled) bool { return !c.left(e) })
		if first < 1 || first > c.most+1 || slices.ContainsFunc(l.pool.own.entries[first:], c.left) {
			t.Errorf("%s, the oldest %d left, of %d at most, or a younger one went ahead", name, first, c.most+1)
		}
	}
}
