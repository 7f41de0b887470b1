package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/cmd/internal/simflags"
	"github.com/kauri-ledger/kauri/lab/bench/shaped"
	"github.com/kauri-ledger/kauri/lab/sim/measure"
)

func newShapedCommand() *cobra.Command {
	var sim simflags.Flags
	var options shaped.Options
	cmd := &cobra.Command{
		Use:   "shaped",
		Short: "Run an experiment of 'kauri sim' on real QUIC, BLS and Pebble",
		Long: `Run the simulator's workload for real, in this process, with each replica's
packets delayed and its link limited. The flags mean what they do in 'kauri sim'.
All replicas share this machine's cores, so slow the links until those suffice.`,
		Example: "  kauri-lab shaped --system kauri-tree --replicas 31 --mbps 5\n  kauri sim        --system kauri-tree --replicas 31 --mbps 5",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			experiment, err := sim.Build()
			switch err = cmp.Or(err, experiment.Check()); {
			case err != nil:
				return err
			case experiment.Secp:
				return errors.New("secp256k1 votes exist only in 'kauri sim'")
			case options.Queue < 1 || options.Duration <= 0 || options.Warmup < 0:
				return errors.New("--queue and --duration must be positive, and --warmup not negative")
			}
			if options.Dir, err = os.MkdirTemp(options.Dir, "kauri-bench-"); err != nil {
				return err
			}
			defer os.RemoveAll(options.Dir)
			options.Log = slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))
			result, err := shaped.Run(cmd.Context(), experiment, options)
			if err != nil {
				return err
			} else if sim.JSON {
				return json.NewEncoder(cmd.OutOrStdout()).Encode(result)
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), `measured: %.0f op/s, %.1f%% of the link; median commit in %.0f ms
fanout %d, depth %d, stretch %d, %d operations a block, ending in view %d
%.2f cores used, %d packets dropped
`, result.OpsPerSecond, 100*result.LinkShare, result.LatencyP50, result.Fanout, result.Depth, result.Stretch, result.BlockOps, result.Views, result.Cores, result.DroppedPackets)
			return err
		},
	}
	sim.AddTo(cmd, "kauri, kauri-tree, kauri-serial or hotstuff-bls", 31)
	f := cmd.Flags()
	f.DurationVar(&sim.Experiment.Timeout, "view-timeout", 0, "the replicas' setting (default: one that suits the links)")
	f.IntVar(&options.Queue, "queue", measure.QueuePackets, "packets that may wait for a link")
	f.DurationVar(&options.Warmup, "warmup", 15*time.Second, "time before measuring")
	f.DurationVar(&options.Duration, "duration", 20*time.Second, "time measured")
	f.StringVar(&options.Dir, "dir", "", "`folder` on the disk to use (default: the system's temporary one)")
	return cmd
}
