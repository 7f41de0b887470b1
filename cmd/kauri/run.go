package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/server"
	"github.com/kauri-ledger/kauri/server/folder"
	"github.com/kauri-ledger/kauri/server/settings"
)

func newRunCommand() *cobra.Command {
	var dir string
	cmd := &cobra.Command{
		Use:   "run --dir D",
		Short: "Run one replica",
		Long: `Run the replica in a folder that 'kauri init' or 'kauri keygen' made.

A flag such as --http-listen overrides the variable KAURI_HTTP_LISTEN, which
overrides http_listen in the folder's config.toml. On SIGTERM or Ctrl-C the
replica finishes its requests and, if it leads, hands over.`,
		Example: "  kauri run --dir net/replica-0",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if dir = cmp.Or(dir, os.Getenv("KAURI_DIR")); dir == "" {
				return usagef("give the replica's folder with --dir")
			}
			config, err := settings.Load(dir, os.Environ(), cmd.Flags())
			if err != nil {
				return err
			}
			log := newLogger(cmd.ErrOrStderr(), config.LogFormat, config.LogLevel)
			slog.SetDefault(log) // Libraries log through it too.
			tuneCollector()
			replica, err := server.Start(config, server.Options{Log: log})
			if err != nil {
				return adviseOnDataDisk(err, dir)
			}
			select {
			case err = <-replica.Failed():
			case <-cmd.Context().Done():
				log.Info("stopping")
				replica.Drain()
			}
			return errors.Join(err, replica.Close())
		},
	}
	cmd.Flags().StringVar(&dir, "dir", "", "the replica's `folder`")
	defaults := server.DefaultConfig("")
	cmd.Flags().AddFlagSet(settings.Flags(&defaults))
	return cmd
}

// adviseOnDataDisk knows how the systemd unit's sandbox fails: all outside the
// replica's folder is read-only, and /home and /tmp are hidden.
func adviseOnDataDisk(err error, dir string) error {
	target, notLink := os.Readlink(folder.Data(dir))
	_, unreachable := os.Stat(folder.Data(dir))
	if notLink == nil && unreachable != nil {
		err = fmt.Errorf("%s is a link to %s, which cannot be reached, so see that its disk is mounted: %w", folder.Data(dir), target, unreachable)
	} else if !errors.Is(err, syscall.EROFS) {
		return err
	}
	return fmt.Errorf(`%w; under systemd, data outside /var/lib/kauri needs a drop-in with ReadWritePaths=: see "Data on another disk" in operations.md`, err)
}

func newLogger(out io.Writer, format string, level slog.Level) *slog.Logger {
	options := &slog.HandlerOptions{Level: level}
	if format == "json" {
		return slog.New(slog.NewJSONHandler(out, options))
	}
	return slog.New(slog.NewTextHandler(out, options))
}
