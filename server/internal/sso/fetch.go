package sso

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/go-jose/go-jose/v4"

	"github.com/kauri-ledger/kauri/internal/files/textfile"
)

const maxReplyBytes = 1 << 20

// errNoKeys is an answer, not an outage: the provider has withdrawn every key that it had.
var errNoKeys = errors.New("the provider lists no public key for signatures")

// fetchKeys repeats discovery each time, since a provider may move its keys.
func fetchKeys(ctx context.Context, client *http.Client, issuer string) ([]jose.JSONWebKey, error) {
	provider, err := oidc.NewProvider(oidc.ClientContext(ctx, client), issuer)
	if err != nil {
		return nil, err
	}
	var discovered struct {
		URL string `json:"jwks_uri"`
	}
	if provider.Claims(&discovered) != nil || discovered.URL == "" {
		return nil, errors.New("the provider's configuration has no jwks_uri")
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, discovered.URL, nil)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Cache-Control", "no-cache")
	response, err := client.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s answered %s", discovered.URL, response.Status)
	}
	var listed struct{ Keys []json.RawMessage }
	if err := json.NewDecoder(response.Body).Decode(&listed); err != nil || listed.Keys == nil {
		return nil, errors.Join(fmt.Errorf("%s is not a set of keys", discovered.URL), err)
	}
	return signingKeys(listed.Keys)
}

// signingKeys passes over a key of a kind that it does not know, so that one such does not spoil the rest.
func signingKeys(listed []json.RawMessage) (keys []jose.JSONWebKey, err error) {
	for _, text := range listed {
		var key jose.JSONWebKey
		if key.UnmarshalJSON(text) == nil && key.IsPublic() && (key.Use == "" || key.Use == "sig") {
			keys = append(keys, key)
		}
	}
	if keys == nil {
		return nil, errNoKeys
	}
	return keys, nil
}

func newClient(config Config) (*http.Client, error) {
	issuer, err := url.Parse(config.Issuer)
	if err != nil {
		return nil, err
	}
	secure := &tls.Config{MinVersion: tls.VersionTLS12}
	if config.CA != "" {
		text, err := textfile.ReadFile(config.CA)
		if err != nil {
			return nil, fmt.Errorf("oidc_ca: %w", err)
		}
		if secure.RootCAs = x509.NewCertPool(); !secure.RootCAs.AppendCertsFromPEM(text) {
			return nil, fmt.Errorf("oidc_ca: %s holds no PEM certificate", config.CA)
		}
	}
	// Fetches are minutes apart, and a kept connection that has died meanwhile would cost one of them.
	transport := &http.Transport{
		Proxy: http.ProxyFromEnvironment, TLSClientConfig: secure, TLSHandshakeTimeout: defaultPace.timeout,
		DisableKeepAlives: true, MaxResponseHeaderBytes: 64 << 10,
	}
	return &http.Client{Transport: guardedTransport{transport, isPlainLoopback(issuer)}}, nil
}

// A guardedTransport holds redirects and jwks_uri to the issuer's own standard, since whoever can change
// the keys on their way can read as anyone. It also bounds replies, which the library reads whole.
type guardedTransport struct {
	next          http.RoundTripper
	plainLoopback bool
}

func (t guardedTransport) RoundTrip(request *http.Request) (*http.Response, error) {
	allowed := request.URL.Scheme == "https" || t.plainLoopback && isPlainLoopback(request.URL)
	if !allowed {
		return nil, errors.New("the provider's keys must come over HTTPS")
	}
	response, err := t.next.RoundTrip(request)
	if err == nil {
		response.Body = http.MaxBytesReader(nil, response.Body, maxReplyBytes)
	}
	return response, err
}
