package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/lab/sim/measure"
)

type simFlags struct {
	experiment               measure.Experiment
	system, network, stretch string
	clients                  string
	protocol                 int
	blockOps                 int
	roundTrip                time.Duration
	megabits                 float64
	asJSON                   bool
}

func newSimCommand() *cobra.Command {
	var f simFlags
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
	f.addFlags(cmd, "kauri, kauri-tree, kauri-serial, hotstuff-bls or hotstuff-secp", 100)
	flags, e := cmd.Flags(), &f.experiment
	flags.Float64Var(&e.Reads, "reads", 0, "linearizable reads each second at each replica")
	flags.IntVar(&e.CrashLeaders, "crash-leaders", 0, "crash this many successive leaders at once, after measuring")
	flags.IntVar(&e.CrashRandom, "crash-random", 0, "crash this many random replicas, after measuring")
	flags.Int64Var(&e.SlowDown, "slow-down", 1, "divide every link's rate by this, after measuring")
	flags.Uint64Var(&e.Seed, "seed", 1, "decides every random choice")
	return cmd
}

// addFlags adds those that 'kauri sim' and 'kauri bench shaped' share.
func (f *simFlags) addFlags(cmd *cobra.Command, systems string, replicas int) {
	flags, e := cmd.Flags(), &f.experiment
	flags.StringVar(&f.system, "system", "kauri", systems)
	flags.StringVar(&f.network, "network", "large-scale", "large-scale, regional or national")
	flags.DurationVar(&f.roundTrip, "rtt", 0, "round-trip time, instead of the network's")
	flags.Float64Var(&f.megabits, "mbps", 0, "each link's rate in Mbit/s, instead of the network's")
	flags.IntVar(&e.Replicas, "replicas", replicas, "number of validators")
	flags.IntVar(&e.Fanout, "fanout", 0, "children of each inner node (default: the least that gives two levels)")
	flags.IntVar(&e.Phases, "phases", 2, "2 or 3")
	flags.StringVar(&f.stretch, "stretch", "auto", "rounds in flight, or auto")
	flags.IntVar(&f.blockOps, "block-ops", 0, fmt.Sprintf("operations in a block (default: automatic, or %d with a fixed stretch)", measure.PaperBlockOps))
	flags.StringVar(&f.clients, "clients", "leader", "where operations arrive: leader, or everywhere")
	flags.IntVar(&e.OpBytes, "op-bytes", measure.PaperOpBytes, "an operation's size; a 250-byte write is about 290")
	flags.Float64Var(&e.OfferedOps, "load", 0, "operations that arrive each second (default: as many as it takes)")
	flags.Float64Var(&e.Loss, "loss", 0, "the share of packets lost, such as 0.001")
	flags.BoolVar(&e.Regions, "regions", false, "put the replicas in five regions of the world, in place of one round trip")
	flags.IntVar(&f.protocol, "protocol", 0, "the chain's protocol (default: the newest for kauri, and 1 for the paper's systems)")
	flags.BoolVar(&f.asJSON, "json", false, "print one JSON object")
}

func (f simFlags) build() (e measure.Experiment, err error) {
	e = f.experiment
	if e.System, err = measure.Lookup("system", measure.Systems, f.system); err != nil {
		return e, err
	}
	if e.Network, err = measure.Lookup("network", measure.Networks, f.network); err != nil {
		return e, err
	}
	if e.Everywhere, err = measure.Lookup("place for clients", map[string]bool{"leader": false, "everywhere": true}, f.clients); err != nil {
		return e, err
	}
	e.Loss, e.Regions, e.Protocol = f.experiment.Loss, f.experiment.Regions, cmp.Or(protocol.Version(f.protocol), e.Protocol)
	switch {
	case e.Regions && f.roundTrip != 0:
		return e, errors.New("--regions gives the round trips, so it takes no --rtt")
	case e.OpBytes == 0:
		return e, errors.New("--op-bytes is 0; an operation needs a size")
	}
	if f.stretch != "auto" {
		if e.Stretch, err = strconv.Atoi(f.stretch); err != nil || e.Stretch < 1 {
			return e, fmt.Errorf("--stretch is %q; give auto or a number from 1", f.stretch)
		}
		e.BlockOps = measure.PaperBlockOps
	}
	if f.blockOps != 0 {
		e.BlockOps = f.blockOps
	}
	if f.roundTrip != 0 {
		e.RoundTrip = f.roundTrip
	}
	if f.megabits != 0 {
		e.BitsPerSecond = int64(f.megabits * 1e6)
	}
	check := e
	return e, check.Check()
}

func runSim(cmd *cobra.Command, f simFlags) error {
	experiment, err := f.build()
	if err != nil {
		return usagef("%v", err)
	}
	result, err := measure.Run(cmd.Context(), experiment)
	if err != nil {
		return err
	}
	if f.asJSON {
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
