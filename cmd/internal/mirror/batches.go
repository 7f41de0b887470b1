package mirror

import (
	"context"
	"iter"
	"time"

	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

// A batch is whole transactions of the ledger, for one SQL transaction.
type batch struct {
	rows *rows
	// These are of its last step, and time of its last transaction.
	version uint64
	block   string
	time    time.Time
}

func (b *batch) add(step sdk.Step) {
	for _, change := range step.Changes {
		b.rows.add(change, step.Event)
	}
	b.version, b.block, b.time = step.Version, step.Block, latest(b.time, step.Time)
}

// batches yields what follows a position. It ends only with an error, or with ctx.
func (s *source) batches(ctx context.Context, at position) iter.Seq2[*batch, error] {
	return func(yield func(*batch, error) bool) {
		for b, err := range gather(ctx, func(ctx context.Context) iter.Seq2[sdk.Step, error] {
			return s.client.Load().Follow(ctx, s.prefix, at.version, at.block)
		}) {
			if err != nil {
				yield(nil, s.judge(ctx, at, err))
				return
			}
			if !yield(b, nil) {
				return
			}
			at.version, at.block = b.version, b.block
		}
	}
}

// gather fills the next batch while its caller writes the last. So a lone change is written
// at once, batches grow with the load, and the stream waits when one is full.
func gather(ctx context.Context, follow func(context.Context) iter.Seq2[sdk.Step, error]) iter.Seq2[*batch, error] {
	return func(yield func(*batch, error) bool) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		steps, batches := make(chan sdk.Step), make(chan *batch)
		var failure error
		go func() {
			defer close(steps)
			for step, err := range follow(ctx) {
				if failure = err; err != nil {
					return
				}
				select {
				case steps <- step:
				case <-ctx.Done():
					return
				}
			}
		}()
		go fill(ctx, steps, batches)
		for b := range batches {
			if !yield(b, nil) {
				return
			}
		}
		if ctx.Err() == nil {
			yield(nil, failure)
		}
	}
}

func fill(ctx context.Context, steps <-chan sdk.Step, batches chan<- *batch) {
	defer close(batches)
	for first := range steps {
		b := &batch{rows: new(rows)}
		b.add(first)
		for more, taken := steps, false; !taken; {
			if b.rows.full() {
				more = nil
			}
			select {
			case step, open := <-more:
				if open {
					b.add(step)
				} else {
					more = nil
				}
			case batches <- b:
				taken = true
			case <-ctx.Done():
				return
			}
		}
	}
}
