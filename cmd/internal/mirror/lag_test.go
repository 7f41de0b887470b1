package mirror

import (
	"testing"
	"time"
)

func TestLagIsTheAgeOfTheNewestSampleReached(t *testing.T) {
	var g gauge
	second := func(n int64) time.Time { return time.Unix(1e9+n, 0) }
	expect := func(now int64, behind uint64, seconds float64) {
		t.Helper()
		if lag, known := g.lag(second(now)); !known || lag.Behind != behind || lag.Seconds == nil || *lag.Seconds != seconds {
			t.Errorf("at %d: %+v", now, lag)
		}
	}
	g.moved(position{chain: "a", version: 10}, 0)
	if lag, known := g.lag(second(0)); known {
		t.Errorf("before any sample: %+v", lag)
	}
	g.saw(sample{"a", 10, second(1)})
	expect(1, 0, 0)

	// The database is down, while the ledger grows.
	g.saw(sample{"a", 20, second(2)})
	g.saw(sample{"a", 30, second(3)})
	g.saw(sample{"a", 40, second(4)})
	expect(4, 30, 3)

	g.moved(position{chain: "a", version: 25}, 0)
	expect(5, 15, 3)
	g.moved(position{chain: "a", version: 45}, 0)
	expect(5, 0, 1)

	// Only a replica of another chain answers.
	g.saw(sample{"b", 0, second(60)})
	expect(60, 0, 56)
}
