package transport

import (
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

const (
	// rememberedRuns is how many of a peer's latest runs are recognised.
	rememberedRuns = 8
	// A handshake that was under way at a restart can end after the next run's, which makes each of the two
	// come back once. So it takes tellingReturns, none of them more than returnGap after the last.
	tellingReturns = 4
	returnGap      = time.Minute
)

// A duplicateDetector notices two processes that use one peer's identity key.
//
// Each process shows a new run in its certificate, and its connection replaces the other's, which then dials again. A replica
// that restarts or moves shows a new run too, but its earlier run never comes back. Only the holder of a key can cause this for it.
type duplicateDetector struct {
	log       *slog.Logger
	sometimes rate.Sometimes
	// count is the times that a run came back, once that was telling.
	count atomic.Uint64

	// runs holds the latest last, and address is where that connected from.
	runs       []string
	address    string
	returns    int
	returnedAt time.Time
}

// connected is told of each of the peer's connections, one at a time.
func (d *duplicateDetector) connected(run, address string, now time.Time) {
	known, previous := slices.Index(d.runs, run), d.address
	returned := known >= 0 && known < len(d.runs)-1
	d.runs = append(slices.DeleteFunc(d.runs, func(other string) bool { return other == run }), run)
	d.runs, d.address = d.runs[max(0, len(d.runs)-rememberedRuns):], address
	if !returned {
		return
	}
	if now.Sub(d.returnedAt) > returnGap {
		d.returns = 0
	}
	d.returns, d.returnedAt = d.returns+1, now
	if d.returns >= tellingReturns {
		d.count.Add(1)
		d.sometimes.Do(func() {
			d.log.Error("two processes are running with this peer's keys, and may sign conflicting votes; its operator must stop one",
				"address", address, "other_address", previous)
		})
	}
}
