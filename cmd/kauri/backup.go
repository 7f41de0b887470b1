package main

import (
	"cmp"
	"errors"
	"io"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/cmd/internal/progress"
	"github.com/kauri-ledger/kauri/internal/files/durable"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/server/folder"
	"github.com/kauri-ledger/kauri/storage/backup"
)

func newBackupCommand() *cobra.Command {
	return onFolder(&cobra.Command{
		Use:   "backup --dir DIR FILE",
		Short: "Copy a replica's ledger to a file, even while it runs",
		Long: `Write a consistent copy of a replica's ledger to a new file, or to standard output
if FILE is -. Run it on the replica's machine, as its user.

It succeeds only if the copy is undamaged and could restart a whole network. That of
a running replica holds every write that was acknowledged before the command began,
unless the command says that the replica had no quorum to ask.

The copy holds every key and value. It holds neither the replica's private keys
nor its genesis and settings, which never change by themselves: keep those apart.`,
		Example: `  kauri backup --dir net/replica-0 monday.tar
  kauri backup --dir net/replica-0 - | gzip > monday.tar.gz`,
		Args: cobra.ExactArgs(1),
	}, func(cmd *cobra.Command, dir string, genesis *ledger.Genesis, args []string) error {
		var partial, err error
		write := func(to io.Writer) error {
			err := backup.Write(cmd.Context(), folder.Data(dir), genesis, offlineStorage(cmd, dir), to)
			if errors.Is(err, backup.ErrLacksTip) {
				partial, err = err, nil // The file is still of use, so it stays.
			}
			// Opening a stopped replica's database writes files.
			return errors.Join(err, folder.HandOverData(dir))
		}
		switch {
		case args[0] != "-":
			err = durable.Create(args[0], 0o600, write)
		case progress.IsTerminal(cmd.OutOrStdout()):
			err = usagef("a backup is binary: name a file, or redirect standard output")
		default:
			err = write(cmd.OutOrStdout())
		}
		return cmp.Or(err, partial)
	})
}
