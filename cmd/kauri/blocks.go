package main

import (
	"cmp"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

func newBlocksCommand() *cobra.Command {
	var read freshness
	var from uint64
	var limit int
	cmd := &cobra.Command{
		Use:   "blocks [HEIGHT | HASH | latest]",
		Short: "List blocks, or show one",
		Example: `  kauri blocks
  kauri blocks --from 0 --limit 0 --json
  kauri blocks latest`,
		Args:      cobra.MaximumNArgs(1),
		ValidArgs: []string{"latest"},
	}
	read.addFlags(cmd, false)
	cmd.Flags().Uint64Var(&from, "from", 0, "first `height` (default: list the latest)")
	cmd.Flags().IntVar(&limit, "limit", 20, "most blocks to print; 0 prints all")
	return asClient(cmd, func(s *session, args []string) error {
		if len(args) > 0 || !cmd.Flags().Changed("from") && limit > 0 {
			block, err := s.Block(s.ctx, cmp.Or(optionalArgument(args), "latest"), read.options(cmd)...)
			if err != nil {
				return err
			}
			if len(args) > 0 {
				return s.printBlock(block)
			}
			from = block.Height - min(block.Height, uint64(limit-1))
		}
		headers := s.Blocks(s.ctx, from, read.options(cmd, pageFor(limit))...)
		return printRows(s.printer, headers, limit, "HEIGHT\tTIME\tTRANSACTIONS\tHASH", func(h sdk.Header) string {
			return fmt.Sprintf("%d\t%s\t%d\t%s", h.Height, h.Time.Format(time.RFC3339Nano), h.TransactionCount, shown(h.Hash))
		})
	})
}

func (p printer) printBlock(b sdk.Block) error {
	err := p.printFacts(b, "height", b.Height, "hash", shown(b.Hash), "parent", shown(b.Parent), "time", b.Time.Format(time.RFC3339Nano))
	if err != nil || p.json {
		return err
	}
	return printRows(p, rowsOf(b.Transactions), 0, "\nVERSION\tOUTCOME\tID", receiptCells)
}
