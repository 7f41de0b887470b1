// Package sso checks the tokens of an OpenID Connect provider, and says which account each names.
//
// Tokens are checked against keys in memory, which one goroutine fetches at a bounded pace.
// So neither a provider that hangs nor a flood of false tokens costs more than that goroutine.
package sso

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
)

// maxTokenBytes leaves room for the hundreds of groups that some providers list.
const maxTokenBytes = 32 << 10

// algorithms all have public keys. With a shared secret, whoever can check a token can also make one.
var algorithms = []jose.SignatureAlgorithm{
	jose.RS256, jose.RS384, jose.RS512, jose.PS256, jose.PS384, jose.PS512, jose.ES256, jose.ES384, jose.ES512, jose.EdDSA,
}

// ErrUnavailable means that the token may be good, but that its key could not be fetched.
var ErrUnavailable = errors.New("this replica could not get the token's key from the sign-on provider; try again shortly, or try another")

var errSignature = errors.New("the token's signature is not the sign-on provider's")

// An Identity is what a good token says. The caller looks the account up in the ledger.
type Identity struct {
	Account string
	Expires time.Time
	// MayBeAdmin is set if the operator lets the provider name an admin.
	MayBeAdmin bool
}

// CheckExpiry is for a request that may outlast its token.
func (i Identity) CheckExpiry() error {
	if time.Now().After(i.Expires) {
		return fmt.Errorf("the token expired at %s; sign in again", i.Expires.UTC().Format(time.RFC3339))
	}
	return nil
}

// A Provider is safe for concurrent use.
type Provider struct {
	config Config
	rules  oidc.Config
	keys   *keyCache
}

// New makes no request. The Provider accepts no token until Run has fetched its keys.
func New(config Config, log *slog.Logger) (*Provider, error) {
	client, err := newClient(config)
	if err != nil {
		return nil, err
	}
	p := &Provider{config: config, rules: oidc.Config{ClientID: config.Audience}, keys: newKeyCache(config.Issuer, client, log)}
	for _, algorithm := range algorithms {
		p.rules.SupportedSigningAlgs = append(p.rules.SupportedSigningAlgs, string(algorithm))
	}
	return p, nil
}

// Run keeps the provider's keys up to date until ctx ends.
func (p *Provider) Run(ctx context.Context) { p.keys.run(ctx) }

// IsJWT goes by a token's shape alone.
func IsJWT(token string) bool { return strings.Count(token, ".") == 2 }

// Verify may wait a few seconds for a key that is new. Its errors are for the token's
// bearer, and quote nothing of the token but its expiry.
func (p *Provider) Verify(ctx context.Context, token string) (Identity, error) {
	if len(token) > maxTokenBytes {
		return Identity{}, fmt.Errorf("the token is over %d bytes; have the provider put fewer claims in it", maxTokenBytes)
	}
	var claimed jwt.Claims
	parsed, err := jwt.ParseSigned(token, algorithms)
	if err != nil || parsed.UnsafeClaimsWithoutVerification(&claimed) != nil {
		return Identity{}, errors.New("the token is not a JWT that is signed with a public key, as by RS256 or ES256")
	}
	if err := p.checkClaims(&claimed); err != nil {
		return Identity{}, err
	}
	keyID, known := parsed.Headers[0].KeyID, p.keys.current()
	keys := known.named(keyID)
	if verified, err := p.verify(ctx, token, keys); err == nil {
		return p.identityOf(verified, claimed.Expiry.Time())
	}
	// The token would be good with another key, so the provider may have changed its keys.
	p.keys.askForFetch()
	if keyID != "" && len(keys) > 0 {
		return Identity{}, errSignature
	}
	if known = p.keys.awaitNext(ctx, known); known == nil {
		return Identity{}, ErrUnavailable
	}
	verified, err := p.verify(ctx, token, known.named(keyID))
	if err != nil {
		return Identity{}, errSignature
	}
	return p.identityOf(verified, claimed.Expiry.Time())
}

// verify alone accepts a token. It checks the signature, the issuer, the audience and the times.
func (p *Provider) verify(ctx context.Context, token string, keys []crypto.PublicKey) (*oidc.IDToken, error) {
	return oidc.NewVerifier(p.config.Issuer, &oidc.StaticKeySet{PublicKeys: keys}, &p.rules).Verify(ctx, token)
}

// checkClaims finds what no key could mend. It goes by the claims' exact names, whereas go-oidc
// ignores their case, and so would take another application's own claim "AUD" for the audience.
func (p *Provider) checkClaims(claimed *jwt.Claims) error {
	const clockLead = 5 * time.Minute // The library allows the provider's clock this much.
	switch {
	case claimed.Issuer != p.config.Issuer:
		return errors.New("the token is from another issuer than this replica's oidc_issuer")
	case !claimed.Audience.Contains(p.config.Audience):
		return errors.New("the token is for another audience than this replica's oidc_audience")
	case claimed.Expiry == nil:
		return errors.New("the token has no expiry")
	case time.Until(claimed.NotBefore.Time()) > clockLead:
		return errors.New("the token is not valid yet")
	}
	return Identity{Expires: claimed.Expiry.Time()}.CheckExpiry()
}

func (p *Provider) identityOf(token *oidc.IDToken, expires time.Time) (Identity, error) {
	var claims map[string]any
	if token.Claims(&claims) != nil {
		return Identity{}, errors.New("the token's claims cannot be read")
	}
	// A logout token has the issuer, audience and subject of an ID token. Only this claim is sure to tell it apart.
	if _, isEvent := claims["events"].(map[string]any); isEvent {
		return Identity{}, errors.New("the token reports an event, such as a logout, and is not a sign-in")
	}
	name, _ := claims[p.config.Claim].(string)
	if name == "" {
		return Identity{}, fmt.Errorf("the token has no text in the claim %q, which names its account", p.config.Claim)
	}
	// Many providers let a user type any address. Some send the flag as a string.
	if verified := claims["email_verified"]; p.config.Claim == "email" && verified != true && verified != "true" {
		return Identity{}, errors.New("the provider has not verified the token's email address: email_verified is not true")
	}
	return Identity{Account: p.config.AccountPrefix + name, Expires: expires, MayBeAdmin: p.config.Admins}, nil
}
