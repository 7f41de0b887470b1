package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/cmd/internal/progress"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/server/folder"
	"github.com/kauri-ledger/kauri/storage/backup"
)

func newRestoreCommand() *cobra.Command {
	return onFolder(&cobra.Command{
		Use:   "restore --dir DIR FILE",
		Short: "Check a backup, and make it a replica's ledger",
		Long: `Audit a backup of any replica of the chain, and make it the ledger of a replica that
has none. It never overwrites: move an old data folder aside first. FILE may be -
for standard input.

A restored validator has forgotten its votes. Before it signs anything, it asks a
quorum of the others where they stand, and it counts as one of the faults that the
network tolerates until the view after theirs has ended.`,
		Example: `  kauri restore --dir net/replica-0 monday.tar
  gunzip < monday.tar.gz | kauri restore --dir net/replica-0 -`,
		Args: cobra.ExactArgs(1),
	}, func(cmd *cobra.Command, dir string, genesis *ledger.Genesis, args []string) error {
		archive, err := openOrStdin(cmd, args[0])
		if err != nil {
			return err
		}
		defer archive.Close()
		forgetNewness := func() error {
			return os.RemoveAll(folder.FirstStamp(dir))
		}
		bar := progress.New(cmd.ErrOrStderr())
		report, err := backup.Restore(cmd.Context(), folder.Data(dir), genesis, offlineStorage(cmd, dir), archive, showBlocks(bar), forgetNewness)
		if bar.Clear(); err != nil && cmd.Context().Err() != nil {
			err = errors.New("interrupted; the backup is not restored")
		}
		if err := errors.Join(err, folder.HandOverData(dir)); err != nil {
			return err
		}
		describeAudit(cmd.OutOrStdout(), report)
		if report.LacksTip {
			fmt.Fprintln(cmd.ErrOrStderr(), "This backup lacks a block that its last certificate names. If every replica was lost, restore at least one from a backup that has it, or the network cannot commit.")
		}
		fmt.Fprintln(cmd.ErrOrStderr(), "Restored. Once started, the replica catches up, and asks a quorum where it stands before it votes.")
		return nil
	})
}
