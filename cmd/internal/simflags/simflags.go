// Package simflags reads an experiment from the flags that 'kauri sim' and 'kauri-lab shaped' share.
package simflags

import (
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/lab/sim/measure"
)

// Flags holds what was given. A command may bind flags of its own to the fields of Experiment.
type Flags struct {
	Experiment measure.Experiment
	JSON       bool

	system, network, stretch string
	clients                  string
	noShortcuts              bool
	blockOps                 int
	roundTrip                time.Duration
	megabits                 float64
}

// AddTo adds the flags to a command, with the systems that it runs and its default number of replicas.
func (f *Flags) AddTo(cmd *cobra.Command, systems string, replicas int) {
	flags, e := cmd.Flags(), &f.Experiment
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
	flags.BoolVar(&f.noShortcuts, "no-shortcuts", false, "send everything through the leader and down the planned tree, as the paper's systems do")
	flags.BoolVar(&f.JSON, "json", false, "print one JSON object")
}

// Build gives the experiment that the flags describe, or says what is wrong with them.
func (f Flags) Build() (e measure.Experiment, err error) {
	e = f.Experiment
	if e.System, err = measure.Lookup("system", measure.Systems, f.system); err != nil {
		return e, err
	}
	if e.Network, err = measure.Lookup("network", measure.Networks, f.network); err != nil {
		return e, err
	}
	if e.Everywhere, err = measure.Lookup("place for clients", map[string]bool{"leader": false, "everywhere": true}, f.clients); err != nil {
		return e, err
	}
	e.Loss, e.Regions, e.Shortcuts = f.Experiment.Loss, f.Experiment.Regions, e.Shortcuts && !f.noShortcuts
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
