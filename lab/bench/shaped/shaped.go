// Package shaped runs the simulator's experiments for real, to check it: the same
// workload on QUIC, BLS and Pebble, in one process, through the packet shaper.
package shaped

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/kauri-ledger/kauri/consensus"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/sim/measure"
)

// Options say how an experiment is run.
type Options struct {
	// Dir takes the replicas' databases.
	Dir string
	// Queue is the number of packets that may wait for a link.
	Queue int
	// Warmup begins once all are connected. Duration is then measured.
	Warmup, Duration time.Duration
	Log              *slog.Logger
}

// A Result has the fields of a simulated one, and says how far to trust it.
type Result struct {
	measure.Result
	// Cores is the processor time used for each measured second. If it is near the
	// machine's number, the processors limited the run, and not the links.
	Cores          float64 `json:"cores_used"`
	DroppedPackets int64   `json:"dropped_packets"`
}

type run struct {
	*network
	log    *slog.Logger
	halt   context.CancelCauseFunc
	leader atomic.Uint32
	views  atomic.Uint64

	mu      sync.Mutex
	began   time.Time
	clients *measure.Clients
}

// Run does an experiment that has passed its Check, and has no faults or reads.
func Run(ctx context.Context, experiment measure.Experiment, options Options) (_ Result, err error) {
	ctx, halt := context.WithCancelCause(ctx)
	defer halt(nil)
	r := &run{log: options.Log, halt: halt}
	if r.network, err = startNetwork(experiment, options, r); err != nil {
		return Result{}, err
	}
	defer func() { err = errors.Join(err, r.close()) }()
	if err := r.begin(ctx); err != nil {
		return Result{}, err
	}
	r.mu.Lock()
	r.began = time.Now()
	r.clients = measure.NewClients(experiment, r.began)
	r.mu.Unlock()
	if r.views.CompareAndSwap(0, 1) {
		r.hosts[0].Do(func(c *consensus.Replica) { r.leader.Store(uint32(c.Status().Leader)) })
	}
	r.feed(ctx, options.Warmup)
	start, cpu, dropped := time.Now(), processorTime(), r.links.Dropped()
	r.feed(ctx, options.Duration)
	if ctx.Err() != nil {
		return Result{}, context.Cause(ctx)
	}
	result := Result{Cores: float64(processorTime()-cpu) / float64(time.Since(start)), DroppedPackets: r.links.Dropped() - dropped}
	r.withClients(func(time.Duration) { result.Result, err = r.clients.Measure(start.Sub(r.began)) })
	result.Views = r.views.Load()
	r.hosts[r.leader.Load()].Do(func(c *consensus.Replica) {
		tree := c.Tree()
		result.Fanout, result.Depth, result.Stretch = tree.Fanout, tree.Depth, tree.Stretch
	})
	return result, err
}

func (r *run) withClients(f func(now time.Duration)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.clients != nil {
		f(time.Since(r.began))
	}
}

func (r *run) feed(ctx context.Context, duration time.Duration) {
	for end := time.Now().Add(duration); time.Now().Before(end) && ctx.Err() == nil; time.Sleep(r.clients.Interval()) {
		var due []measure.Submission
		r.withClients(func(now time.Duration) { due = r.clients.Due(now, int(r.leader.Load())) })
		for _, s := range due {
			if r.hosts[s.Replica].Submit(s.Entry) != nil {
				r.withClients(func(time.Duration) { r.clients.Refused(s) })
			}
		}
	}
}

func (r *run) saved(blocks []*chain.Block) {
	r.withClients(func(now time.Duration) {
		for _, b := range blocks {
			r.clients.Proposed(now, b)
		}
	})
}

func (r *run) committed(replica int, blocks []*chain.Block) {
	r.withClients(func(now time.Duration) {
		for _, b := range blocks {
			r.clients.Committed(now, replica, b)
		}
	})
}

func (r *run) notify(event report.Event) {
	switch e := event.(type) {
	case report.ViewChanged:
		if e.View > r.views.Load() {
			r.views.Store(e.View)
			r.leader.Store(uint32(e.Leader))
			r.log.Info("view changed", "view", e.View, "cause", e.Cause)
		}
	case report.Halted:
		r.halt(e.Err)
	}
}

func processorTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // It fails only for a bad argument.
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
