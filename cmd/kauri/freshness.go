package main

import (
	"github.com/spf13/cobra"

	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

// freshness holds the flags of commands that read.
type freshness struct {
	local             bool
	height, minHeight uint64
	at                moment
}

func (r *freshness) addFlags(cmd *cobra.Command, past bool) {
	cmd.Flags().BoolVar(&r.local, "local", false, "answer from one replica alone, which may be stale")
	cmd.Flags().Uint64Var(&r.minHeight, "min-height", 0, "wait until the replica has this `height`")
	if past {
		cmd.Flags().Uint64Var(&r.height, "height", 0, "read the past, as of this `height`")
		cmd.Flags().Var(&r.at, "at", "read the past, as of this `time`: 2030-01-31T17:00:00Z, or '2030-01-31 17:00' in the local zone")
		cmd.MarkFlagsMutuallyExclusive("height", "at")
	}
}

func (r *freshness) options(cmd *cobra.Command, more ...sdk.ReadOption) []sdk.ReadOption {
	if r.local {
		more = append(more, sdk.Local())
	}
	if r.minHeight > 0 {
		more = append(more, sdk.MinHeight(r.minHeight))
	}
	if cmd.Flags().Changed("height") {
		more = append(more, sdk.AtHeight(r.height))
	}
	if cmd.Flags().Changed("at") {
		more = append(more, sdk.AtTime(r.at.time))
	}
	return more
}

// asReader is asClient for a command that reads the present.
func asReader(cmd *cobra.Command, run func(s *session, args []string, options []sdk.ReadOption) error) *cobra.Command {
	var read freshness
	read.addFlags(cmd, false)
	return asClient(cmd, func(s *session, args []string) error { return run(s, args, read.options(cmd)) })
}

// acceptLocal is for a command that never asks a quorum, so that a script can give every read the same flags.
func acceptLocal(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().Bool("local", false, "not needed: this always answers from one replica alone")
	return cmd
}
