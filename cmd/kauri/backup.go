package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/cmd/internal/progress"
	"github.com/kauri-ledger/kauri/server/folder"
	"github.com/kauri-ledger/kauri/storage/backup"
)

func newBackupCommand() *cobra.Command {
	var dir string
	cmd := &cobra.Command{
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
		RunE: func(cmd *cobra.Command, args []string) error {
			genesis, err := folder.ReadGenesis(dir)
			if err != nil {
				return err
			}
			var partial error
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
				err = writeWhole(args[0], write)
			case progress.IsTerminal(cmd.OutOrStdout()):
				err = usagef("a backup is binary: name a file, or redirect standard output")
			default:
				err = write(cmd.OutOrStdout())
			}
			return cmp.Or(err, partial)
		},
	}
	cmd.Flags().StringVar(&dir, "dir", "", "the replica's `folder`")
	require(cmd, "dir")
	return cmd
}

// writeWhole makes a new private file durably, or leaves none.
func writeWhole(path string, write func(io.Writer) error) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	if err = write(file); err == nil {
		err = file.Sync()
	}
	if err = errors.Join(err, file.Close()); err != nil {
		_ = os.Remove(path) // The first error is the cause.
		return err
	}
	parent, err := os.Open(filepath.Dir(path))
	if err != nil {
		return fmt.Errorf("%s may not survive a power cut: %w", path, err)
	}
	return errors.Join(parent.Sync(), parent.Close())
}
