package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/ledger/txn"
)

func newEraseCommand() *cobra.Command {
	return asSubmitter(&cobra.Command{
		Use:   "erase KEY...",
		Short: "Remove every sealed value that a key has had, from every replica",
		Long: `Remove every sealed value that a key has had, from every replica's disk, within a minute.
It cannot be undone. The key, its clear parts, its readers and its digests stay, and so do all proofs.
It needs the threshold of admins, unless a rule on the key has an "erase" condition that is true.
A proposal fails if the key is written before it commits, so it cannot be held back to erase a later value.`,
		Example: `  kauri erase customers/ann --key ann.key
  kauri erase deals/17 --key north.key --propose erase-17.json`,
		Args: cobra.RangeArgs(1, txn.MaxOps),
	}, false, func(s *session, how *submission, keys []string) error {
		var t txn.Transaction
		for _, key := range keys {
			t.Ops = append(t.Ops, txn.Op{Kind: txn.Erase, Key: key})
			if err := requireEverSealed(s, key); err != nil {
				return err
			}
		}
		if how.proposal != "" {
			reading, err := s.GetMany(s.ctx, keys)
			if err != nil {
				return err
			}
			for i, item := range reading.Items {
				if t.If = append(t.If, txn.Condition{Test: txn.TestVersion, Key: keys[i]}); item != nil {
					t.If[i].Version = item.Version
				}
			}
		}
		return how.submitAndPrint(s, t)
	})
}

// requireEverSealed keeps a mistyped key, or one that was written in the clear, from seeming to be erased.
// A replica that has pruned cannot tell, and another may hold more.
func requireEverSealed(s *session, key string) error {
	for item, err := range s.History(s.ctx, key) {
		if hasCode(err, "pruned") || err == nil && item.Sealed != nil {
			return nil
		} else if err != nil {
			return err
		}
	}
	return fmt.Errorf("%s has never had a sealed value, and what was written in the clear cannot be erased", shownKey(key))
}
