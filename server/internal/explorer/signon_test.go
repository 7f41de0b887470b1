//go:build browser

package explorer_test

import (
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/ssotest"
	"github.com/kauri-ledger/kauri/server"
	"github.com/kauri-ledger/kauri/server/devnet"
	"github.com/kauri-ledger/kauri/server/folder"
)

func TestSignInWithAProvidersToken(t *testing.T) {
	provider := ssotest.Start(t)
	network := devnet.ForTest(t, devnet.Options{Replicas: 1, Closed: true, Configure: func(_ chain.ID, config *server.Config) {
		config.OIDC.Issuer, config.OIDC.Audience, config.OIDC.Admins = provider.Issuer, provider.Audience, true
	}})
	if _, err := adminOf(t, network).Put(t.Context(), "orders/1", "paid"); err != nil {
		t.Fatal(err)
	}
	token, _ := provider.SignIn(&ssotest.User{Subject: folder.AdminName})

	b := openTab(t, network.URLs()[0]+"/#/keys")
	b.await("h1", "Sign in")
	b.do(chromedp.KeyEvent(token + "\r"))
	b.await("td", "orders/1")
}
