package main

import (
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/internal/wire"
)

func newVersionCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Show the build and the format versions",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			build := "(devel)"
			if info, ok := debug.ReadBuildInfo(); ok {
				build = info.Main.Version
			}
			_, err := fmt.Fprintf(cmd.OutOrStdout(), "kauri %s, %s %s/%s\nwire version %d\n",
				build, runtime.Version(), runtime.GOOS, runtime.GOARCH, wire.Version)
			return err
		},
	}
}
