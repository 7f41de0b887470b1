package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/lab/bench/crowd"
)

func newCrowdCommand() *cobra.Command {
	var options crowd.Options
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "crowd",
		Short: "Measure what one replica needs among hundreds of peers",
		Long: `Start one real replica as a leaf of a large network, and play all the others on
loopback, each with its own socket and QUIC connection. It is measured idle, and
then while it checks, passes on, executes and votes for blocks of 250-byte writes.`,
		Example: "  kauri-lab crowd --replicas 1000",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if o := options; o.Replicas < 33 || o.Replicas > 1000 || o.Rate < 100 || o.Rate > 30_000 || o.Duration < 5*time.Second || o.Duration > time.Minute {
				return errors.New("--replicas is from 33 to 1000, --rate from 100 to 30000, and --duration from 5s to 1m")
			}
			if options.Binary, err = findKauri(options.Binary); err != nil {
				return err
			}
			if options.Dir, err = os.MkdirTemp(options.Dir, "kauri-bench-"); err != nil {
				return err
			}
			defer os.RemoveAll(options.Dir)
			r, err := crowd.Run(cmd.Context(), options)
			if err != nil {
				return err
			} else if asJSON {
				return json.NewEncoder(cmd.OutOrStdout()).Encode(r)
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "%d connections, made in %.0f s\nidle: %.2f cores, %d MiB\nat %.0f writes a second: %.2f cores, %d MiB\n",
				r.Connections, r.ConnectSeconds, r.Idle.Cores, r.Idle.PeakMemory>>20, r.WritesPerSecond, r.Loaded.Cores, r.Loaded.PeakMemory>>20)
			return err
		},
	}
	f := cmd.Flags()
	f.StringVar(&options.Binary, "binary", "", binaryUsage)
	f.IntVar(&options.Replicas, "replicas", 1000, "number of validators")
	f.IntVar(&options.Rate, "rate", 8000, "the most writes a second")
	f.DurationVar(&options.Duration, "duration", 30*time.Second, "time measured idle, and again under load")
	f.StringVar(&options.Dir, "dir", "", "`folder` on the disk to use (default: the system's temporary one)")
	f.BoolVar(&asJSON, "json", false, "print one JSON object")
	return cmd
}
