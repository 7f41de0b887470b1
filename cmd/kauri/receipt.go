package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"slices"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/txn"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

func newReceiptCommand() *cobra.Command {
	var nonce string
	cmd := &cobra.Command{
		Use:   "receipt {ID | --nonce NONCE}",
		Short: "Show whether a transaction committed",
		Long: `Show whether a transaction committed, by its id or by one of the caller's own nonces.
The exit status is 0 if it committed, 1 if it was ordered but failed, and 3 if no receipt
was found. A transaction with no receipt may still commit.`,
		Example: "  kauri receipt --nonce order-17 --key shop.key",
		Args: func(cmd *cobra.Command, args []string) error {
			if cmd.Flags().Changed("nonce") == (len(args) > 0) || len(args) > 1 {
				return errors.New("give one transaction's id, or --nonce")
			}
			return nil
		},
	}
	var proof bool
	cmd.Flags().BoolVar(&proof, "proof", false, "print a proof of the transaction, and of who approved it, for 'kauri verify'")
	cmd.Flags().StringVar(&nonce, "nonce", "", "the `text` that the transaction had as its nonce")
	return asReader(cmd, func(s *session, args []string, options []sdk.ReadOption) (err error) {
		var id chain.Hash
		var receipt sdk.Receipt
		if nonce != "" {
			var from sender
			if from, err = s.sender(options...); err == nil {
				receipt, err = s.ownReceipt(from, nonce, options...)
			}
		} else if id.UnmarshalText([]byte(args[0])) != nil {
			return usagef("a transaction's id is 64 hex digits")
		} else {
			receipt, err = s.Receipt(s.ctx, id.String(), options...)
		}
		if err == nil && receipt.State != sdk.Committed && receipt.State != sdk.Failed {
			err = fmt.Errorf("the replica asked has it as %.32q, and has no receipt", receipt.State)
		}
		if err != nil {
			return unsettledError{fmt.Errorf("the outcome is unknown: %w", err)}
		}
		if !proof {
			return s.printReceipt(receipt, failureOf(receipt))
		}
		var reply json.RawMessage
		if err := s.fetchInto(&reply, "/v1/transactions/"+url.PathEscape(receipt.ID)+"/proof", nil, options...); err != nil {
			return err
		}
		return s.printf("%s\n", reply)
	})
}

// A sender is what a transaction's id depends on, beside its nonce.
type sender struct {
	chain   chain.Hash
	account string
}

func (from sender) id(nonce string) chain.Hash { return txn.ID(from.chain, from.account, nonce) }

// ownReceipt finds a receipt by its nonce. Once the block is pruned, a replica gives it only to a caller that shows the nonce.
func (s *session) ownReceipt(from sender, nonce string, options ...sdk.ReadOption) (sdk.Receipt, error) {
	id := from.id(nonce).String()
	var receipt sdk.Receipt
	err := s.fetchInto(&receipt, "/v1/transactions/"+id, url.Values{"nonce": {nonce}}, options...)
	if hasCode(err, "invalid_parameter") { // A replica of the second release does not know the parameter.
		return s.Receipt(s.ctx, id, options...)
	}
	if err != nil || receipt.ID == id && receipt.State != "" {
		return receipt, err
	}
	// A nonce that was used before the chain was refounded has the id that it had then.
	var status struct{ Ancestors []chain.Hash }
	if err := s.fetchInto(&status, "/v1/status", nil); err != nil {
		return sdk.Receipt{}, err
	}
	for _, ancestor := range status.Ancestors {
		if receipt.ID == txn.ID(ancestor, from.account, nonce).String() {
			return receipt, nil
		}
	}
	return sdk.Receipt{}, errors.New("the reply is to another request")
}

// sender finds whom the session writes as. With no credential, the account is empty.
func (s *session) sender(options ...sdk.ReadOption) (from sender, err error) {
	if from.chain, err = s.chainID(); err != nil || s.config.Signer != nil {
		from.account = s.config.Account
		return from, err
	}
	// An admin is shown every account, and anyone else their own first. A proxy may have added the token.
	for stored, err := range s.accounts(options...) {
		if errors.Is(err, sdk.ErrAccess) && s.config.Token == "" {
			break
		} else if err != nil {
			return from, err
		}
		if slices.Contains(stored.account.Tokens, txn.TokenHash(s.config.Token)) {
			return sender{from.chain, stored.account.Name}, nil
		}
		from.account = cmp.Or(from.account, stored.account.Name)
	}
	return from, nil
}

func (s *session) chainID() (id chain.Hash, err error) {
	text, err := s.Chain(s.ctx)
	if err == nil {
		err = id.UnmarshalText([]byte(text))
	}
	return id, err
}

// earlierRun finds the receipt of an earlier run with the same --nonce, if its one op does what this run would.
// It is for commands that cannot send the same content twice, because they build it from the time or the state.
func (how *submission) earlierRun(s *session, same func(txn.Op) bool) (sdk.Receipt, bool) {
	if how.nonce == "" || how.proposal != "" {
		return sdk.Receipt{}, false
	}
	var found struct {
		sdk.Receipt
		Transaction json.RawMessage
	}
	// After a failure here the run goes on, and its nonce still keeps it from applying twice.
	from, err := s.sender()
	if err != nil || s.fetchInto(&found, "/v1/transactions/"+from.id(how.nonce).String(), nil) != nil {
		return sdk.Receipt{}, false
	}
	request, err := txn.Parse(found.Transaction)
	ops := request.Transaction.Ops
	if len(ops) == 2 && ops[1].Kind == txn.SetThreshold { // submitAccountOp added it.
		ops = ops[:1]
	}
	return found.Receipt, err == nil && len(ops) == 1 && same(ops[0])
}
