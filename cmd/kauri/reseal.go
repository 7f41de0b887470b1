package main

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

func newResealCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "reseal PREFIX --identity FILE",
		Short: "Seal the values under a prefix again, for new identities or other readers",
		Long: `Open each sealed value under a prefix, and write it again with the same clear part. It is sealed for
the present recipients of its readers, or of those in --seal-for. Each is a write of its own, in your name.
Earlier versions stay as they are, so whoever could open them still can, until they are erased or pruned.
A value whose encrypted body does not name its readers needs --seal-for, since another writer may have added one.
The exit status is 1 if a value was left as it was. Running it again does no harm.`,
		Example: `  kauri reseal deals/ --identity alder.identity --key alder.key --genesis genesis.json
  kauri reseal deals/ --seal-for alder,birch,auditor --identity alder.identity --key alder.key --genesis genesis.json`,
		Args: cobra.ExactArgs(1),
	}
	addIdentityFlag(cmd)
	addSealForFlag(cmd)
	return asClient(cmd, func(s *session, args []string) error {
		if len(s.config.Identities) == 0 {
			return usagef("this needs --identity FILE, to open the values with")
		}
		r := &resealing{session: s, readers: readersOf(cmd)}
		if err := r.run(args[0]); err != nil {
			return fmt.Errorf("stopped after resealing at least %s; once any cause is mended, run it again: %w", keyCount(r.Resealed), err)
		}
		err := s.printFacts(r.resealCounts, "resealed", r.Resealed, "erased", r.Erased, "left as they were", r.Left)
		if r.Left > 0 {
			err = errors.Join(err, fmt.Errorf("%s could not be resealed", keyCount(r.Left)))
		}
		return err
	})
}

type resealCounts struct {
	Resealed int `json:"resealed"`
	Erased   int `json:"erased"`
	Left     int `json:"left"`
}

type resealing struct {
	*session
	resealCounts
	readers []string
}

// run lists each batch afresh, since its own blocks may have the height of a longer list pruned.
func (r *resealing) run(prefix string) error {
	const batch = 100
	for start, more := "", true; more; {
		var keys []string
		var writes []*sdk.Transaction
		seen := 0
		for item, err := range r.List(r.ctx, prefix, sdk.Range(start, ""), sdk.PageSize(batch)) {
			switch {
			case err != nil:
				return err
			case item.Sealed == nil:
			case item.Sealed.Erased != nil:
				r.Erased++
			case item.Err() != nil:
				r.leave(item.Key, item.Err().Error())
			case r.readers == nil && !item.Sealed.ReadersConfirmed:
				r.leave(item.Key, "its body does not name its readers, so another writer may have added one; give --seal-for")
			default:
				sealed := sdk.Sealed{Value: item.Value, Readers: r.readers, Clear: item.Sealed.Clear}
				if sealed.Readers == nil {
					sealed.Readers = item.Sealed.Readers
				}
				keys, writes = append(keys, item.Key), append(writes, sdk.NewTransaction().IfVersion(item.Key, item.Version).Put(item.Key, sealed))
			}
			if start, seen = item.Key+"\x00", seen+1; seen == batch {
				break
			}
		}
		more = seen == batch
		if err := r.write(keys, writes); err != nil {
			return err
		}
	}
	return nil
}

func (r *resealing) write(keys []string, writes []*sdk.Transaction) error {
	receipts, err := r.Batch(r.ctx, writes)
	for i, receipt := range receipts {
		if receipt.State == sdk.Committed {
			r.Resealed++
		} else {
			r.leave(keys[i], cmp.Or(receipt.Detail, receipt.Code, "its outcome is unknown"))
		}
	}
	if errors.Is(err, sdk.ErrOutcomeUnknown) {
		return unsettledError{err}
	}
	return err
}

func (r *resealing) leave(key, why string) {
	r.Left++
	r.cmd.PrintErrf("%s: %s\n", shown(key), oneLine(why))
}
