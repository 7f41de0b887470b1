package main

import (
	"fmt"
	"runtime"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/server/software"
)

func newVersionCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Show the build and the format versions",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			own := software.Own()
			_, err := fmt.Fprintf(cmd.OutOrStdout(), "kauri %s, built with %s for %s/%s\nwire version %d\ndata format %d\ngenesis format %d\nprotocols %s\nrelease %d\n",
				own.Build, runtime.Version(), runtime.GOOS, runtime.GOARCH, wire.Version, own.Newest.Format(), own.Newest.Format(),
				listProtocols(software.Protocols(own)), software.Release)
			return err
		},
	}
}

func listProtocols(versions []protocol.Version) string {
	var texts []string
	for _, v := range versions {
		texts = append(texts, strconv.Itoa(int(v)))
	}
	return strings.Join(texts, ",")
}
