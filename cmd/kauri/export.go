package main

import (
	"bytes"
	"fmt"
	"io"
	"unicode/utf8"

	"github.com/spf13/cobra"
)

func newExportCommand() *cobra.Command {
	var read freshness
	cmd := &cobra.Command{
		Use:   "export [PREFIX]",
		Short: "Print keys and values as JSON Lines",
		Long: `Print keys and values, all as of one height, as JSON Lines that import reads back exactly.
An export that fails or is killed ends within an object, so import and any other reader of JSON refuse it.
It fails if the replica prunes that height first, so use one whose retain_blocks is large enough.
A sealed value has a field "sealed", which --identity opens. Import refuses those, so that none is stored in the clear.`,
		Example: "  kauri export orders/ > orders.jsonl",
		Args:    cobra.MaximumNArgs(1),
	}
	read.addFlags(cmd, true)
	addIdentityFlag(cmd)
	asClient(cmd, func(s *session, args []string) error {
		for item, err := range s.List(s.ctx, optionalArgument(args), read.options(cmd, pageFor(0))...) {
			if hasCode(err, "pruned") {
				return fmt.Errorf("%w; export from a replica whose retain_blocks outlasts the export", err)
			}
			if err == nil {
				err = s.printJSON(item.Change)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
	run := cmd.RunE
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		out := &unfinishedLines{to: cmd.OutOrStdout()}
		cmd.SetOut(out)
		return out.finish(run(cmd, args))
	}
	return cmd
}

// atomicWrite is the most that Linux puts in a pipe whole or not at all.
const atomicWrite = 4096

// unfinishedLines passes on JSON Lines, but until finish it always stops within an
// object. So output that is cut is not valid, and whole output needs no trailer.
type unfinishedLines struct {
	to   io.Writer
	held bytes.Buffer
}

func (u *unfinishedLines) Write(p []byte) (int, error) {
	u.held.Write(p)
	for u.held.Len() > atomicWrite {
		held, end := u.held.Bytes(), atomicWrite
		for held[end] == '\n' || held[end-1] == '\n' || !utf8.RuneStart(held[end]) {
			end--
		}
		if _, err := u.to.Write(u.held.Next(end)); err != nil {
			return 0, err
		}
	}
	return len(p), nil
}

func (u *unfinishedLines) finish(failure error) error {
	if failure != nil {
		// The cause is the failure, whether or not anyone still reads.
		_, _ = io.WriteString(u, `{"the export is cut short here`)
		_, _ = u.held.WriteTo(u.to)
		return failure
	}
	_, err := u.held.WriteTo(u.to)
	return err
}
