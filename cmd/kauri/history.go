package main

import (
	"cmp"
	"fmt"
	"net/url"
	"time"

	"github.com/spf13/cobra"

	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

func newHistoryCommand() *cobra.Command {
	var read freshness
	var limit int
	var proof, oldestFirst bool
	since, until := moment{takesDate: true}, moment{takesDate: true}
	cmd := &cobra.Command{
		Use:   "history KEY",
		Short: "List a key's values and deletions, with who wrote them and when",
		Long: `List a key's values and deletions, newest first, with who wrote them and when. For a number it
gives each change too, so the history of a balance is a statement of account.
A date alone, such as 2030-02-01, is the midnight that begins that day in the local zone.`,
		Example: `  kauri history balance/a --limit 10
  kauri history balance/a --since 2030-01-01 --until 2030-02-01 --oldest-first`,
		Args: cobra.ExactArgs(1),
	}
	read.addFlags(cmd, false)
	cmd.Flags().IntVar(&limit, "limit", 0, "most versions to print (default: all)")
	cmd.Flags().Var(&since, "since", "only the versions from this date or `time` on")
	cmd.Flags().Var(&until, "until", "only the versions before this date or `time`")
	cmd.Flags().BoolVar(&oldestFirst, "oldest-first", false, "begin with the oldest version")
	cmd.Flags().BoolVar(&proof, "proof", false, "print a proof that these are all the versions, for 'kauri verify'")
	addChallengeFlag(cmd)
	addIdentityFlag(cmd)
	return asClient(cmd, func(s *session, args []string) error {
		options := read.options(cmd, pageFor(limit))
		if cmd.Flags().Changed("since") {
			options = append(options, sdk.Since(since.time))
		}
		if cmd.Flags().Changed("until") {
			options = append(options, sdk.Until(until.time))
		}
		if oldestFirst {
			options = append(options, sdk.OldestFirst())
		}
		if proof {
			return s.printProvedPages("/v1/proofs/history", url.Values{"key": args}, limit, options)
		}
		return printRows(s.printer, s.History(s.ctx, args[0], options...), limit, "VERSION\tHEIGHT\tVALUE\tTIME\tACCOUNT\tCHANGE\tMEMO", historyCells)
	})
}

func historyCells(item sdk.Item) string {
	when := "-"
	if !item.Time.IsZero() {
		when = item.Time.Format(time.RFC3339Nano)
	}
	return fmt.Sprintf("%d\t%d\t%s\t%s\t%s\t%s\t%s", item.Version, item.Height, shownValue(item.Change), when,
		shown(cmp.Or(item.Account, "-")), shown(cmp.Or(item.Delta, "-")), shown(cmp.Or(item.Memo, "-")))
}
