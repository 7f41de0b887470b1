package bench

import (
	"bytes"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"
)

const sampleSize = 100

// A Result covers the requests that were answered in the measured time.
type Result struct {
	Seconds      float64 `json:"seconds"`
	Committed    int64   `json:"committed"`
	OpsPerSecond float64 `json:"ops_per_second"`
	// Refused counts pairs turned away as overload, and Failed all other losses.
	Refused    int64  `json:"refused"`
	Failed     int64  `json:"failed"`
	FirstError string `json:"first_error,omitempty"`
	// The latencies are those of requests that committed something or, for a Chain, of a sample.
	LatencyP50 float64 `json:"latency_p50_ms"`
	LatencyP90 float64 `json:"latency_p90_ms"`
	LatencyP99 float64 `json:"latency_p99_ms"`
	LatencyMax float64 `json:"latency_max_ms"`
	// ReadBack counts the committed pairs that were read again and matched.
	ReadBack int `json:"read_back"`
	// CommittedInAll includes the warm-up.
	CommittedInAll int64 `json:"committed_with_warmup"`
}

type tally struct {
	from time.Time

	mu      sync.Mutex
	sums    Result
	latency *hdrhistogram.Histogram
	sample  []Pair
	// whole counts the requests that the sample was drawn from.
	whole int
	// accepted counts the pairs that a Chain has taken.
	accepted int64
}

func newTally(from time.Time) *tally {
	return &tally{from: from, latency: hdrhistogram.New(1, time.Hour.Microseconds(), 3)}
}

func (t *tally) add(pairs []Pair, outcome Outcome, err error, due time.Time) {
	now := time.Now()
	t.mu.Lock()
	defer t.mu.Unlock()
	t.sums.CommittedInAll += int64(outcome.Committed)
	t.accepted += int64(outcome.Accepted)
	if err != nil && t.sums.FirstError == "" {
		t.sums.FirstError = err.Error()
	}
	if now.Before(t.from) {
		return
	}
	t.sums.Committed += int64(outcome.Committed)
	t.sums.Refused += int64(outcome.Refused)
	t.sums.Failed += int64(len(pairs) - outcome.Committed - outcome.Accepted - outcome.Refused)
	if outcome.Committed > 0 {
		t.time(now.Sub(due))
	}
	if outcome.Committed == len(pairs) {
		t.offer(pairs[rand.N(len(pairs))])
	}
}

func (t *tally) time(latency time.Duration) {
	_ = t.latency.RecordValue(min(latency, time.Hour).Microseconds()) // It is in range.
}

func (t *tally) addBlocks(transactions int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.sums.CommittedInAll += transactions
}

// addProbe takes an accepted pair that has just been found committed.
func (t *tally) addProbe(pair Pair, due time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.offer(pair); !time.Now().Before(t.from) {
		t.time(time.Since(due))
	}
}

// awaitsBlocks reports whether a Chain has accepted more than it has committed.
func (t *tally) awaitsBlocks() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.accepted > t.sums.CommittedInAll
}

// offer keeps an even sample of the whole run.
func (t *tally) offer(pair Pair) {
	t.whole++
	slot := rand.N(t.whole)
	if len(t.sample) < sampleSize {
		slot, t.sample = len(t.sample), append(t.sample, Pair{})
	}
	if slot < sampleSize {
		t.sample[slot] = Pair{bytes.Clone(pair.Key), bytes.Clone(pair.Value)}
	}
}

func (t *tally) committed() int64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.sums.CommittedInAll
}

func (t *tally) result(ended time.Time) Result {
	t.mu.Lock()
	defer t.mu.Unlock()
	result := t.sums
	if result.Seconds = ended.Sub(t.from).Seconds(); result.Seconds > 0 {
		result.OpsPerSecond = float64(result.Committed) / result.Seconds
	}
	at := func(percentile float64) float64 { return float64(t.latency.ValueAtPercentile(percentile)) / 1000 }
	result.LatencyP50, result.LatencyP90, result.LatencyP99, result.LatencyMax = at(50), at(90), at(99), at(100)
	return result
}
