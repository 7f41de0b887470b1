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
	nonce   string
	version uint64
}

func (w *keyWrite) addFlags(cmd *cobra.Command) {
	addNonceFlag(cmd, &w.nonce)
	cmd.Flags().Uint64Var(&w.version, "if-version", 0, "fail unless the key has this `version`; 0 means absent")
}

func (w *keyWrite) begin(cmd *cobra.Command, key string) *sdk.Transaction {
	t := sdk.NewTransaction().Nonce(cmp.Or(w.nonce, newNonce()))
	if cmd.Flags().Changed("if-version") {
		t.IfVersion(key, w.version)
	}
	return t
}

func newPutCommand() *cobra.Command {
	var write keyWrite
	var parse bool
	cmd := &cobra.Command{
		Use:   "put KEY VALUE",
		Short: "Write a key",
		Long:  "Write a key. The value is stored as a string, unless --parse reads it as JSON.\nA value of - is the bytes of standard input.",
		Example: `  kauri put greeting hello
  kauri put orders/17 '{"total": 12.50}' --parse --if-version 0
  kauri put logo.png - < logo.png`,
		Args: cobra.ExactArgs(2),
	}
	write.addFlags(cmd)
	cmd.Flags().BoolVar(&parse, "parse", false, "read the value as JSON")
	return asClient(cmd, func(s *session, args []string) (err error) {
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
		return s.printReceipt(s.Submit(s.ctx, write.begin(cmd, args[0]).Put(args[0], value)))
	})
}
