package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/internal/chain"
)

func newStatusCommand() *cobra.Command {
	return asClient(acceptLocal(&cobra.Command{
		Use:     "status",
		Short:   "Show where a replica stands",
		Long:    "Show where the first replica to answer stands, by its own account.",
		Example: "  kauri status --url http://127.0.0.1:8083",
		Args:    cobra.NoArgs,
	}), func(s *session, _ []string) error {
		status, err := s.Status(s.ctx)
		if err != nil {
			return err
		}
		replica := "not a member yet"
		if status.Replica != nil {
			replica = fmt.Sprint(*status.Replica)
		}
		root := shown(status.StateRoot)
		if status.StateRoot == (chain.Hash{}).String() {
			root = "shown only to an account that may read every key"
		}
		return s.printFacts(status,
			"replica", replica, "state", shown(status.State), "voting", status.Voting, "chain", shown(status.Chain),
			"protocol", status.Protocol, "epoch", status.Epoch, "view", status.View, "leader", status.Leader,
			"height", status.Height, "version", status.Version, "hash", shown(status.Hash), "state root", root,
			"pending", status.Pending)
	})
}
