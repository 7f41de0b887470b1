package api

import (
	"errors"

	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage"
)

// receipts gives those that exist and that the account may see. One that is left out may still commit, so its absence is no claim.
func (in *inquiry) receipts() (err error) {
	add := func(receipt txn.Receipt, err error) error {
		if err == nil && receipt.Height <= in.block.Header.Height {
			in.out.Receipts = append(in.out.Receipts, proofcore.Outcome{Receipt: receipt})
		}
		if errors.Is(err, storage.ErrNotFound) || errors.As(err, new(*problem)) || errors.As(err, new(*storage.PrunedError)) {
			return nil
		}
		return err
	}
	for _, id := range in.IDs {
		receipt, _, err := in.records.findTransaction(in.as, id)
		if err != nil && in.Kind == proofcore.Transaction {
			return orNoTransaction(err)
		}
		if err := add(receipt, err); err != nil {
			return err
		}
	}
	// A nonce names the account's own transaction, which it may see even once its block is pruned.
	var name string
	if account := in.as.caller.account; account != nil {
		name = account.Name
	}
	for _, nonce := range in.Nonces {
		if err := add(receiptOfNonce(in.store, name, nonce)); err != nil {
			return err
		}
	}
	if in.Kind == proofcore.Transaction && len(in.out.Receipts) != 1 {
		return orNoTransaction(storage.ErrNotFound)
	}
	if in.Results {
		err = in.addResults()
	}
	if in.Kind == proofcore.Transaction && err == nil {
		o := &in.out.Receipts[0]
		o.ApprovedBy, err = approversOf(in.store, &o.Receipt, nil)
	}
	return err
}

// addResults stops once it has read as much as the largest batch holds. The account may see all these transactions.
func (in *inquiry) addResults() error {
	for i, read := 0, 0; i < len(in.out.Receipts) && read <= txn.MaxBatchBytes; i++ {
		o := &in.out.Receipts[i]
		submission, err := in.store.Transaction(o.Receipt)
		if errors.As(err, new(*storage.PrunedError)) {
			continue
		} else if err != nil {
			return err
		}
		if o.Results, err = resultsOf(in.store, &in.as.caller, storage.Ordered{Receipt: o.Receipt, Submission: submission}, nil); err != nil {
			return err
		}
		read += len(submission.Encoded)
	}
	return nil
}

func (in *inquiry) addHeader(height uint64) (effects.Summary, error) {
	b, err := in.store.Summary(height)
	in.out.Headers = append(in.out.Headers, proofcore.HeaderOf(&b))
	return b, err
}

func (in *inquiry) headers() error {
	for height := in.From; height <= in.block.Header.Height && in.hasRoom(len(in.out.Headers)); height++ {
		if _, err := in.addHeader(height); err != nil {
			return err
		}
	}
	return nil
}

func (in *inquiry) wholeBlock() error {
	height, err := in.records.blockHeight(in.Question, in.block.Header.Height)
	if err != nil {
		return err
	}
	block, err := in.addHeader(height)
	if err != nil || block.Count == 0 {
		return err
	}
	for ordered, err := range in.store.Transactions(block.FirstVersion, block.LastVersion()) {
		if err != nil {
			return err
		}
		if in.as.caller.maySee(ordered.Submission) {
			in.out.Receipts = append(in.out.Receipts, proofcore.Outcome{Receipt: ordered.Receipt, Account: ordered.Submission.Account})
		}
	}
	return nil
}

// accounts gives the one that is named, if it exists, or else a page of those that the caller may see.
func (in *inquiry) accounts() error {
	caller, past := &in.as.caller, in.store.AsOf(in.block.LastVersion())
	if caller.account == nil {
		return errNoCredential
	}
	accounts := accountsFor(caller, past, in.After)
	if len(in.Keys) > 0 {
		name := in.Keys[0]
		if err := caller.requireAccount(name); err != nil {
			return err
		}
		accounts = func(yield func(storage.Account, error) bool) { yield(past.Account(name)) }
	}
	for account, err := range accounts {
		if errors.Is(err, storage.ErrNotFound) {
			continue
		} else if err != nil || !in.hasRoom(len(in.out.Accounts)) {
			return err
		}
		in.out.Accounts = append(in.out.Accounts, account)
		in.bytes += len(account.Append(nil))
	}
	return nil
}

func (in *inquiry) recipients() (err error) {
	if len(in.Keys) > txn.MaxReaders {
		return errBadQuestion
	}
	in.out.Recipients, err = recipientsOf(in.store.AsOf(in.block.LastVersion()), in.Keys)
	return err
}

func (in *inquiry) rules() (err error) {
	in.out.Rules, err = in.store.Rules(in.block.LastVersion())
	return err
}

// members needs no list, since the verifier knows the members of the epoch that signs.
func (in *inquiry) members() (err error) {
	in.out.Protocol = int(in.Validators().Protocol)
	in.out.Threshold, err = in.store.AsOf(in.block.LastVersion()).Threshold()
	return err
}
