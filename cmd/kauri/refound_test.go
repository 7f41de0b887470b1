package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	sdk "github.com/kauri-ledger/kauri/sdk/go"
	"github.com/kauri-ledger/kauri/server/devnet"
	"github.com/kauri-ledger/kauri/server/folder"
)

func TestANonceFindsItsReceiptAfterRefounding(t *testing.T) {
	old := newUser(t, devnet.Options{Replicas: 1, Closed: true})
	token := old.admin().run("account", "create", "shop", "--prefix", "orders/")
	shop, rows := old.with("--token", token), old.file("rows.jsonl", `{"key":"orders/1","value":"imported"}`)
	shop.run("import", rows)
	var first sdk.Receipt
	if err := json.Unmarshal([]byte(shop.run("put", "orders/1", "changed", "--nonce", "first", "--json")), &first); err != nil {
		t.Fatal(err)
	}
	old.setDown()

	dir, backup := t.TempDir(), filepath.Join(t.TempDir(), "backup.tar")
	replica, refound := folder.Replica(dir, 0), []string{"refound", "--old-genesis", folder.Genesis(old.network.Root()), "--from", backup}
	succeed(t, "backup", "--dir", folder.Replica(old.network.Root(), 0), backup)
	succeed(t, "keygen", "--dir", replica, "--address", "127.0.0.1:9080")
	admin := folder.AdminName + "=" + strings.TrimSpace(succeed(t, "keygen", "--key", folder.AdminKey(dir)))
	succeed(t, append(refound, "--out", folder.Genesis(dir), "--admin", admin, folder.Descriptor(replica))...)
	if err := os.WriteFile(folder.Genesis(replica), must(os.ReadFile(folder.Genesis(dir))), 0o600); err != nil {
		t.Fatal(err)
	}
	succeed(t, append(refound, "--dir", replica)...)

	shop = startUser(t, dir).with("--token", token)
	for _, shop := range []user{shop, shop.with("--genesis", folder.Genesis(dir))} {
		shop.sees("committed "+first.ID, "receipt", "--nonce", "first")
		shop.isUnknown("transaction_not_found", "receipt", "--nonce", "never sent")
		shop.isRefused("kauri receipt "+first.ID, "put", "orders/1", "other", "--nonce", "first")
		shop.run("put", "orders/1", "changed")
		shop.run("import", rows)
		shop.sees("imported", "get", "orders/1")
		shop.isRefused("give a --since", "history", "orders/1")
	}
}
