package evaluation

import (
	"cmp"
	"fmt"
	"log/slog"
	"os"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/kauri-ledger/kauri/lab/bench/shaped"
	"github.com/kauri-ledger/kauri/lab/sim/measure"
)

// reality runs the same experiments on real QUIC, BLS and Pebble, on links so slow that two cores serve all the replicas.
func reality(l *lab) string {
	t := newTable(1, "System", "N", "Link, Mbit/s", "Loss", "Real, op/s", "Simulated, op/s", "Difference", "Real median, ms", "Simulated median, ms", "Difference")
	difference := func(simulated, real float64) string { return fmt.Sprintf("%+.1f%%", 100*(simulated/real-1)) }
	for _, size := range []struct {
		replicas, fanout, megabits int
		// Up to 32 validators, the shortcuts would take the place of stripes.
		shortcuts bool
		// together is how many runs the cores can serve at once.
		together int
		measured time.Duration
	}{{7, 4, 4, false, 4, 40 * time.Second}, {31, 0, 2, false, 2, 25 * time.Second}, {100, 0, 1, true, 1, 25 * time.Second}} {
		var rows [4][]any
		var runs errgroup.Group
		runs.SetLimit(size.together)
		for i := range rows {
			system, loss := []string{"kauri-tree", "kauri"}[i/2], []float64{0, 0.001}[i%2]
			set := func(e *measure.Experiment) {
				e.BitsPerSecond, e.Loss, e.Fanout, e.Shortcuts = int64(size.megabits)*1e6, loss, size.fanout, e.Shortcuts && size.shortcuts
			}
			simulated := l.run(system, largeScale, size.replicas, set)
			// A pipeline settles, and a rate shows, in so many commits' time, however slow the links.
			commit := time.Duration(simulated.LatencyP50 * float64(time.Millisecond))
			warmup, measured := max(15*time.Second, 5*commit), max(size.measured, 10*commit)
			runs.Go(func() error {
				real, err := l.runReal(experiment(system, largeScale, size.replicas, set), warmup, measured)
				rows[i] = []any{"`" + system + "`", size.replicas, size.megabits, percent(loss), real.OpsPerSecond, simulated.OpsPerSecond, difference(simulated.OpsPerSecond, real.OpsPerSecond),
					real.LatencyP50, simulated.LatencyP50, difference(simulated.LatencyP50, real.LatencyP50)}
				slog.Info("measured", "row", rows[i], "cores", real.Cores, "stretch", real.Stretch, "simulated stretch", simulated.Stretch)
				return err
			})
		}
		if l.err = cmp.Or(runs.Wait(), l.err); l.err != nil {
			return ""
		}
		for _, row := range rows {
			t.row(row...)
		}
	}
	return t.String()
}

func (l *lab) runReal(e measure.Experiment, warmup, measured time.Duration) (shaped.Result, error) {
	dir, err := os.MkdirTemp("", "kauri-evaluation-")
	defer os.RemoveAll(dir)
	if err = cmp.Or(err, e.Check()); err != nil {
		return shaped.Result{}, err
	}
	return shaped.Run(l.ctx, e, shaped.Options{Dir: dir, Queue: measure.QueuePackets, Warmup: warmup, Duration: measured, Log: slog.Default()})
}
