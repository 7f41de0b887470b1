package verified_test

import (
	"context"
	"net/http"
	"sync/atomic"
	"testing"
	"time"
)

func TestAnIdleWatchDoesNotAskAgainAtEachCommit(t *testing.T) {
	f := start(t)
	var polls atomic.Int64
	f.lie.Store(new(lie(func(w http.ResponseWriter, r *http.Request, honest http.Handler) {
		if r.URL.Path == "/v1/proofs/changes" {
			polls.Add(1)
		}
		honest.ServeHTTP(w, r)
	})))
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	first, seen, began := must(f.plain.Put(ctx, "idle/1", 1)), make(chan uint64, 3), time.Now()
	watcher := f.client(0, f.liar)
	go func() {
		defer close(seen)
		for event, err := range watcher.Watch(ctx, "idle/", first.Version) {
			if err != nil {
				return
			}
			seen <- event.Version
		}
	}()
	if got := <-seen; got != first.Version {
		t.Fatalf("the first event is %d", got)
	}
	for range 40 {
		must(f.plain.Put(ctx, "other", 1))
	}
	if last, got := must(f.plain.Put(ctx, "idle/2", 1)), <-seen; got != last.Version {
		t.Errorf("the second event is %d, not %d", got, last.Version)
	}
	// However slow the machine, a watch asks twice for each step of progress, and those are two seconds apart.
	if most := 6 + int64(time.Since(began).Seconds()); polls.Load() > most {
		t.Errorf("it asked %d times, and needed %d", polls.Load(), most)
	}
}
