package sso

import (
	"bytes"
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/golang-jwt/jwt/v5"
	"github.com/oauth2-proxy/mockoidc"

	"github.com/kauri-ledger/kauri/lab/ssotest"
)

// quick fetches only when a token asks.
var quick = pace{pause: 20 * time.Millisecond, refresh: time.Hour, retry: time.Hour, timeout: time.Minute, wait: time.Minute}

func configFor(stock *ssotest.Provider) Config {
	return Config{Issuer: stock.Issuer, Audience: stock.Audience, Claim: DefaultClaim}
}

func run(t *testing.T, config Config, pace pace) *Provider {
	t.Helper()
	p, err := New(config, slog.New(slog.NewTextHandler(t.Output(), nil)))
	if err = errors.Join(err, config.Check()); err != nil {
		t.Fatal(err)
	}
	p.keys.pace = pace
	var running sync.WaitGroup
	running.Go(func() { p.Run(t.Context()) })
	t.Cleanup(running.Wait)
	return p
}

func accepts(t *testing.T, p *Provider, token, account string) {
	t.Helper()
	if got, err := p.Verify(t.Context(), token); err != nil || got.Account != account {
		t.Errorf("got %+v, %v; want %s", got, err, account)
	}
}

func refuses(t *testing.T, p *Provider, token, why string) {
	t.Helper()
	if got, err := p.Verify(t.Context(), token); err == nil || !strings.Contains(err.Error(), why) {
		t.Errorf("got %+v, %v; want %q", got, err, why)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(10 * time.Second); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("it never came to pass that %s", what)
		}
	}
}

// forge signs good claims in some other way than the provider's.
func forge(t *testing.T, stock *ssotest.Provider, method jwt.SigningMethod, key any, keyID string) string {
	t.Helper()
	token := jwt.NewWithClaims(method, stock.Claims("alice", nil))
	if keyID != "" {
		token.Header["kid"] = keyID
	}
	text, err := token.SignedString(key)
	if err != nil {
		t.Fatal(err)
	}
	return text
}

func TestOnlyTheProvidersOwnLiveTokensForThisAudienceCount(t *testing.T) {
	stock := ssotest.Start(t)
	p := run(t, configFor(stock), quick)
	idToken, accessToken := stock.SignIn(&ssotest.User{Subject: "bank/alice"})
	accepts(t, p, idToken, "bank/alice")
	accepts(t, p, accessToken, "bank/alice")
	accepts(t, p, stock.Token("alice", ssotest.Claims{"aud": []string{"other", stock.Audience}}), "alice")
	// An access token's azp is whichever client asked for it.
	accepts(t, p, stock.Token("alice", ssotest.Claims{"azp": "other"}), "alice")
	accepts(t, p, stock.Token("alice", ssotest.Claims{"nbf": time.Now().Add(4 * time.Minute).Unix()}), "alice")

	for why, changes := range map[string]ssotest.Claims{
		"expired at":       {"exp": time.Now().Add(-2 * time.Second).Unix()},
		"no expiry":        {"exp": nil},
		"not valid yet":    {"nbf": time.Now().Add(time.Hour / 2).Unix()},
		"another audience": {"aud": "other"},
		"oidc_audience":    {"aud": nil},
		"another issuer":   {"iss": stock.Issuer + "/other"},
		"no text in":       {"sub": nil},
		"not a sign-in":    {"events": map[string]any{"http://schemas.openid.net/event/backchannel-logout": struct{}{}}},
		"fewer claims":     {"groups": strings.Repeat("g", maxTokenBytes)},
	} {
		refuses(t, p, stock.Token("alice", changes), why)
	}

	own, _ := mockoidc.DefaultKeypair()
	keyID, _ := own.KeyID()
	other, _ := mockoidc.RandomKeypair(2048)
	accepts(t, p, forge(t, stock, jwt.SigningMethodRS256, own.PrivateKey, ""), "alice")
	for _, id := range []string{keyID, "unknown", ""} {
		refuses(t, p, forge(t, stock, jwt.SigningMethodRS256, other.PrivateKey, id), "signature")
	}
	refuses(t, p, forge(t, stock, jwt.SigningMethodNone, jwt.UnsafeAllowNoneSignatureType, keyID), "public key")
	refuses(t, p, forge(t, stock, jwt.SigningMethodHS256, own.PublicKey.N.Bytes(), keyID), "public key")
	refuses(t, p, "a.b.c", "not a JWT")
}

func TestAClaimInCapitalsDoesNotStandForAStandardOne(t *testing.T) {
	stock := ssotest.Start(t)
	p := run(t, configFor(stock), quick)
	accepts(t, p, stock.Token("alice", nil), "alice")
	later := time.Now().Add(time.Hour).Unix()
	refuses(t, p, stock.Token("alice", ssotest.Claims{"aud": nil, "AUD": stock.Audience}), "another audience")
	refuses(t, p, stock.Token("alice", ssotest.Claims{"iss": nil, "ISS": stock.Issuer}), "another issuer")
	refuses(t, p, stock.Token("alice", ssotest.Claims{"exp": nil, "EXP": later}), "no expiry")
}

func TestEachKindOfPublicKeyWorks(t *testing.T) {
	stock := ssotest.Start(t)
	p, errNew := New(configFor(stock), nil)
	own, errRSA := mockoidc.DefaultKeypair()
	curved, errCurved := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	_, edwards, errEdwards := ed25519.GenerateKey(nil)
	if err := errors.Join(errNew, errRSA, errCurved, errEdwards); err != nil {
		t.Fatal(err)
	}
	for method, key := range map[jwt.SigningMethod]crypto.Signer{jwt.SigningMethodPS256: own.PrivateKey, jwt.SigningMethodES256: curved, jwt.SigningMethodEdDSA: edwards} {
		listed, errListed := jose.JSONWebKey{Key: key.Public(), KeyID: "only"}.MarshalJSON()
		keys, err := signingKeys([]json.RawMessage{listed})
		if err := errors.Join(errListed, err); err != nil {
			t.Fatal(err)
		}
		p.keys.publish(keys, false)
		accepts(t, p, forge(t, stock, method, key, "only"), "alice")
	}
}

func TestAnAddressCountsOnlyIfItIsVerified(t *testing.T) {
	stock := ssotest.Start(t)
	config := configFor(stock)
	config.Claim, config.AccountPrefix = "email", "bank/"
	p := run(t, config, quick)
	for _, verified := range []any{true, "true"} {
		accepts(t, p, stock.Token("1", ssotest.Claims{"email": "a@b.example", "email_verified": verified}), "bank/a@b.example")
	}
	for _, verified := range []any{false, "false", nil, 1, []bool{true}} {
		refuses(t, p, stock.Token("1", ssotest.Claims{"email": "a@b.example", "email_verified": verified}), "email_verified")
	}
	refuses(t, p, stock.Token("1", ssotest.Claims{"email": []string{"a@b.example"}, "email_verified": true}), "no text in")
}

func TestANewKeyWorksAtOnce(t *testing.T) {
	stock := ssotest.Start(t)
	p, old := run(t, configFor(stock), quick), stock.Token("alice", nil)
	accepts(t, p, old, "alice")
	stock.Rotate()
	accepts(t, p, stock.Token("alice", nil), "alice")
	refuses(t, p, old, "signature")
}

func TestAWithdrawnKeyIsDroppedThoughNoTokenAsks(t *testing.T) {
	stock, often := ssotest.Start(t), quick
	often.refresh = 0
	p, old := run(t, configFor(stock), often), stock.Token("alice", nil)
	accepts(t, p, old, "alice")
	stock.Rotate()
	eventually(t, "the old key is refused", func() bool {
		_, err := p.Verify(t.Context(), old)
		return errors.Is(err, errSignature)
	})
}

func TestAnOutageCostsOnlyTheKeysThatAreNotYetKnown(t *testing.T) {
	for name, outage := range map[string]http.HandlerFunc{"down": ssotest.Down, "hanging": ssotest.Hang} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			stock, impatient := ssotest.Start(t), quick
			impatient.timeout, impatient.retry, impatient.refresh = 500*time.Millisecond, 0, 0
			stock.Replace(outage)
			p, token := run(t, configFor(stock), impatient), stock.Token("alice", nil)
			refuses(t, p, token, ErrUnavailable.Error())
			refuses(t, p, stock.Token("alice", ssotest.Claims{"aud": "other"}), "another audience")

			stock.Replace(nil)
			eventually(t, "the keys are fetched", func() bool { return !p.keys.current().failed })
			accepts(t, p, token, "alice")

			stock.Replace(outage)
			eventually(t, "a fetch fails", func() bool { return p.keys.current().failed })
			accepts(t, p, token, "alice")
		})
	}
}

func TestFalseTokensDoNotHurryTheFetches(t *testing.T) {
	stock, slow := ssotest.Start(t), quick
	slow.pause, slow.wait = time.Hour, time.Millisecond
	p := run(t, configFor(stock), slow)
	eventually(t, "the keys are fetched", func() bool { return p.keys.current().keys != nil })
	own, _ := mockoidc.DefaultKeypair()
	for i := range 50 {
		refuses(t, p, forge(t, stock, jwt.SigningMethodRS256, own.PrivateKey, fmt.Sprint(i)), "")
	}
	if got := stock.Requests.Load(); got != 2 {
		t.Errorf("the provider got %d requests, where one fetch makes 2", got)
	}
}

func TestFewRequestsWaitForAProviderThatHangs(t *testing.T) {
	stock := ssotest.Start(t)
	stock.Replace(ssotest.Hang)
	p, token := run(t, configFor(stock), quick), stock.Token("alice", nil)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	const surplus = 20
	answers := make(chan error, maxWaiting+surplus)
	for range cap(answers) {
		go func() {
			_, err := p.Verify(ctx, token)
			answers <- err
		}()
	}
	eventually(t, "the surplus is turned away", func() bool { return len(answers) == surplus })
	cancel()
	eventually(t, "those who left stop waiting", func() bool { return len(answers) == cap(answers) })
}

func TestKeysComeOnlyOverTrustedHTTPSAndInBoundedReplies(t *testing.T) {
	stock := ssotest.Start(t)
	own, _ := mockoidc.DefaultKeypair()
	keys, _ := own.JWKS()
	plainKeys := strings.TrimSuffix(stock.Issuer, mockoidc.IssuerBase) + mockoidc.JWKSEndpoint
	site := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		realm, rest, _ := strings.Cut(r.URL.Path[1:], "/")
		issuer := "https://" + r.Host + "/" + realm
		switch {
		case realm == "plain":
			fmt.Fprintf(w, `{"issuer":%q,"jwks_uri":%q}`, issuer, plainKeys)
		case realm == "misnamed":
			fmt.Fprintf(w, `{"issuer":%q,"jwks_uri":%q}`, issuer+"/other", "https://"+r.Host+"/good/keys")
		case rest != "keys":
			fmt.Fprintf(w, `{"issuer":%q,"jwks_uri":%q}`, issuer, issuer+"/keys")
		case realm == "redirected":
			http.Redirect(w, r, plainKeys, http.StatusFound)
		case realm == "huge":
			fmt.Fprint(w, strings.Repeat(" ", maxReplyBytes), string(keys))
		case realm == "encrypting":
			_, _ = w.Write(bytes.Replace(keys, []byte(`"sig"`), []byte(`"enc"`), 1))
		default:
			_, _ = w.Write(bytes.Replace(keys, []byte("["), []byte(`[{"kty":"future"},`), 1))
		}
	}))
	t.Cleanup(site.Close)
	ca := filepath.Join(t.TempDir(), "ca.pem")
	if err := os.WriteFile(ca, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: site.Certificate().Raw}), 0o600); err != nil {
		t.Fatal(err)
	}
	at := func(realm, ca string) (*Provider, string) {
		config := Config{Issuer: site.URL + "/" + realm, Audience: stock.Audience, Claim: DefaultClaim, CA: ca}
		return run(t, config, quick), stock.Token("alice", ssotest.Claims{"iss": config.Issuer})
	}
	p, token := at("good", ca)
	accepts(t, p, token, "alice")
	for realm, ca := range map[string]string{"untrusted": "", "plain": ca, "misnamed": ca, "redirected": ca, "huge": ca, "encrypting": ca} {
		p, token := at(realm, ca)
		if _, err := p.Verify(t.Context(), token); !errors.Is(err, ErrUnavailable) {
			t.Errorf("%s: got %v", realm, err)
		}
	}
	if _, err := New(Config{Issuer: site.URL, CA: ca + ".missing"}, nil); err == nil || !strings.Contains(err.Error(), "oidc_ca") {
		t.Errorf("a missing file gave %v", err)
	}
}
