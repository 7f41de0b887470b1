package main

import (
	"errors"
	"fmt"
	"io"
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/cmd/internal/progress"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/server/folder"
	"github.com/kauri-ledger/kauri/storage"
	"github.com/kauri-ledger/kauri/storage/audit"
)

func newAuditCommand() *cobra.Command {
	return onFolder(&cobra.Command{
		Use:   "audit --dir DIR",
		Short: "Replay a stopped replica's ledger, and check all of it",
		Long: `Run every block of a stopped replica again, from its genesis file, and check every
hash, root, index and certificate against what is stored. It names the first bad
block, and changes nothing.`,
		Example: "  kauri audit --dir net/replica-0",
		Args:    cobra.NoArgs,
	}, func(cmd *cobra.Command, dir string, genesis *ledger.Genesis, _ []string) error {
		bar := progress.New(cmd.ErrOrStderr())
		report, err := audit.Folder(cmd.Context(), folder.Data(dir), genesis, offlineStorage(cmd, dir), showBlocks(bar))
		bar.Clear()
		err = errors.Join(err, folder.HandOverData(dir)) // It may have made the lock file.
		if errors.Is(err, storage.ErrInUse) {
			return fmt.Errorf("%w; stop the replica, or restore a backup of it elsewhere, which audits that", err)
		}
		if err == nil {
			describeAudit(cmd.OutOrStdout(), report)
		}
		return err
	})
}

// onFolder gives its --dir and its body to a command that works on a replica's own files.
func onFolder(cmd *cobra.Command, run func(cmd *cobra.Command, dir string, genesis *ledger.Genesis, args []string) error) *cobra.Command {
	dir := cmd.Flags().String("dir", "", "the replica's `folder`")
	require(cmd, "dir")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		genesis, err := folder.ReadGenesis(*dir)
		if err != nil {
			return err
		}
		return run(cmd, *dir, genesis, args)
	}
	return cmd
}

func offlineStorage(cmd *cobra.Command, dir string) storage.Options {
	return storage.Options{Home: dir, Logger: slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))}
}

func showBlocks(bar *progress.Bar) audit.Progress {
	return func(done, total uint64) { bar.Show(float64(done)/float64(total), "block %d of %d", done, total) }
}

func describeAudit(w io.Writer, r audit.Report) {
	head := r.Head.Checkpoint
	fmt.Fprintf(w, "ok: %d blocks, %d transactions, %d certificates\n", head.Height, r.Head.LastVersion(), r.Certificates)
	if r.Pruned > 0 {
		fmt.Fprintf(w, "blocks up to %d are pruned: their headers, their receipts and the state that they left were checked\n", r.Pruned)
	}
	if r.Bodies+r.Erased > 0 {
		fmt.Fprintf(w, "sealed values: %d versions have their bodies, and %d have been erased\n", r.Bodies, r.Erased)
	}
	fmt.Fprintf(w, "last block  %s\nstate root  %s\n", head.Block, head.State)
}
