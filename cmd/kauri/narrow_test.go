package main

import (
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/server"
	"github.com/kauri-ledger/kauri/server/devnet"
)

func TestANarrowAccountFindsItsOwnReceiptsAfterPruning(t *testing.T) {
	u := newUser(t, devnet.Options{Replicas: 1, Closed: true, Configure: func(_ chain.ID, config *server.Config) { config.RetainBlocks = 2 }})
	shop := u.with("--token", u.admin().run("account", "create", "shop", "--prefix", "orders/"))
	shop.sees("only to an account that may read every key", "status")
	rows := u.file("rows.jsonl", `{"key":"orders/1","value":"imported"}`)
	shop.run("import", rows)
	shop.run("put", "orders/1", "changed", "--nonce", "first")
	for {
		if _, _, stderr := kauri(t, append([]string{"blocks", "4"}, shop.flags...)...); strings.Contains(stderr, "pruned") {
			break
		}
		shop.run("put", "orders/busy", "x")
	}
	shop.sees("committed", "receipt", "--nonce", "first")
	shop.isUnknown("transaction_not_found", "receipt", "--nonce", "never sent")
	// An import that missed the first one's receipts would use its nonces again, and write nothing.
	shop.run("import", rows)
	shop.sees("imported", "get", "orders/1")
}
