package main

import (
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/ssotest"
	"github.com/kauri-ledger/kauri/server"
	"github.com/kauri-ledger/kauri/server/devnet"
)

func TestATokenFromSingleSignOnReadsWithAndWithoutProofs(t *testing.T) {
	provider := ssotest.Start(t)
	u := newUser(t, devnet.Options{Closed: true, Replicas: 1, Configure: func(_ chain.ID, config *server.Config) {
		config.OIDC.Issuer, config.OIDC.Audience, config.OIDC.Claim = provider.Issuer, provider.Audience, "email"
	}})
	u.admin().run("account", "create", "alice@example.com", "--read", "orders/")
	u.admin().run("put", "orders/1", "paid")
	// A member of many groups has a token of many kilobytes.
	claims := ssotest.Claims{"email": "alice@example.com", "email_verified": true, "groups": strings.Repeat("g", 20<<10)}
	alice := u.with("--token", provider.Token("1", claims))
	alice.sees("paid", "get", "orders/1")
	alice.isRefused("single sign-on only reads", "put", "orders/1", "void")

	checking := alice.with("--genesis", u.network.Genesis().ChainID().String(), "--timeout", "5s")
	checking.sees("paid", "get", "orders/1", "--account", "alice@example.com")
	checking.isRefused("name the account that you expect", "get", "orders/1")
	checking.isRefused("not the one that asked", "get", "orders/1", "--account", "bob@example.com")
}
