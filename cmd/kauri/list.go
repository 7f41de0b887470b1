package main

import (
	"fmt"
	"net/url"
	"strings"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

func pageFor(limit int) sdk.ReadOption {
	if limit <= 0 {
		limit = 1000
	}
	return sdk.PageSize(limit)
}

func newListCommand() *cobra.Command {
	var read freshness
	var limit int
	var start, end string
	var reverse, keysOnly, proof bool
	cmd := &cobra.Command{
		Use:   "list [PREFIX]",
		Short: "List keys and their values",
		Long:  "List keys in byte order, all as of one height. The table cuts long values; --json does not.",
		Example: `  kauri list orders/ --reverse --limit 10
  kauri list --start orders/2030-01 --end orders/2030-02
  kauri list balance/ --at '2030-01-31 17:00'
  kauri list orders/ --proof > orders.proof.json`,
		Args: cobra.MaximumNArgs(1),
	}
	read.addFlags(cmd, true)
	cmd.Flags().IntVar(&limit, "limit", 0, "most keys to print (default: all)")
	cmd.Flags().StringVar(&start, "start", "", "the lowest `key` wanted, whole with its prefix")
	cmd.Flags().StringVar(&end, "end", "", "the `key` that all must be below, whole with its prefix")
	cmd.Flags().BoolVar(&reverse, "reverse", false, "begin with the highest key")
	cmd.Flags().BoolVar(&keysOnly, "keys-only", false, "leave the values out")
	cmd.Flags().BoolVar(&proof, "proof", false, "print a proof that these are all the keys, for 'kauri verify'")
	addChallengeFlag(cmd)
	addIdentityFlag(cmd)
	return asClient(cmd, func(s *session, args []string) error {
		options := read.options(cmd, pageFor(limit))
		if start != "" || end != "" {
			options = append(options, sdk.Range(start, end))
		}
		if reverse {
			options = append(options, sdk.Reverse())
		}
		if keysOnly {
			options = append(options, sdk.KeysOnly())
		}
		if proof {
			return s.printProvedPages("/v1/proofs", url.Values{"prefix": {optionalArgument(args)}}, limit, options)
		}
		items := s.List(s.ctx, optionalArgument(args), options...)
		if keysOnly {
			return printRows(s.printer, items, limit, "KEY\tVERSION", func(item sdk.Item) string {
				return fmt.Sprintf("%s\t%d", shown(item.Key), item.Version)
			})
		}
		return printRows(s.printer, items, limit, itemHeadings, itemCells)
	})
}

func addChallengeFlag(cmd *cobra.Command) {
	cmd.Flags().String("challenge", "", "with --proof, an auditor's random `text`, which the proof shows the answer to be no older than")
}

func (s *session) withChallenge(query url.Values) url.Values {
	if flag := s.cmd.Flags().Lookup("challenge"); flag.Changed {
		query.Set("challenge", flag.Value.String())
	}
	return query
}

// printProvedPages prints the attestation of each page on a line of its own, until they have limit items.
func (s *session) printProvedPages(path string, query url.Values, limit int, options []sdk.ReadOption) error {
	var before *proofcore.Attested
	query = s.withChallenge(query)
	for printed := 0; limit <= 0 || printed < limit; {
		text, err := s.Fetch(s.ctx, path, query, options...)
		if err != nil {
			return err
		}
		page, err := proofcore.DecodeAttested(text)
		if err == nil && before != nil {
			err = page.Follows(&before.Statement)
		}
		if err != nil {
			return fmt.Errorf("the page after %d items: %w", printed, err)
		}
		if err := s.printf("%s\n", page.AppendJSON(nil)); err != nil || page.Next() == "null" {
			return err
		}
		before, printed = page, printed+len(page.Answer.Items)
		query.Set("cursor", strings.Trim(page.Next(), `"`))
		query.Set("min_height", fmt.Sprint(page.Height))
	}
	return nil
}

const itemHeadings = "KEY\tVERSION\tVALUE"

func itemCells(item sdk.Item) string {
	return fmt.Sprintf("%s\t%d\t%s", shown(item.Key), item.Version, shownValue(item.Change))
}
