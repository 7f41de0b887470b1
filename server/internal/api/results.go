package api

import (
	"errors"
	"slices"

	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage"
)

// The results of adds go by the rights of the caller, and not of the sender. Whoever holds a signed
// transaction can post it, and a payee that is handed one must not learn the payer's balance.

// resultsOf takes what a committed transaction wrote, or nil to have that read. A block that has been pruned gives none.
func resultsOf(store *storage.DB, reader *caller, o storage.Ordered, changes []effects.Change) (txn.Results, error) {
	if o.Submission == nil || o.Receipt.Failure != 0 || !o.Submission.Transaction.Adds() || reader.account == nil && !reader.open {
		return nil, nil
	}
	left := map[string]txn.Decimal{}
	note := func(item *txn.Item) {
		if len(item.Value.Data) <= txn.MaxNumberBytes && reader.mayRead(item.Key) {
			left[item.Key] = txn.Decimal(item.Value.Data)
		}
	}
	for i := range changes {
		note(&changes[i].Item)
	}
	if len(changes) == 0 {
		stored, err := store.Changes(o)
		if err != nil && !errors.As(err, new(*storage.PrunedError)) {
			return nil, err
		}
		for i := range stored {
			note(&stored[i])
		}
	}
	return o.Submission.Transaction.Results(left), nil
}

func appendResults(b []byte, results txn.Results) []byte {
	if results == nil {
		return b
	}
	return results.AppendJSON(appendName(b, "results"))
}

// addResults is for transactions that have their outcomes. Those are known, so a disk that fails now must not turn one into an error.
func (s *submitter) addResults(c *call, all []result) {
	if !slices.ContainsFunc(all, func(r result) bool { return r.receipt != nil && r.submission.Transaction.Adds() }) {
		return
	}
	// The caller's rights may have changed while it waited.
	if s.callers.identify(c) != nil {
		c.caller.account = nil
	}
	for i := range all {
		if r := &all[i]; r.receipt != nil {
			r.results, _ = resultsOf(s.store, &c.caller, storage.Ordered{Receipt: *r.receipt, Submission: r.submission}, r.changes)
		}
	}
}
