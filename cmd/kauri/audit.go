package main

import (
	"errors"
	"fmt"
	"io"
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/cmd/internal/progress"
	"github.com/kauri-ledger/kauri/server/folder"
	"github.com/kauri-ledger/kauri/storage"
	"github.com/kauri-ledger/kauri/storage/audit"
)

func newAuditCommand() *cobra.Command {
	var dir string
	cmd := &cobra.Command{
		Use:   "audit --dir DIR",
		Short: "Replay a stopped replica's ledger, and check all of it",
		Long: `Run every block of a stopped replica again, from its genesis file, and check every
hash, root, index and certificate against what is stored. It names the first bad
block, and changes nothing.`,
		Example: "  kauri audit --dir net/replica-0",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			genesis, err := folder.ReadGenesis(dir)
			if err != nil {
				return err
			}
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
		},
	}
	cmd.Flags().StringVar(&dir, "dir", "", "the replica's `folder`")
	require(cmd, "dir")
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
	fmt.Fprintf(w, "last block  %s\nstate root  %s\n", head.Block, head.State)
}
