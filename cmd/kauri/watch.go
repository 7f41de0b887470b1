package main

import (
	"iter"

	"github.com/spf13/cobra"

	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

func newWatchCommand() *cobra.Command {
	var from uint64
	var limit int
	var afterBlock string
	var progress bool
	cmd := &cobra.Command{
		Use:   "watch [PREFIX]",
		Short: "Print changes as they commit",
		Long: `Print each change's version, key and value as it commits, until interrupted.
If a replica fails, the watch resumes with no gap and no repeat.
It fails if the ledger has lost what it has seen, if the keys that it may read change,
or if no replica works for five minutes.

A script that saves its place gives --progress, and saves the last version and block
printed. It resumes with --from the next version, and --after-block that block.`,
		Example: `  kauri watch orders/
  kauri watch --from 1 --json --progress`,
		Args: cobra.MaximumNArgs(1),
	}
	cmd.Flags().Uint64Var(&from, "from", 0, "first `version` wanted (default: the next to commit)")
	cmd.Flags().IntVar(&limit, "limit", 0, "stop after this many transactions")
	cmd.Flags().BoolVar(&progress, "progress", false, "also print how far the watch has come while nothing changes; needs --from")
	cmd.Flags().StringVar(&afterBlock, "after-block", "", "`hash` of the block that was saved with the version before --from")
	addIdentityFlag(cmd)
	return asClient(acceptLocal(cmd), func(s *session, args []string) error {
		steps := stepsOf(s.Watch(s.ctx, optionalArgument(args), 0))
		if cmd.Flags().Changed("from") {
			steps = s.Follow(s.ctx, optionalArgument(args), max(from, 1)-1, afterBlock)
		} else if progress || afterBlock != "" {
			return usagef("--progress and --after-block need --from")
		}
		for step, err := range steps {
			if s.ctx.Err() != nil {
				return nil
			}
			if err == nil {
				err = s.printStep(step, progress)
			}
			if len(step.Changes) > 0 {
				if limit--; limit == 0 {
					return err
				}
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}

func stepsOf(events iter.Seq2[sdk.Event, error]) iter.Seq2[sdk.Step, error] {
	return func(yield func(sdk.Step, error) bool) {
		for event, err := range events {
			if !yield(sdk.Step{Event: event}, err) {
				return
			}
		}
	}
}

func (p printer) printStep(step sdk.Step, progress bool) error {
	switch quiet := len(step.Changes) == 0; {
	case quiet && !progress:
		return nil
	case quiet && p.json:
		return p.printJSON(map[string]any{"version": step.Version, "block": step.Block, "changes": []any{}})
	case quiet:
		return p.printf("%d  (no more changes up to here)  %s\n", step.Version, shown(step.Block))
	case p.json:
		return p.printJSON(step)
	}
	for _, change := range step.Changes {
		if err := p.printf("%d  %s  %s\n", step.Version, shown(change.Key), shownValue(change)); err != nil {
			return err
		}
	}
	return nil
}
