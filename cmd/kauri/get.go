package main

import (
	"errors"
	"net/url"
	"strings"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/cmd/internal/progress"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

func newGetCommand() *cobra.Command {
	var read freshness
	var raw, proof bool
	cmd := &cobra.Command{
		Use:   "get KEY...",
		Short: "Print a key's value, or a table of many as of one height",
		Long: `Print a key's value, or a table of many as of one height.

The exit status is 1 if a sealed value cannot be opened. With --json, "value" is the clear
part of a sealed value, and "sealed.value" is what was opened.`,
		Example: `  kauri get greeting
  kauri get logo.png --raw > logo.png
  kauri get balance/a --height 12 --json
  kauri get balance/a balance/b --at '2030-01-31 17:00'
  kauri get deals/17 --identity alder.identity
  kauri get balance/a --proof > balance.proof.json`,
		Args: cobra.MinimumNArgs(1),
	}
	read.addFlags(cmd, true)
	cmd.Flags().BoolVar(&raw, "raw", false, "print the stored bytes and nothing else")
	cmd.Flags().BoolVar(&proof, "proof", false, "print a proof of the value or its absence, for 'kauri verify'")
	addChallengeFlag(cmd)
	addIdentityFlag(cmd)
	cmd.MarkFlagsMutuallyExclusive("proof", "raw")
	return asClient(cmd, func(s *session, args []string) error {
		if len(args) > 1 && (raw || proof) {
			return usagef("--raw and --proof take one key")
		} else if len(args) > 1 {
			return s.printMany(args, read.options(cmd))
		}
		if proof {
			text, err := s.Fetch(s.ctx, "/v1/proofs", s.withChallenge(url.Values{"key": args}), read.options(cmd)...)
			if err != nil {
				return err
			}
			return s.printf("%s", text)
		}
		item, err := s.Get(s.ctx, args[0], read.options(cmd)...)
		text := string(item.Bytes())
		switch {
		case item.Err() != nil && s.json && !raw:
			// A script gets the readers and the clear part, and the exit status says that the value is not there.
			return errors.Join(s.printJSON(item), err)
		case err != nil:
			return err
		case raw:
			return s.printf("%s", text)
		case s.json:
			return s.printJSON(item)
		case progress.IsTerminal(s.out):
			lines := strings.Split(text, "\n")
			for i, line := range lines {
				lines[i] = oneLine(strings.ReplaceAll(line, "\t", "    "))
			}
			text = strings.Join(lines, "\n")
		}
		return s.printf("%s\n", text)
	})
}

func (s *session) printMany(keys []string, options []sdk.ReadOption) error {
	reading, err := s.GetMany(s.ctx, keys, options...)
	if err != nil {
		return err
	}
	row := 0
	return printRows(s.printer, rowsOf(reading.Items), 0, itemHeadings, func(item *sdk.Item) string {
		if row++; item == nil {
			return shown(keys[row-1]) + "\t0\t(absent)"
		}
		return itemCells(*item)
	})
}
