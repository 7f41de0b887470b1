package api

import (
	"errors"
	"net/http"
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/server/internal/gateway"
	"github.com/kauri-ledger/kauri/storage"
)

// records answers for what the ledger has done: transactions, blocks, proofs and accounts.
type records struct {
	store  *storage.DB
	height func() uint64
	// unordered finds a transaction that this replica accepted, and that is pending or was rejected.
	unordered func(id chain.Hash) (gateway.Unordered, bool)
}

func (c *call) transactionID() (id chain.Hash, err error) {
	if err := id.UnmarshalText([]byte(c.param("id"))); err != nil {
		return id, invalidParameter.because("a transaction's id is 64 hex digits")
	}
	return id, nil
}

func (r *records) getTransaction(c *call) error {
	id, err := c.transactionID()
	if err != nil {
		return err
	}
	// In this order, a transaction that commits meanwhile is seen in one place or the other.
	accepted, held := r.unordered(id)
	receipt, submission, err := r.findTransaction(c, id)
	if errors.Is(err, storage.ErrNotFound) && held && (c.caller.is(accepted.Account) || c.caller.oversees() || c.caller.open) {
		if accepted.Rejected != nil {
			return c.reply(http.StatusOK, appendRejected(nil, &id, problemOfRejection(accepted.Rejected)))
		}
		return c.reply(http.StatusOK, append(openPending(nil, id), '}'))
	} else if err != nil {
		return orNoTransaction(err)
	}
	if submission == nil {
		return c.reply(http.StatusOK, append(openFullReceipt(nil, r.store, &receipt, nil), '}'))
	}
	results, err := resultsOf(r.store, &c.caller, storage.Ordered{Receipt: receipt, Submission: submission}, nil)
	if err != nil {
		return err
	}
	reply := appendAccount(appendResults(openFullReceipt(nil, r.store, &receipt, &submission.Transaction), results), submission)
	reply = submission.Transaction.AppendJSON(append(reply, `,"transaction":`...))
	return c.reply(http.StatusOK, append(reply, '}'))
}

// openFullReceipt adds the rule that refused it, or the admins that approved it. The transaction is nil if it has been pruned.
func openFullReceipt(b []byte, store *storage.DB, r *txn.Receipt, t *txn.Transaction) []byte {
	if b = openReceipt(b, r); r.Failure != 0 {
		return breachOf(store, r, t).appendTo(b)
	}
	// The outcome is known, so a disk that fails now must not turn it into an error.
	if approvers, _ := approversOf(store, r, t); len(approvers) > 0 {
		names, _ := txn.Marshal(approvers)
		b = append(appendName(b, "approved_by"), names...)
	}
	return b
}

func approversOf(store *storage.DB, r *txn.Receipt, t *txn.Transaction) ([]string, error) {
	if r.Failure != 0 || t != nil && !t.Decides() {
		return nil, nil
	}
	for decision, err := range store.AsOf(r.Version).Decisions("", "") {
		// A dry run's version may have gone to another transaction since.
		if err != nil || decision.ID != r.ID {
			return nil, err
		}
		return decision.ApprovedBy, nil
	}
	return nil, nil
}

// An unseenError stands both for a transaction that was never ordered and for one that the caller may not see.
// An id is a hash of an account's name and a nonce, so any difference between the two would let a caller test guesses at those.
type unseenError struct {
	// lowest is set if the caller's own transaction may be among those that this replica has pruned.
	lowest uint64
}

func (unseenError) Error() string { return "the caller may see no such transaction" }

func (unseenError) Unwrap() error { return storage.ErrNotFound }

func orNoTransaction(err error) error {
	if unseen, ok := errors.AsType[unseenError](err); ok && unseen.lowest > 0 {
		p := transactionNotFound.because("no such transaction that this caller may see has been ordered at height %d or above, and this replica has pruned the rest; "+
			"ask a replica that keeps more, or, for the receipt of one of your own, give its ?nonce=", unseen.lowest)
		p.LowestHeight = &unseen.lowest
		return p
	}
	return orMissing(err, transactionNotFound, "no such transaction that this caller may see has been ordered; if one was sent it still may be, so send it again with the same nonce to be sure")
}

// findTransaction gives no submission if its block has been pruned. The receipt is kept for ever, but does not say whose it
// is, so then it goes only to those who read everything, and to a caller who shows with ?nonce= that the id is its own.
func (r *records) findTransaction(c *call, id chain.Hash) (txn.Receipt, *envelope.Submission, error) {
	own, nonce := c.query.Has("nonce"), c.query.Get("nonce")
	if own && !slices.Contains(r.store.Ledger().IDs(c.caller.name(), nonce), id) {
		return txn.Receipt{}, nil, invalidParameter.because("the id is not that of this caller's transaction with that nonce; leave the nonce out, or use the sender's credential")
	}
	receipt, err := r.store.Receipt(id)
	if own && errors.Is(err, storage.ErrNotFound) {
		receipt, err = receiptOfNonce(r.store, c.caller.name(), nonce)
	}
	var submission *envelope.Submission
	if err == nil {
		submission, err = r.store.Transaction(receipt)
	}
	gone, outlivesPruning := errors.As(err, new(*storage.PrunedError)), own || c.caller.readsAll()
	switch {
	case err == nil && c.caller.maySee(submission):
		return receipt, submission, nil
	case gone && outlivesPruning:
		return receipt, nil, nil
	case err != nil && !gone && !errors.Is(err, storage.ErrNotFound):
		return txn.Receipt{}, nil, err
	case outlivesPruning:
		return txn.Receipt{}, nil, unseenError{}
	}
	return txn.Receipt{}, nil, unseenError{r.store.Lowest()}
}

// receiptOfNonce finds what has used an account's nonce, on this chain or on one that it was refounded from.
func receiptOfNonce(store *storage.DB, account, nonce string) (receipt txn.Receipt, err error) {
	for _, id := range store.Ledger().IDs(account, nonce) {
		if receipt, err = store.Receipt(id); !errors.Is(err, storage.ErrNotFound) {
			break
		}
	}
	return receipt, err
}
