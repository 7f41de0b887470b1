package main

import (
	"errors"
	"fmt"
	"io"
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/server/devnet"
	"github.com/kauri-ledger/kauri/server/folder"
)

func newDevCommand() *cobra.Command {
	var options devnet.Options
	var level slog.Level
	cmd := &cobra.Command{
		Use:   "dev",
		Short: "Run a whole network in this process, to try things",
		Long: `Run a real network in this process, on loopback and open to anonymous writes.
Its data lasts between runs; delete its folder to start afresh. Its replicas reach
each other on free UDP ports, in place of those in the member list.`,
		Example: "  kauri dev\n  kauri dev --replicas 13 --fanout 3 --dir thirteen",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			wanted := folder.Network{Replicas: options.Replicas, Fanout: options.Fanout, Phases: 2, HTTPPort: max(options.Port, 1), QUICPort: 1}
			if err := wanted.Check(); err != nil {
				return usageError{err}
			}
			if !cmd.Flags().Changed("replicas") {
				options.Replicas = 0 // As many as the folder has.
			}
			options.Log = newLogger(cmd.ErrOrStderr(), "text", level)
			network, err := devnet.Start(options)
			if err != nil {
				return err
			}
			if err = network.WaitReady(cmd.Context()); err == nil {
				warnOfNoTolerance(cmd, countValidators(network.Genesis().Members))
				welcome(cmd.OutOrStdout(), cmd.ErrOrStderr(), network)
				select {
				case err = <-network.Failed():
				case <-cmd.Context().Done():
				}
			}
			if cmd.Context().Err() != nil {
				err = nil
			}
			return errors.Join(err, network.Close())
		},
	}
	f := cmd.Flags()
	f.IntVar(&options.Replicas, "replicas", 7, "number of validators")
	f.IntVar(&options.Fanout, "fanout", 0, "children of the tree's root (default: the least that gives two levels)")
	f.StringVar(&options.Dir, "dir", "kauri-dev", "`folder` for keys and data")
	f.IntVar(&options.Port, "port", 8080, "port of replica 0, with the others after it; 0 picks free ones")
	f.TextVar(&level, "log-level", slog.LevelWarn, "least `level` to log: debug, info, warn or error")
	return cmd
}

func welcome(stdout, stderr io.Writer, network *devnet.Network) {
	urls := network.URLs()
	for id, url := range urls {
		fmt.Fprintf(stdout, "replica %d  %s\n", id, url)
	}
	fmt.Fprintf(stderr, `
Ready. Write at one replica, and read at another:

  curl %s/v1/transactions -d '{"ops":[{"op":"put","key":"greeting","value":"hello"}]}'
  curl %s/v1/kv/greeting

Watch the tree at %[1]s/ in a browser. Data is in %[3]s. Ctrl-C stops.
`, urls[0], urls[len(urls)-1], network.Root())
}
