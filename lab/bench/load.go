// Package bench measures a network from outside, over HTTP. It counts a write
// only once the network says that it committed, and reads a sample back.
package bench

import (
	"context"
	crand "crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/kauri-ledger/kauri/internal/wait"
)

// KeyBytes is the length of every key.
const KeyBytes = 20

// patience is how long a question outside the load waits for its answer.
const patience = 30 * time.Second

// ErrNothingCommitted comes with a Result that is whole all the same.
var ErrNothingCommitted = errors.New("nothing committed")

// A Pair is a new, random key and its value. Both need no escaping in JSON.
type Pair struct{ Key, Value []byte }

// An Outcome counts what became of a request's pairs. The rest failed.
type Outcome struct {
	Committed, Refused int
	// Accepted is for a Chain, whose blocks say what commits.
	Accepted int
}

// A Target is a system under load.
type Target interface {
	// Write returns once the pairs have committed or been accepted, or have been
	// refused as overload. Client numbers the caller, and picks its node.
	Write(ctx context.Context, client int, pairs []Pair) (Outcome, error)
	// Read gives a key's value.
	Read(ctx context.Context, client int, key []byte) ([]byte, error)
}

// A Confirmer is a Target that does not store the pairs as they stand, and so has another way to check one.
type Confirmer interface {
	Confirm(ctx context.Context, client int, pair Pair) error
}

// Load describes a run.
type Load struct {
	// Clients each have one request of Batch pairs in flight.
	Clients, Batch int
	// PairBytes is the size of a key and its value together.
	PairBytes int
	// Rate, in pairs a second, fixes when each request is due. Latency then counts
	// from that time, so a stall is not hidden by the requests that it held back.
	// With no rate, a client sends as soon as it has its last answer.
	Rate float64
	// The run lasts Warmup, which is not measured, and then Duration. It ends
	// sooner if Count is not 0 and that many pairs have been sent.
	Warmup, Duration time.Duration
	Count            int64
	// Progress is called a few times a second, with the share done.
	Progress func(share float64, committed int64)
}

type run struct {
	Load
	target     Target
	start, end time.Time
	requests   atomic.Int64
	tally      *tally
	// follower is nil unless the target is a Chain.
	follower *follower
}

// Run puts the load on the target.
func Run(ctx context.Context, target Target, load Load) (Result, error) {
	r := &run{Load: load, target: target, start: time.Now()}
	r.end = r.start.Add(load.Warmup + load.Duration)
	r.tally = newTally(r.start.Add(load.Warmup))
	loading, stop := context.WithDeadline(ctx, r.end)
	defer stop()
	if chain, ok := target.(Chain); ok {
		var err error
		if r.follower, err = follow(loading, chain, r.tally); err != nil {
			return Result{}, err
		}
	}
	var clients, reporter sync.WaitGroup
	for client := range load.Clients {
		clients.Go(func() { r.client(loading, client) })
	}
	reporter.Go(func() { r.report(loading) })
	clients.Wait()
	for loading.Err() == nil && r.tally.awaitsBlocks() {
		wait.For(loading, blockPoll)
	}
	ended := time.Now()
	if ended.After(r.end) {
		ended = r.end
	}
	stop()
	reporter.Wait()
	result, err := r.result(ended)
	switch {
	case ctx.Err() != nil:
		return result, errors.New("interrupted")
	case err != nil:
		return result, err
	case result.Committed == 0 && result.FirstError != "":
		return result, fmt.Errorf("%w: %s", ErrNothingCommitted, result.FirstError)
	case result.Committed == 0:
		return result, fmt.Errorf("%w in the measured time", ErrNothingCommitted)
	}
	// On wide-area links each read takes a round trip, so they go together.
	reads, ctx := errgroup.WithContext(ctx)
	for i, pair := range r.tally.sample {
		reads.Go(func() error { return readBack(ctx, target, i, pair) })
	}
	if err := reads.Wait(); err != nil {
		return result, err
	}
	result.ReadBack = len(r.tally.sample)
	return result, nil
}

func (r *run) result(ended time.Time) (Result, error) {
	if r.follower == nil {
		return r.tally.result(ended), nil
	}
	r.follower.watching.Wait()
	result := r.tally.result(ended)
	err := r.follower.count(&result, ended)
	return result, err
}

func (r *run) client(ctx context.Context, client int) {
	var seed [32]byte
	_, _ = crand.Read(seed[:]) // It never fails.
	random := rand.NewChaCha8(seed)
	raw := make([]byte, r.Batch*r.PairBytes*3/4+3)
	text := make([]byte, base64.RawURLEncoding.EncodedLen(len(raw)))
	pairs := make([]Pair, r.Batch)
	for i := range pairs {
		pair := text[i*r.PairBytes : (i+1)*r.PairBytes]
		pairs[i] = Pair{Key: pair[:KeyBytes], Value: pair[KeyBytes:]}
	}
	for ctx.Err() == nil {
		before := (r.requests.Add(1) - 1) * int64(r.Batch)
		if r.Count > 0 {
			if before >= r.Count {
				return
			}
			pairs = pairs[:min(int64(r.Batch), r.Count-before)]
		}
		_, _ = random.Read(raw)
		base64.RawURLEncoding.Encode(text, raw)
		due := time.Now()
		if r.Rate > 0 {
			due = r.start.Add(time.Duration(float64(before) / r.Rate * float64(time.Second)))
			wait.For(ctx, time.Until(due))
		}
		outcome, err := r.target.Write(ctx, client, pairs)
		if ctx.Err() != nil || time.Now().After(r.end) {
			return
		}
		r.tally.add(pairs, outcome, err, due)
		if outcome.Accepted == len(pairs) {
			r.follower.offer(pairs[len(pairs)-1], client, due)
		}
		if r.Rate == 0 && outcome.Committed+outcome.Accepted == 0 {
			wait.For(ctx, 100*time.Millisecond)
		}
	}
}

func (r *run) report(ctx context.Context) {
	for r.Progress != nil && ctx.Err() == nil {
		share := float64(time.Since(r.start)) / float64(r.end.Sub(r.start))
		if r.Count > 0 {
			share = max(share, float64(r.requests.Load())*float64(r.Batch)/float64(r.Count))
		}
		r.Progress(min(share, 1), r.tally.committed())
		wait.For(ctx, 250*time.Millisecond)
	}
}

// readBack is patient, because a node may still be working through the load.
func readBack(ctx context.Context, target Target, client int, pair Pair) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if confirmer, ok := target.(Confirmer); ok {
		return confirmer.Confirm(ctx, client, pair)
	}
	for {
		value, err := target.Read(ctx, client, pair.Key)
		switch {
		case err == nil && string(value) == string(pair.Value):
			return nil
		case err == nil:
			return fmt.Errorf("key %s was reported committed, but reads back as %.40q", pair.Key, value)
		case ctx.Err() != nil:
			return fmt.Errorf("reading back key %s: %w", pair.Key, err)
		}
		wait.For(ctx, 100*time.Millisecond)
	}
}
