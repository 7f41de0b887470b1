package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/server/folder"
	"github.com/kauri-ledger/kauri/storage"
)

func newTrustCommand() *cobra.Command {
	return onFolder(&cobra.Command{
		Use:   "trust --dir DIR",
		Short: "Tell a stopped replica that its data folder is the latest",
		Long: `A replica whose folder was copied, moved or has lost its last writes signs nothing until
its peers have said where they stand. Use this only if they never can, as when a validator
is gone for good, or if there are none.

Be sure that the replica's keys have not since run on any other folder. Otherwise it may
contradict its own votes, and a lone validator gives the versions of the lost writes to others.`,
		Example: "  kauri trust --dir net/replica-0",
		Args:    cobra.NoArgs,
	}, func(cmd *cobra.Command, dir string, genesis *ledger.Genesis, _ []string) error {
		hasVotes, err := storage.Trust(folder.Data(dir), genesis, offlineStorage(cmd, dir))
		switch {
		case err != nil && !errors.Is(err, storage.ErrNoLedger):
		case hasVotes:
			err = folder.Stamp(dir)
		case folder.HasRun(dir):
			err = fmt.Errorf("the keys have been used, and %s holds no record of their votes, so there is nothing to trust", folder.Data(dir))
		default:
			err = folder.StampAsNew(dir)
		}
		if err = errors.Join(err, folder.HandOverData(dir)); err == nil {
			cmd.PrintErrln("The replica will take this folder for the latest.")
		}
		return err
	})
}
