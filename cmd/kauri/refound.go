package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/cmd/internal/progress"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/server/folder"
	"github.com/kauri-ledger/kauri/storage/refound"
)

func newRefoundCommand() *cobra.Command {
	founders := founding{genesis: ledger.NewGenesis(time.Now(), nil)}
	var backups []string
	var oldGenesis, dir string
	cmd := &cobra.Command{
		Use:   "refound --old-genesis FILE --from BACKUP... (--admin NAME=KEY... DESCRIPTOR... | --dir DIR)",
		Short: "Found a new chain on the state of one that has lost its quorum",
		Long: `Found a new chain on the last certified state of one that can never commit again. It
keeps the keys and their versions, the accounts, rules, sealed values and used nonces.

One founder runs it with the arguments of 'kauri genesis', to make the new genesis.
Each founder then copies that into a folder from 'kauri keygen', and runs it with --dir.
That refuses the genesis if the founder's own backup differs from it, or goes further.

Give --from once for each backup. The one that goes furthest is used. The name, the
fanout, the phases and --open stay as they were, unless they are given.`,
		Example: `  kauri refound --old-genesis old.json --from north.tar --from south.tar \
      --admin north=3b6a… --admin south=9f02… north.json south.json east.json west.json
  kauri refound --old-genesis old.json --from north.tar --from south.tar --dir /var/lib/kauri`,
		RunE: func(cmd *cobra.Command, descriptors []string) (err error) {
			if (dir == "") == (len(descriptors) == 0) {
				return usagef("give the founders' descriptor files to make the genesis, or --dir to check it and make a replica's ledger")
			}
			bar := progress.New(cmd.ErrOrStderr())
			defer bar.Clear()
			job := refound.Job{Options: offlineStorage(cmd, dir), Progress: showBlocks(bar)}
			if job.Old, err = await(cmd.Context(), folder.ReadGenesisFile, oldGenesis); err != nil {
				return err
			}
			for _, path := range backups {
				archive, err := openOrStdin(cmd, path)
				if err != nil {
					return err
				}
				defer archive.Close()
				job.Backups = append(job.Backups, refound.Backup{Name: path, Reader: archive})
			}
			genesis := founders.genesis
			if dir != "" {
				genesis, err = installRefounded(cmd, job, dir)
			} else {
				err = founders.refound(cmd, job, descriptors)
			}
			if bar.Clear(); err != nil {
				return err
			}
			return printGenesis(cmd, genesis)
		},
	}
	founders.addFlags(cmd)
	f := cmd.Flags()
	f.StringVar(&oldGenesis, "old-genesis", "", "the old chain's genesis `file`")
	f.StringArrayVar(&backups, "from", nil, "a backup `file` of the old chain; repeat it for each")
	f.StringVar(&dir, "dir", "", "a new replica's `folder`, which holds the new genesis")
	require(cmd, "old-genesis")
	require(cmd, "from")
	for _, name := range []string{"admin", "threshold", "name", "fanout", "phases", "open", "out"} {
		cmd.MarkFlagsMutuallyExclusive("dir", name)
	}
	return cmd
}

func (n *founding) refound(cmd *cobra.Command, job refound.Job, descriptors []string) error {
	g, old := n.genesis, job.Old
	for flag, inherit := range map[string]func(){
		"name": func() { g.Name = old.Name }, "fanout": func() { g.Fanout = old.Fanout },
		"phases": func() { g.Phases = old.Phases }, "open": func() { g.Open = old.Open },
	} {
		if !cmd.Flags().Changed(flag) {
			inherit()
		}
	}
	// The old chain may have made its last block within this very second.
	g.Time, g.ClockBoundSeconds = time.Now().UTC().Truncate(time.Microsecond), old.ClockBoundSeconds
	// An audit takes long, so what would fail after it is tried first.
	if _, err := os.Lstat(n.out); err == nil {
		return fmt.Errorf("%s already exists, and is left as it is; name another file with --out", n.out)
	}
	if err := n.assemble(cmd, descriptors); err != nil {
		return err
	}
	if err := job.Draft(cmd.Context(), g, filepath.Dir(n.out)); err != nil {
		return err
	}
	return n.write(cmd)
}

func installRefounded(cmd *cobra.Command, job refound.Job, dir string) (*ledger.Genesis, error) {
	genesis, err := folder.ReadGenesis(dir)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(job.Install(cmd.Context(), genesis, folder.Data(dir)), folder.HandOverData(dir)); err != nil {
		return nil, err
	}
	if folder.HasRun(dir) {
		cmd.PrintErrln("Warning: these keys have run before. If the new chain has committed anything, only the other replicas can give that back.")
	}
	cmd.PrintErrln("The backups lead to the state that this genesis names, and the replica can now run.")
	return genesis, nil
}
