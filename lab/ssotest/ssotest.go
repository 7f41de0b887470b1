// Package ssotest runs a stock OpenID Connect provider on loopback, for tests.
package ssotest

import (
	"maps"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/oauth2-proxy/mockoidc"
	"golang.org/x/oauth2"
)

// A Provider ends with its test.
type Provider struct {
	Issuer, Audience string
	// Requests counts all that have come.
	Requests atomic.Int64

	t       testing.TB
	stock   *mockoidc.MockOIDC
	instead atomic.Pointer[http.HandlerFunc]
	// mu guards the stock provider's key and sessions.
	mu sync.Mutex
}

// Start returns once the provider listens.
func Start(t testing.TB) *Provider {
	t.Helper()
	stock, err := mockoidc.NewServer(nil)
	must(t, err)
	p := &Provider{t: t, stock: stock}
	p.Replace(nil)
	must(t, stock.AddMiddleware(func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			p.Requests.Add(1)
			if instead := *p.instead.Load(); instead != nil {
				instead(w, r)
				return
			}
			p.mu.Lock()
			defer p.mu.Unlock()
			next.ServeHTTP(w, r)
		})
	}))
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	must(t, stock.Start(listener, nil))
	p.Issuer, p.Audience = stock.Issuer(), stock.ClientID
	t.Cleanup(func() { _ = stock.Server.Close() })
	return p
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Replace has a handler answer every request. Nil brings the provider back.
func (p *Provider) Replace(handler http.HandlerFunc) { p.instead.Store(&handler) }

// Down answers as the proxy of a stopped provider does.
func Down(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadGateway) }

// Hang never answers.
func Hang(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }

// Rotate withdraws the provider's key, and gives it another.
func (p *Provider) Rotate() {
	keys, err := mockoidc.RandomKeypair(2048)
	must(p.t, err)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.stock.Keypair = keys
}

// A User is one of the provider's.
type User = mockoidc.MockUser

// SignIn goes through the authorization code flow, as an application does.
func (p *Provider) SignIn(user *User) (idToken, accessToken string) {
	p.t.Helper()
	p.stock.QueueUser(user)
	app := oauth2.Config{
		ClientID: p.stock.ClientID, ClientSecret: p.stock.ClientSecret, Scopes: []string{"openid", "email", "profile"}, RedirectURL: p.stock.Addr(),
		Endpoint: oauth2.Endpoint{AuthURL: p.stock.AuthorizationEndpoint(), TokenURL: p.stock.TokenEndpoint(), AuthStyle: oauth2.AuthStyleInParams},
	}
	browser := http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	response, err := browser.Get(app.AuthCodeURL("state"))
	must(p.t, err)
	defer response.Body.Close()
	back, err := response.Location()
	must(p.t, err)
	token, err := app.Exchange(p.t.Context(), back.Query().Get("code"))
	must(p.t, err)
	return token.Extra("id_token").(string), token.AccessToken
}

// Claims are those of a token.
type Claims = jwt.MapClaims

// Claims gives good claims for a subject, with changes. A nil value removes its claim.
func (p *Provider) Claims(subject string, changes Claims) Claims {
	claims := Claims{"iss": p.Issuer, "aud": p.Audience, "sub": subject, "exp": time.Now().Add(time.Hour).Unix()}
	maps.Copy(claims, changes)
	maps.DeleteFunc(claims, func(_ string, value any) bool { return value == nil })
	return claims
}

// Token signs such claims with the provider's key.
func (p *Provider) Token(subject string, changes Claims) string {
	p.mu.Lock()
	defer p.mu.Unlock()
	token, err := p.stock.Keypair.SignJWT(p.Claims(subject, changes))
	must(p.t, err)
	return token
}
