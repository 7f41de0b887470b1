package main

import (
	"encoding/json"
	"fmt"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/kauri-ledger/kauri/cmd/internal/progress"
	"github.com/kauri-ledger/kauri/lab/bench/widearea"
)

type wideAreaFlags struct {
	binary, cometBFT, initFlags, dir string
	asJSON                           bool
}

func newWideAreaCommand() *cobra.Command {
	var f wideAreaFlags
	given := widearea.Cases()[0]
	cmd := &cobra.Command{
		Use:   "wide-area [CASE...]",
		Short: "Measure real replicas on emulated wide-area links",
		Long: `Run replicas as processes, each in a network namespace of its own, joined by links
that delay, limit and lose IP packets. It needs Linux and root, and leaves nothing behind.

  clean     7 replicas in five regions, on 25 Mbit/s: commits a second
  loss-0.1  clean, with one packet in 1,000 lost
  loss-1    clean, with one in 100 lost
  thin      clean, with 2 Mbit/s for the first leader
  lone-7    clean, with one write at a time: the median
  lone-4    the same, with 4 replicas 100 ms apart
  payments  clean on 5 Mbit/s, with signed payments under the money rule; only for Kauri

Flags vary the cases that are named. With no case it runs them all or, if a flag
varies it, clean. The defaults below are those of clean. Each takes about a minute.`,
		Example: `  kauri-lab wide-area --cometbft ./cometbft
  kauri-lab wide-area loss-1 --replicas 16 --mbps 25,10 --queue 20ms
  kauri-lab wide-area --cut tokyo --duration 40s
  kauri-lab wide-area lone-7 --binary ./other-kauri --init-flags "--phases 3"`,
		Args: cobra.ArbitraryArgs,
		RunE: func(cmd *cobra.Command, names []string) error {
			cases, err := chooseCases(names, cmd.Flags())
			if err != nil {
				return err
			}
			return f.run(cmd, cases)
		},
	}
	flags := cmd.Flags()
	flags.AddFlagSet(caseFlags(&given))
	flags.StringVar(&f.binary, "binary", "", binaryUsage)
	flags.StringVar(&f.initFlags, "init-flags", "", "more flags for 'kauri init', separated by spaces")
	flags.StringVar(&f.cometBFT, "cometbft", "", "`file` of CometBFT, to measure it too")
	flags.StringVar(&f.dir, "dir", "", "`folder` on the disk to use (default: the system's temporary one)")
	flags.BoolVar(&f.asJSON, "json", false, "print one JSON object for each run")
	cmd.MarkFlagsMutuallyExclusive("regions", "rtt")
	return cmd
}

// caseFlags are those that vary a case.
func caseFlags(c *widearea.Case) *pflag.FlagSet {
	f := pflag.NewFlagSet("case", pflag.ContinueOnError)
	f.IntVar(&c.Replicas, "replicas", c.Replicas, "size of the network")
	f.StringSliceVar(&c.Regions, "regions", c.Regions, "each replica's region; a short list repeats")
	f.DurationVar(&c.RoundTrip, "rtt", c.RoundTrip, "one round trip between all replicas, in place of regions")
	f.Float64SliceVar(&c.Mbps, "mbps", c.Mbps, "each replica's link, up and down, in Mbit/s; a short list repeats")
	f.Lookup("mbps").DefValue = fmt.Sprint(c.Mbps)
	f.Float64Var(&c.Loss, "loss", c.Loss, "share of packets lost at random, such as 0.01")
	f.DurationVar(&c.Queue, "queue", c.Queue, "length of a link's queue, as the time that it takes to drain")
	f.IntVar(&c.MTU, "mtu", c.MTU, "bytes in the largest IP packet")
	f.IntVar(&c.Clients, "clients", c.Clients, "requests in flight")
	f.IntVar(&c.Batch, "batch", c.Batch, "transactions in a request")
	f.IntVar(&c.Gateway, "gateway", c.Gateway, "`replica` that takes all the load, or -1")
	f.DurationVar(&c.Warmup, "warmup", c.Warmup, "time before measuring")
	f.DurationVar(&c.Duration, "duration", c.Duration, "time measured")
	f.IntVar(&c.Halve, "halve", c.Halve, "`replica` whose link halves in mid-run, or -1")
	f.StringVar(&c.Cut, "cut", c.Cut, "`region`, or replica, that is cut off in mid-run")
	f.DurationVar(&c.At, "at", c.At, "how far into the measured time --halve and --cut come")
	f.IntVar(&c.Flow, "tcp-flow", c.Flow, "`replica` whose uplink a TCP flow shares, or -1")
	f.BoolVar(&c.FlowInbound, "tcp-inbound", c.FlowInbound, "have the flow share the downlink instead")
	f.StringVar(&c.FlowAlgorithm, "tcp-algorithm", c.FlowAlgorithm, "the flow's congestion control, such as cubic (default: the kernel's)")
	f.IntVar(&c.CometBlockBytes, "cometbft-block-bytes", c.CometBlockBytes, "size of CometBFT's largest block")
	return f
}

func chooseCases(names []string, given *pflag.FlagSet) (chosen []widearea.Case, err error) {
	all, known := widearea.Cases(), []string{}
	for _, c := range all {
		known = append(known, c.Name)
	}
	if len(names) == 0 {
		names = known
		caseFlags(new(widearea.Case)).VisitAll(func(flag *pflag.Flag) {
			if given.Changed(flag.Name) {
				names = known[:1]
			}
		})
	}
	for _, name := range names {
		i := slices.Index(known, name)
		if i < 0 {
			return nil, fmt.Errorf("the cases are %s, not %q", strings.Join(known, ", "), name)
		}
		c := all[i]
		if err := vary(&c, given); err != nil {
			return nil, err
		}
		chosen = append(chosen, c)
	}
	return chosen, nil
}

// vary sets in a case the flags that were given, and leaves it its other values.
func vary(c *widearea.Case, given *pflag.FlagSet) (err error) {
	if given.Changed("regions") {
		c.RoundTrip = 0
	}
	caseFlags(c).VisitAll(func(flag *pflag.Flag) {
		if err != nil || !given.Changed(flag.Name) {
			return
		}
		value := given.Lookup(flag.Name).Value
		if list, isList := value.(pflag.SliceValue); isList {
			err = flag.Value.(pflag.SliceValue).Replace(list.GetSlice())
		} else {
			err = flag.Value.Set(value.String())
		}
	})
	if err != nil {
		return err
	}
	return c.Check()
}

func (f *wideAreaFlags) run(cmd *cobra.Command, cases []widearea.Case) (err error) {
	if f.binary, err = findKauri(f.binary); err != nil {
		return err
	}
	systems := []widearea.System{widearea.Kauri{Binary: f.binary, InitFlags: strings.Fields(f.initFlags)}}
	if f.cometBFT != "" {
		if _, err := exec.LookPath(f.cometBFT); err != nil {
			return fmt.Errorf("--cometbft: %w", err)
		}
		systems = append(systems, widearea.CometBFT{Binary: f.cometBFT})
	}
	// The links run in this process, and must not wait for a client's turn to end.
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + 1))
	out, bar := cmd.OutOrStdout(), progress.New(cmd.ErrOrStderr())
	var summary []string
	for _, c := range cases {
		var figures []string
		for i, system := range systems {
			if c.Payments && i > 0 {
				break
			}
			report, err := widearea.Run(cmd.Context(), system, c, f.dir, func(share float64, committed int64) {
				bar.Show(share, "%s: %d committed", c.Name, committed)
			})
			if bar.Clear(); err != nil {
				return fmt.Errorf("%s: %w", c.Name, err)
			} else if f.asJSON {
				err = json.NewEncoder(out).Encode(report)
			} else {
				_, err = fmt.Fprintln(out, report)
			}
			if err != nil {
				return err
			}
			figures = append(figures, report.System+" "+report.Headline())
		}
		summary = append(summary, c.Name+"\t"+strings.Join(figures, "\t"))
	}
	if f.asJSON || len(cases)*len(systems) == 1 {
		return nil
	}
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, strings.Join(summary, "\n"))
	return table.Flush()
}
