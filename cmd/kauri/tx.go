package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/ledger/txn"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

func newTxCommand() *cobra.Command {
	var how submission
	var signers []string
	var dryRun bool
	var memo string
	cmd := &cobra.Command{
		Use:   "tx FILE",
		Short: "Submit a transaction from a JSON file",
		Long: `Submit a transaction from a JSON file, or from standard input for -. With --key it
is signed. The file may also be a batch, or a proposal that others have approved.
In a batch, a transaction with no nonce of its own gets --nonce, a slash and its index.
Its "expires" may be any time that 'kauri get --at' takes.

A dry run sends no signature that could be ordered. For a proposal that others have
signed, it needs the credential of an account that may read every key.`,
		Example: `  echo '{"ops": [{"op": "add", "key": "visits", "amount": 1}]}' | kauri tx -
  kauri tx order.json --key shop.key --dry-run
  kauri tx swap.json --key alder.key --signer birch --propose swap.proposal`,
		Args: cobra.ExactArgs(1),
	}
	how.addFlags(cmd, true)
	addSignerFlag(cmd, &signers)
	addMemoFlag(cmd, &memo)
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "print the outcome that it would have now, and order nothing")
	cmd.MarkFlagsMutuallyExclusive("dry-run", "propose")
	cmd.MarkFlagsMutuallyExclusive("dry-run", "ask")
	cmd.MarkFlagsMutuallyExclusive("dry-run", "force")
	return asClient(cmd, func(s *session, args []string) error {
		if len(signers) > 0 && how.proposal == "" {
			return errSignerWithoutProposal
		}
		text, err := s.readText(args[0])
		if err != nil {
			return err
		}
		if txn.CheckFields(text, []string{"transactions"}) == nil && how.proposal == "" {
			if dryRun || memo != "" {
				return usagef("--dry-run and --memo take one transaction, not a batch")
			}
			return s.submitBatch(args[0], text, how.nonce)
		}
		request, err := typedTransactions.Parse(text)
		if err != nil {
			return fmt.Errorf("%s: %w", args[0], err)
		}
		request.Transaction.Nonce = cmp.Or(request.Transaction.Nonce, how.nonce)
		if request.Signed == nil {
			request.Transaction.Memo = cmp.Or(request.Transaction.Memo, memo)
		}
		switch {
		case memo != "" && memo != request.Transaction.Memo:
			return usagef("%s is signed already, or has another memo than --memo", args[0])
		case how.nonce != "" && how.nonce != request.Transaction.Nonce:
			return usagef("%s has another nonce than --nonce; give one of them", args[0])
		case dryRun:
			return s.printReceipt(s.dryRun(request))
		case request.Signed == nil:
			t := request.Transaction
			how.bodies = request.Bodies
			for _, signer := range signers {
				if !slices.Contains(t.Signers, signer) {
					t.Signers = append(t.Signers, signer)
				}
			}
			return how.submitAndPrint(s, t)
		case how.proposal != "":
			return usagef("%s is signed already; 'kauri approve' adds a signature", args[0])
		}
		s.warnOfMembers(request.Transaction)
		return s.printReceipt(s.SubmitJSON(s.ctx, request.Signed.AppendJSON(nil), how.force))
	})
}

func (s *session) dryRun(request txn.Request) (sdk.Receipt, error) {
	if request.Signed != nil {
		p := new(sdk.Proposal)
		if err := p.UnmarshalJSON(request.Signed.AppendJSON(nil)); err != nil {
			return sdk.Receipt{}, err
		}
		return s.DryRunProposal(s.ctx, p)
	}
	t := new(sdk.Transaction)
	if err := t.UnmarshalJSON(txn.AppendBodies(request.Transaction.AppendJSON(nil), request.Bodies)); err != nil {
		return sdk.Receipt{}, err
	}
	return s.DryRun(s.ctx, t)
}

// submitBatch derives the nonces that the file lacks from one, so that --nonce can repeat them all.
func (s *session) submitBatch(path string, text []byte, nonce string) error {
	nonce = cmp.Or(nonce, newNonce())
	requests, err := typedTransactions.ParseBatch(text)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	transactions := make([]*sdk.Transaction, len(requests))
	for i, request := range requests {
		transactions[i] = new(sdk.Transaction)
		if request.Err != nil {
			err = request.Err
		} else if request.Signed != nil {
			err = errors.New("it is signed already; submit it from a file of its own")
		} else {
			request.Transaction.Nonce = cmp.Or(request.Transaction.Nonce, fmt.Sprintf("%s/%d", nonce, i))
			err = transactions[i].UnmarshalJSON(txn.AppendBodies(request.Transaction.AppendJSON(nil), request.Bodies))
		}
		if err != nil {
			return fmt.Errorf("%s: transactions[%d]: %w", path, i, err)
		}
	}
	receipts, err := s.Batch(s.ctx, transactions)
	s.noteUnprinted(printRows(s.printer, rowsOf(receipts), 0, "VERSION\tOUTCOME\tID", receiptCells))
	if i := slices.IndexFunc(receipts, func(r sdk.Receipt) bool { return r.State == sdk.Pending }); i >= 0 {
		return settleWith(cmp.Or(err, fmt.Errorf("transactions[%d] is pending, so it may have committed", i)), nonce, "")
	}
	// A rejection matters more than a failure, since it does not settle an earlier run.
	for _, state := range []sdk.State{sdk.Rejected, sdk.Failed} {
		if i := slices.IndexFunc(receipts, func(r sdk.Receipt) bool { return r.State == state }); i >= 0 {
			r := receipts[i]
			return fmt.Errorf("not all committed: transactions[%d] is %s: %w", i, state, cmp.Or(failureOf(r), errors.New(r.Detail)))
		}
	}
	return err
}

func receiptCells(r sdk.Receipt) string {
	return fmt.Sprintf("%d\t%s\t%s", r.Version, shown(cmp.Or(r.Code, string(r.State))), shown(r.ID))
}
