package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/internal/files/textfile"
	"github.com/kauri-ledger/kauri/ledger/txn"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

// keyWrite holds the flags of commands that write one key.
type keyWrite struct {
	nonce, memo string
	version     uint64
}

func (w *keyWrite) addFlags(cmd *cobra.Command) {
	addNonceFlag(cmd, &w.nonce)
	addMemoFlag(cmd, &w.memo)
	cmd.Flags().Uint64Var(&w.version, "if-version", 0, "fail unless the key has this `version`; 0 means absent")
}

func addMemoFlag(cmd *cobra.Command, memo *string) {
	cmd.Flags().StringVar(memo, "memo", "", "up to 256 bytes of `text`, for whoever may read a key that this writes")
}

func (w *keyWrite) begin(cmd *cobra.Command, key string) *sdk.Transaction {
	t := sdk.NewTransaction().Nonce(cmp.Or(w.nonce, newNonce())).Memo(w.memo)
	if cmd.Flags().Changed("if-version") {
		t.IfVersion(key, w.version)
	}
	return t
}

func newPutCommand() *cobra.Command {
	var write keyWrite
	var parse bool
	var clear, proposal string
	var signers []string
	cmd := &cobra.Command{
		Use:   "put KEY VALUE",
		Short: "Write a key",
		Long: "Write a key. The value is stored as a string, unless --parse reads it as JSON.\nA value of - is the bytes of standard input.\n" +
			"With --seal-for, only those accounts can open the value, and it can be erased. Give a secret\nas -, since other users of this machine can see a command line.",
		Example: `  kauri put greeting hello
  kauri put orders/17 '{"total": 12.50}' --parse --if-version 0
  kauri put logo.png - < logo.png
  kauri put deals/17 4217.50 --seal-for alder,birch --clear '{"state": "placed"}' --genesis genesis.json`,
		Args: cobra.ExactArgs(2),
	}
	write.addFlags(cmd)
	cmd.Flags().BoolVar(&parse, "parse", false, "read the value as JSON")
	addSealForFlag(cmd)
	cmd.Flags().StringVar(&clear, "clear", "", "with --seal-for, `JSON` to store beside the sealed value, for rules and for whoever may read the key")
	addProposeFlag(cmd, &proposal)
	addSignerFlag(cmd, &signers)
	return asClient(cmd, func(s *session, args []string) (err error) {
		if len(signers) > 0 && proposal == "" {
			return errSignerWithoutProposal
		}
		readers := readersOf(cmd)
		if clear != "" && readers == nil {
			return usagef("--clear needs --seal-for, without which the whole value is in the clear")
		}
		if _, err := txn.ParseValue([]byte(cmp.Or(clear, "null"))); err != nil {
			return usagef("--clear: %v", err)
		}
		data := []byte(args[1])
		if args[1] == "-" {
			if data, err = io.ReadAll(io.LimitReader(cmd.InOrStdin(), txn.MaxBatchBytes)); err != nil {
				return err
			}
		}
		var value any = data
		if parse {
			if data, err = textfile.DecodeJSON(data); err == nil {
				_, err = txn.ParseValue(data)
			}
			if value = json.RawMessage(data); err != nil {
				return fmt.Errorf("the value: %w", err)
			}
		} else if len(data) > txn.MaxValueBytes {
			return fmt.Errorf("a value is at most %d bytes", txn.MaxValueBytes)
		}
		if readers != nil {
			if receipt, found := earlierSealing(s, write.nonce, args[0]); found {
				return s.printReceipt(receipt, failureOf(receipt))
			}
			value = sdk.Sealed{Value: value, Readers: readers, Clear: json.RawMessage(cmp.Or(clear, "null"))}
		}
		t := write.begin(cmd, args[0]).Put(args[0], value).Signers(signers...)
		if proposal != "" {
			return propose(s, t.Nonce(cmp.Or(write.nonce, txn.NewNonce())), proposal)
		}
		return s.printReceipt(s.Submit(s.ctx, t))
	})
}

// propose seals what an SDK's transaction has to seal, and saves it for others to approve.
func propose(s *session, t *sdk.Transaction, path string) error {
	if err := s.Seal(s.ctx, t); err != nil {
		return err
	}
	text, err := t.MarshalJSON()
	if err != nil {
		return err
	}
	request, err := txn.Parse(text)
	if err != nil {
		return err
	}
	return (&submission{proposal: path, bodies: request.Bodies}).submitAndPrint(s, request.Transaction)
}
