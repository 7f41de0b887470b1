package api

import (
	"errors"
	"net/http"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/state/envelope"
	"github.com/kauri-ledger/kauri/internal/state/txn"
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
	if errors.Is(err, storage.ErrNotFound) && held && (c.caller.is(accepted.Account) || c.caller.mayRead("")) {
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

func orNoTransaction(err error) error {
	return orMissing(err, transactionNotFound, "no such transaction has been ordered; if one was sent it still may be, so send it again with the same nonce to be sure")
}

// findTransaction gives no submission if its block has been pruned. The receipt
// is kept for ever, but then only those who read everything may have it.
func (r *records) findTransaction(c *call, id chain.Hash) (txn.Receipt, *envelope.Submission, error) {
	receipt, err := r.store.Receipt(id)
	if err != nil {
		return receipt, nil, err
	}
	submission, err := r.store.Transaction(receipt)
	switch {
	case errors.As(err, new(*storage.PrunedError)) && c.caller.mayRead(""):
		return receipt, nil, nil
	case err == nil && !c.caller.maySee(submission):
		err = forbidden.because("the transaction is another account's, and touches what this caller may not read")
	}
	return receipt, submission, err
}
