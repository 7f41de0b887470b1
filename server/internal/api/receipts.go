package api

import (
	"errors"
	"net/http"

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
	if errors.Is(err, storage.ErrNotFound) && held && (c.caller.is(accepted.Account) || c.caller.isAdmin() || c.caller.open) {
		if accepted.Rejected != nil {
			return c.reply(http.StatusOK, appendRejected(nil, &id, problemOfRejection(accepted.Rejected)))
		}
		return c.reply(http.StatusOK, append(openPending(nil, id), '}'))
	} else if err != nil {
		return orNoTransaction(err)
	}
	reply := openReceipt(nil, &receipt)
	if submission == nil {
		reply = breachOf(r.store, &receipt, nil).appendTo(reply)
	} else {
		reply = breachOf(r.store, &receipt, &submission.Transaction).appendTo(reply)
		reply = submission.Transaction.AppendJSON(append(appendAccount(reply, submission), `,"transaction":`...))
	}
	return c.reply(http.StatusOK, append(reply, '}'))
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
	own := c.query.Has("nonce")
	if own && txn.ID(r.store.Ledger().Chain(), c.caller.name(), c.query.Get("nonce")) != id {
		return txn.Receipt{}, nil, invalidParameter.because("the id is not that of this caller's transaction with that nonce; leave the nonce out, or use the sender's credential")
	}
	receipt, err := r.store.Receipt(id)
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
