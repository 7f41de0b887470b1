// Package kauri is the Go client of a Kauri ledger. It needs no cgo.
//
// A Client fails over between replicas, and retries until its context ends or, if
// that has no deadline, until its timeout. Every write has a nonce, so retries
// apply once. A write's error is ErrOutcomeUnknown if it may have committed.
// A Client believes what replicas say; package verified does not.
package kauri

import (
	"bytes"
	"cmp"
	"context"
	"crypto"
	"crypto/ed25519"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"filippo.io/age"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/files/keyfile"
	"github.com/kauri-ledger/kauri/ledger/readtoken"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/sdk/go/internal/checking"
)

// Config says where a network is, and who the client is. Only URLs is needed.
type Config struct {
	// URLs may have a path prefix. A user and password in one are sent as Basic
	// credentials, for a proxy, and leave no room for a token.
	URLs []string
	// Token is a bearer token. With one from single sign-on, a verified client also needs Account.
	Token string
	// Key signs every write as Account and, if there is no Token, makes tokens to read with.
	Account string
	Key     ed25519.PrivateKey
	// Signer stands in for Key. It is an Ed25519 or P-256 key, which may be in an HSM or a KMS. ReadSigner reads one from a file.
	// It is called once for a write or a part of a batch, twice to ask or approve in the inbox, and each half
	// hour for a read token. A plain client also sends that with a write that adds, so that the receipt has Results.
	Signer crypto.Signer
	// Chain is the id of the chain to sign for. Without it, the first replica to answer is believed.
	Chain string
	// Timeout bounds a call whose context has no deadline, and a watch's first connection. The default is 30 s.
	// The largest Duration sets no limit.
	Timeout time.Duration
	// HTTPClient must have no timeout of its own, or watches are cut.
	HTTPClient *http.Client
	// RootCAs are trusted for HTTPS in place of the system's; ReadCA reads them. An HTTPClient brings its own.
	RootCAs *x509.CertPool
	// PlainHTTP lets credentials and signed transactions go to an http:// URL that is not on loopback.
	PlainHTTP bool
	// Identities open the sealed values that are read. ReadIdentities reads them from a file.
	Identities []age.Identity
	// Recipients gives the public keys of age to seal for, by account. For any other reader the client
	// needs the validators' word, and so must come from package verified.
	Recipients map[string][]string
	// Checker is set by verified.Configure. The client then believes no replica.
	Checker checking.Checker
}

// A Client is safe for concurrent use.
type Client struct {
	link
	sealer *sealer
	// exposed is why nothing signed may be sent to the URLs, or nil.
	exposed error

	token, account string
	key            crypto.Signer
	chain          atomic.Pointer[chain.Hash]
	// signsEach is set once a replica has refused a batch under one signature, as it does before protocol 3.
	signsEach atomic.Bool

	mu        sync.Mutex
	readToken string
	renewAt   time.Time
}

// strayAt in a path is the end of a password that has a slash in it.
var strayAt = regexp.MustCompile(`[^/]@`)

// New checks the configuration. It makes no request.
func New(config Config) (*Client, error) {
	c := &Client{
		link:  link{http: config.HTTPClient, timeout: cmp.Or(config.Timeout, 30*time.Second), checker: config.Checker},
		token: strings.TrimSpace(config.Token), account: config.Account, key: config.Signer,
	}
	if config.Key != nil {
		if c.key != nil || len(config.Key) != ed25519.PrivateKeySize {
			return nil, errors.New("a Key is an Ed25519 private key, and does not go with a Signer")
		}
		c.key = config.Key
	}
	if c.key != nil {
		if _, err := txn.KeyOf(c.key.Public()); err != nil {
			return nil, err
		}
	}
	c.sealer = &sealer{Client: c, identities: config.Identities, recipients: map[string][]age.Recipient{}}
	for account, texts := range config.Recipients {
		var err error
		if c.sealer.recipients[account], err = parseRecipients(account, texts); err != nil {
			return nil, err
		}
	}
	for i, text := range config.URLs {
		// The text is not quoted, since there is no telling which part of a bad URL is a password.
		u, err := url.Parse(strings.TrimRight(text, "/"))
		if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || strings.ContainsAny(text, "?#") || strayAt.MatchString(u.EscapedPath()) {
			return nil, fmt.Errorf("URL %d is not a replica's URL, such as http://127.0.0.1:8080; any password in it must be percent-encoded", i+1)
		}
		if u.User != nil && c.token != "" {
			return nil, errors.New("a URL's password and a token both need the Authorization header; give one of them")
		}
		if err := checkEncrypted(u); err != nil && !config.PlainHTTP {
			if c.token != "" || c.key != nil || u.User != nil {
				return nil, err
			}
			c.exposed = err
		}
		c.urls = append(c.urls, u)
	}
	switch {
	case len(c.urls) == 0:
		return nil, errors.New("give at least one replica's URL")
	case c.http != nil && config.RootCAs != nil:
		return nil, errors.New("RootCAs has no effect on an HTTPClient of your own; set them in its transport")
	case c.key != nil && c.account == "":
		return nil, errors.New("signing needs an account's name")
	case strings.ContainsFunc(c.token, func(r rune) bool { return r <= ' ' || r > '~' }):
		return nil, errors.New("a token is printable ASCII with no spaces")
	}
	if config.Chain != "" {
		if c.chain.Store(new(chain.Hash)); c.chain.Load().UnmarshalText([]byte(config.Chain)) != nil {
			return nil, errors.New("a chain id is 64 hex digits")
		}
	}
	if c.http == nil {
		c.http = &http.Client{
			Transport: &http.Transport{
				Proxy: http.ProxyFromEnvironment, MaxIdleConnsPerHost: 256, IdleConnTimeout: 30 * time.Second,
				TLSClientConfig: &tls.Config{RootCAs: config.RootCAs, MinVersion: tls.VersionTLS12}, ForceAttemptHTTP2: true,
				TLSHandshakeTimeout: watchPatience, HTTP2: &http.HTTP2Config{SendPingTimeout: replicaWait, PingTimeout: watchPatience},
			},
			// A replica never redirects, and a faulty one must not send the client elsewhere.
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		}
	}
	return c, nil
}

// Close drops idle connections. The client still works afterwards.
func (c *Client) Close() { c.http.CloseIdleConnections() }

// ReadKey reads a private key as `kauri keygen --key` or `openssl genpkey -algorithm ed25519` saves it.
func ReadKey(path string) (ed25519.PrivateKey, error) { return keyfile.ReadEd25519(path) }

// ReadSigner reads an Ed25519 or P-256 private key from a PEM file.
func ReadSigner(path string) (crypto.Signer, error) { return keyfile.ReadSigner(path) }

// Chain gives the chain's id, asking a replica if the configuration has none.
func (c *Client) Chain(ctx context.Context) (string, error) {
	id, err := c.chainID(ctx)
	return id.String(), err
}

func (c *Client) chainID(ctx context.Context) (chain.Hash, error) {
	if id := c.chain.Load(); id != nil {
		return *id, nil
	}
	status, err := decode[Status](c.send(ctx, request{path: "/v1/status"}))
	if refusal, ok := errors.AsType[*Error](err); ok && refusal.Chain != "" {
		status.Chain, err = refusal.Chain, nil
	}
	var id chain.Hash
	if err = cmp.Or(err, id.UnmarshalText([]byte(status.Chain))); err == nil {
		c.chain.Store(&id)
	}
	return id, err
}

// ReadToken signs a bearer token that only reads, for a browser or a script. It lasts a day at most.
func (c *Client) ReadToken(ctx context.Context, expires time.Time) (string, error) {
	if c.key == nil {
		return "", errors.New("a self-signed token needs a key")
	}
	if time.Until(expires) > readtoken.MaxLife {
		return "", readtoken.ErrTooLong
	}
	id, err := c.chainID(ctx)
	if err != nil {
		return "", err
	}
	return readtoken.Sign(c.key, id, c.account, expires)
}

func (c *Client) bearer(ctx context.Context) (string, error) {
	if c.token != "" || c.key == nil {
		return c.token, nil
	}
	return c.selfSignedToken(ctx)
}

func (c *Client) selfSignedToken(ctx context.Context) (string, error) {
	// The request for the chain's id is made outside the lock.
	if _, err := c.chainID(ctx); err != nil {
		return "", err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	// Round(0) goes by the wall clock, which keeps running while a laptop sleeps.
	if now := time.Now().Round(0); now.After(c.renewAt) {
		token, err := c.ReadToken(ctx, now.Add(time.Hour))
		if err != nil {
			return "", err
		}
		c.readToken, c.renewAt = token, now.Add(time.Hour/2)
	}
	return c.readToken, nil
}

// mayAdd errs towards true, which costs only a token that was not needed.
func mayAdd(payload []byte) bool { return bytes.Contains(payload, []byte(`"add"`)) }

// writeToken is empty with a key, so that a replica learns no token that it does not need. The results of adds
// need one that reads, unless they are to come with a proof.
func writeToken(ctx context.Context, c *Client, writes []*write) string {
	if c.key == nil {
		return c.token
	}
	if c.checker != nil || !slices.ContainsFunc(writes, func(w *write) bool { return w.adds }) {
		return ""
	}
	token, _ := c.selfSignedToken(ctx) // The write stands without it.
	return token
}

// prepare encodes a transaction, and signs it if the client has a key. One of many is left for its batch to sign, unless it has bodies.
func (c *Client) prepare(ctx context.Context, t *Transaction, oneOfMany bool) (*write, error) {
	payload, bodies, err := c.sealer.encode(ctx, t)
	if err != nil {
		return nil, err
	}
	if t.doubt == nil {
		return nil, errNoNonce
	}
	w := &write{nonce: t.body.Nonce, transaction: t, doubt: t.doubt, adds: mayAdd(payload)}
	if c.key == nil {
		w.body = txn.AppendBodies(payload, bodies)
		return w, nil
	}
	id, err := c.chainID(ctx)
	if err != nil {
		return nil, err
	}
	if w.body, w.signer, w.unsigned = payload, c.account, true; oneOfMany && len(bodies) == 0 {
		return w, nil
	}
	return w, w.sign(id, c.key, bodies)
}

func (w *write) sign(chainID chain.Hash, key crypto.Signer, bodies [][]byte) error {
	signed := txn.Signed{Account: w.signer, Payload: w.body, Bodies: bodies}
	err := signed.SignWith(chainID, key)
	if err == nil {
		w.body, w.unsigned = signed.AppendJSON(nil), false
	}
	return err
}
