package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/cmd/internal/progress"
	"github.com/kauri-ledger/kauri/lab/bench/everyday"
)

func newEverydayCommand() *cobra.Command {
	var options everyday.Options
	var asJSON bool
	var list strings.Builder
	for _, c := range everyday.Cases() {
		fmt.Fprintf(&list, "  %-19s %s\n", c.Name, c.Does)
	}
	cmd := &cobra.Command{
		Use:   "everyday [CASE...]",
		Short: "Measure everyday work, at a size and at ten times that",
		Long: `Run each case on new replicas, as processes on loopback, at a size and at ten times
that. It checks the answers, and prints one table. With no case it runs them all.

` + list.String(),
		Example: `  kauri-lab everyday --postgres postgres:///scratch
  kauri-lab everyday --scale 0.1 import export
  kauri-lab everyday payments --binary ./other-kauri --json`,
		RunE: func(cmd *cobra.Command, names []string) (err error) {
			if options.Binary, err = findKauri(options.Binary); err != nil {
				return err
			}
			bar := progress.New(cmd.ErrOrStderr())
			options.Progress = func(share float64, name string) { bar.Show(share, "%s", name) }
			rows, err := everyday.Run(cmd.Context(), options, names)
			if bar.Clear(); !asJSON {
				return errors.Join(err, everyday.WriteTable(cmd.OutOrStdout(), rows))
			}
			for _, row := range rows {
				err = errors.Join(err, json.NewEncoder(cmd.OutOrStdout()).Encode(row))
			}
			return err
		},
	}
	flags := cmd.Flags()
	flags.Float64Var(&options.Scale, "scale", 1, "multiplies every size, such as 0.1 for a quick look")
	flags.IntVar(&options.Replicas, "replicas", 4, "size of each network")
	flags.StringVar(&options.Postgres, "postgres", "", "`database` in which the mirror's case may make and drop a schema (default: leave that case out)")
	flags.StringVar(&options.Binary, "binary", "", binaryUsage)
	flags.StringVar(&options.Dir, "dir", "", "`folder` on the disk to use (default: the system's temporary one)")
	flags.BoolVar(&asJSON, "json", false, "print one JSON object for each case")
	return cmd
}
