package main

import (
	"encoding/json"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/cmd/internal/simflags"
	"github.com/kauri-ledger/kauri/lab/sim/measure"
)

func newSimCommand() *cobra.Command {
	var f simflags.Flags
	cmd := &cobra.Command{
		Use:   "sim",
		Short: "Predict throughput and latency on a simulated network",
		Long: `Runs the production consensus and overlay code in virtual time, over a model of
QUIC, links, processors and disks. By default it runs the paper's setting: operations
are 32 opaque bytes that start at the leader, and no packet is lost on the way.`,
		Example: `  kauri sim --replicas 100 --network large-scale
  kauri sim --replicas 400 --clients everywhere --op-bytes 290 --loss 0.001 --reads 1
  kauri sim --system hotstuff-bls --replicas 100 --network regional --json
  kauri sim --system kauri-tree --replicas 100 --crash-leaders 3`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return runSim(cmd, f) },
	}
	f.AddTo(cmd, "kauri, kauri-tree, kauri-serial, hotstuff-bls or hotstuff-secp", 100)
	flags, e := cmd.Flags(), &f.Experiment
	flags.Float64Var(&e.Reads, "reads", 0, "linearizable reads each second at each replica")
	flags.IntVar(&e.CrashLeaders, "crash-leaders", 0, "crash this many successive leaders at once, after measuring")
	flags.IntVar(&e.CrashRandom, "crash-random", 0, "crash this many random replicas, after measuring")
	flags.Int64Var(&e.SlowDown, "slow-down", 1, "divide every link's rate by this, after measuring")
	flags.DurationVar(&e.For, "for", 0, "measure for this long, so as to span handovers (default: until the rate is steady)")
	flags.Uint64Var(&e.Seed, "seed", 1, "decides every random choice")
	return cmd
}

func runSim(cmd *cobra.Command, f simflags.Flags) error {
	experiment, err := f.Build()
	if err != nil {
		return usagef("%v", err)
	}
	result, err := measure.Run(cmd.Context(), experiment)
	if err != nil {
		return err
	}
	if f.JSON {
		return json.NewEncoder(cmd.OutOrStdout()).Encode(result)
	}
	return printSimResult(cmd.OutOrStdout(), result)
}

func printSimResult(w io.Writer, r measure.Result) error {
	text := fmt.Sprintf("simulated: %.0f op/s, %.1f%% of the link; median commit in %.0f ms\nfanout %d, depth %d, stretch %d, %d operations a block, ending in view %d\n",
		r.OpsPerSecond, 100*r.LinkShare, r.LatencyP50, r.Fanout, r.Depth, r.Stretch, r.BlockOps, r.Views)
	if !r.Steady {
		text += fmt.Sprintf("the rate had not settled; this is its mean over %.0f s\n", r.MeasuredSeconds)
	}
	if r.ReadsPerSecond > 0 {
		text += fmt.Sprintf("%.2f reads a second at each replica, in a median of %.0f ms\n", r.ReadsPerSecond, r.ReadLatencyP50)
	}
	if r.RecoverySeconds != nil {
		text += fmt.Sprintf("after the fault: back in %.1f s, at %.0f op/s and %.0f ms, in mode %s\n", *r.RecoverySeconds, *r.OpsPerSecondAfter, *r.LatencyP50After, r.ModeAfter)
	}
	_, err := io.WriteString(w, text+"the model leaves out "+r.LeavesOut+"\n")
	return err
}
