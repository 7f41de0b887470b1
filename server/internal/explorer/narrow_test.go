//go:build browser

package explorer_test

import (
	"crypto/ed25519"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/kauri-ledger/kauri/ledger/readtoken"
	"github.com/kauri-ledger/kauri/ledger/txn"
	kauri "github.com/kauri-ledger/kauri/sdk/go"
	"github.com/kauri-ledger/kauri/server/devnet"
	"github.com/kauri-ledger/kauri/server/folder"
)

func TestANarrowAccountSeesItsOwnPart(t *testing.T) {
	network := devnet.ForTest(t, devnet.Options{Replicas: 1, Closed: true})
	admin, chainID, key := adminOf(t, network), network.Genesis().ChainID(), ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	signed := txn.Signed{Account: folder.AdminName, Payload: fmt.Appendf(nil,
		`{"nonce":"shop","ops":[{"op":"put_account","account":{"name":"shop","keys":["%x"],"read":["public/"]}}]}`, key.Public())}
	signed.Sign(chainID, network.AdminKey())
	if _, err := admin.SubmitJSON(t.Context(), signed.AppendJSON(nil), false); err != nil {
		t.Fatal(err)
	}
	mixed, err := admin.Submit(t.Context(), kauri.NewTransaction().Put("public/price", "low").Put("balance/birch", "4217.35"))
	if err != nil {
		t.Fatal(err)
	}
	token, err := readtoken.Sign(key, chainID, "shop", time.Now().Add(time.Hour))
	if err != nil {
		t.Fatal(err)
	}

	b := openTab(t, network.URLs()[0]+"/#/keys")
	b.await("h1", "Sign in")
	b.do(chromedp.KeyEvent(token + "\r"))
	for _, page := range [][2]string{
		{"#/keys", "public/price"},
		{"#/key?key=public/price", "admin"},
		{"#/", "Throughput"},
		{"#/blocks", "Hash"},
		{fmt.Sprint("#/block?at=", mixed.Height), "1 that you may not see"},
		{"#/transaction?id=" + mixed.ID, "no such transaction"},
	} {
		b.visit(page[0])
		if b.await("main", page[1]); strings.Contains(b.eval("document.body.innerText"), "birch") {
			t.Errorf("%s shows a key that the account may not read", page[0])
		}
	}
}
