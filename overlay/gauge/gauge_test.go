package gauge

import (
	"math"
	"testing"
	"time"
)

func TestAGaugeTellsLossFromCongestion(t *testing.T) {
	const ms = time.Millisecond
	for name, c := range map[string]struct {
		lost                 uint64
		backlog, least, trip time.Duration
		startingWith, want   int
	}{
		"loss, and a queue here":       {1, 500 * ms, 150 * ms, 155 * ms, 0, MaxSpares},
		"a queue on the path":          {1, 500 * ms, 150 * ms, 250 * ms, MaxSpares, 0},
		"a little queue on the path":   {1, 500 * ms, 150 * ms, 185 * ms, 3, 3},
		"no loss: the reader is slow":  {0, 500 * ms, 150 * ms, 155 * ms, 0, 0},
		"loss, and nothing is waiting": {1, 0, 150 * ms, 155 * ms, 3, 0},
		"in one rack":                  {1, 500 * ms, ms / 10, ms, 0, 0},
	} {
		g, r := Gauge{Spares: c.startingWith}, Reading{RoundTrip: c.trip, MinRoundTrip: c.least, Backlog: c.backlog}
		for range 200 {
			r.At, r.Sent, r.Packets, r.Lost = r.At+Interval, r.Sent+25_000, r.Packets+100, r.Lost+c.lost
			g.Observe(r)
		}
		if g.Spares != c.want || math.Abs(g.Rate-100_000) > 1 || math.Abs(g.Loss-float64(c.lost)/100) > 1e-6 || (g.Capacity > 0) != (c.backlog > 0) {
			t.Errorf("%s: %d spares, and %+v", name, g.Spares, g.Figures)
		}
	}
}
