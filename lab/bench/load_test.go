package bench

import (
	"context"
	"errors"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/kauri-ledger/kauri/internal/wait"
)

// A store answers each write after the delay that pace gives it.
type store struct {
	pace    func(request int) (time.Duration, Outcome, error)
	forgets bool

	mu       sync.Mutex
	requests int
	values   map[string]string
}

func (s *store) Write(ctx context.Context, _ int, pairs []Pair) (Outcome, error) {
	s.mu.Lock()
	s.requests++
	delay, outcome, err := s.pace(s.requests)
	for _, pair := range pairs {
		if !s.forgets {
			s.values[string(pair.Key)] = string(pair.Value)
		}
	}
	s.mu.Unlock()
	wait.For(ctx, delay)
	return outcome, err
}

func (s *store) Read(_ context.Context, _ int, key []byte) ([]byte, error) {
	return []byte(s.values[string(key)]), nil
}

func newStore(pace func(int) (time.Duration, Outcome, error)) *store {
	return &store{pace: pace, values: map[string]string{}}
}

func TestOnlyCommitsAreCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newStore(func(request int) (time.Duration, Outcome, error) {
			outcomes := []Outcome{{Committed: 10}, {Committed: 4, Refused: 6}, {Committed: 1}}
			return 100 * time.Millisecond, outcomes[request%3], []error{nil, nil, errors.New("boom")}[request%3]
		})
		got, err := Run(t.Context(), s, Load{Clients: 1, Batch: 10, PairBytes: 250, Warmup: 1050 * time.Millisecond, Duration: 3 * time.Second})
		if err != nil || got.Committed != 150 || got.Refused != 60 || got.Failed != 90 || got.OpsPerSecond != 50 || got.ReadBack != 10 || got.FirstError != "boom" {
			t.Errorf("got %+v, %v", got, err)
		}
		for key, value := range s.values {
			if len(key)+len(value) != 250 {
				t.Fatalf("a pair has %d bytes", len(key)+len(value))
			}
		}
		if len(s.values) != 10*s.requests {
			t.Errorf("%d requests wrote only %d keys", s.requests, len(s.values))
		}
	})
}

func TestAFixedRateChargesAStallToTheRequestsThatItHeldBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newStore(func(request int) (time.Duration, Outcome, error) {
			if request == 1 {
				return time.Second, Outcome{Committed: 1}, nil
			}
			return 0, Outcome{Committed: 1}, nil
		})
		got, err := Run(t.Context(), s, Load{Clients: 1, Batch: 1, PairBytes: 30, Rate: 100, Count: 100, Duration: time.Minute})
		if err != nil || got.Committed != 100 || got.LatencyP50 < 490 || got.LatencyP50 > 510 {
			t.Errorf("got %+v, %v", got, err)
		}
	})
}

func TestALostWriteFailsTheRun(t *testing.T) {
	s := newStore(func(int) (time.Duration, Outcome, error) { return 0, Outcome{Committed: 1}, nil })
	s.forgets = true
	_, err := Run(t.Context(), s, Load{Clients: 2, Batch: 1, PairBytes: 30, Count: 5, Duration: time.Minute})
	if err == nil || !strings.Contains(err.Error(), "reads back") {
		t.Errorf("got %v", err)
	}
}
