package sso

import (
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/kauri-ledger/kauri/internal/files/loopback"
)

// DefaultClaim is the one claim that every provider keeps unique, and that no user can choose.
const DefaultClaim = "sub"

// Config holds the oidc_ settings. Without an Issuer, single sign-on is off.
type Config struct {
	Issuer, Audience string
	// An account's name is AccountPrefix and then the value of Claim.
	Claim, AccountPrefix string
	// Admins lets a token name an admin's account.
	Admins bool
	// CA is a PEM file of the authorities to trust for the provider, in place of the system's.
	CA string
}

// Check reports the first setting that makes no sense.
func (c Config) Check() error {
	if c.Issuer == "" {
		if c != (Config{}) && c != (Config{Claim: DefaultClaim}) {
			return errors.New("the oidc_ settings do nothing without oidc_issuer: set it, or remove them")
		}
		return nil
	}
	issuer, err := url.Parse(c.Issuer)
	switch {
	case err != nil || issuer.Hostname() == "" || issuer.User != nil || strings.ContainsAny(c.Issuer, "?#"):
		// The text is not quoted, since it may hold a password.
		return errors.New("oidc_issuer must be a URL such as https://login.example, with no password, query or fragment")
	case issuer.Scheme != "https" && !isPlainLoopback(issuer):
		return fmt.Errorf("oidc_issuer is %q, and must start with https:// unless it is on loopback", c.Issuer)
	case strings.HasSuffix(issuer.Path, "/.well-known/openid-configuration"):
		return errors.New("oidc_issuer is what tokens have as iss: leave out /.well-known/openid-configuration")
	case c.Audience == "":
		return errors.New("oidc_issuer needs oidc_audience, or a token for any other application would read here")
	case c.Claim == "":
		return errors.New("oidc_claim is empty: name the claim that holds the account, such as sub or email")
	}
	return nil
}

func isPlainLoopback(u *url.URL) bool { return u.Scheme == "http" && loopback.Is(u.Hostname()) }
