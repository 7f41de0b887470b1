package transport

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"

	"github.com/quic-go/quic-go"

	"github.com/kauri-ledger/kauri/internal/chain"
)

const serverName = "kauri"

var errWrongKey = errors.New("the replica at that address has another identity key")

// credentials are what a replica shows in a handshake. The certificate only
// carries the key and what the replica runs: no authority signs it, and its dates
// mean nothing. Its random serial number tells one run of a replica from the next.
type credentials struct {
	identity    chain.Identity
	certificate tls.Certificate
	offer       offer
	// resetKey is the same after a restart, so peers drop old connections at once.
	resetKey quic.StatelessResetKey
}

func newCredentials(key ed25519.PrivateKey, speaks offer, runs Software) (*credentials, error) {
	template := &x509.Certificate{Subject: runs.subject(speaks.name(speaks.newest))}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, fmt.Errorf("making the transport's certificate: %w", err)
	}
	return &credentials{
		identity:    chain.Identity(key.Public().(ed25519.PublicKey)),
		certificate: tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key},
		offer:       speaks,
		resetKey:    quic.StatelessResetKey(chain.Sum("kauri/stateless-reset/v1", key.Seed())),
	}, nil
}

func (c *credentials) server(allowed func(chain.Identity) bool) *tls.Config {
	return &tls.Config{
		MinVersion:   tls.VersionTLS13,
		Certificates: []tls.Certificate{c.certificate},
		NextProtos:   c.offer.names(),
		ClientAuth:   tls.RequireAnyClientCert,
		// Every connection proves its key afresh.
		SessionTicketsDisabled: true,
		// VerifyConnection takes the place of a certificate authority. TLS still
		// checks that the peer holds the certificate's key.
		InsecureSkipVerify: true,
		VerifyConnection: func(state tls.ConnectionState) error {
			if identity, ok := identityOf(state); !ok || !allowed(identity) {
				return errWrongKey
			}
			return nil
		},
	}
}

func (c *credentials) client(peer chain.Identity) *tls.Config {
	config := c.server(func(identity chain.Identity) bool { return identity == peer })
	config.ServerName = serverName
	return config
}

func identityOf(state tls.ConnectionState) (chain.Identity, bool) {
	if len(state.PeerCertificates) != 1 {
		return chain.Identity{}, false
	}
	key, ok := state.PeerCertificates[0].PublicKey.(ed25519.PublicKey)
	if !ok {
		return chain.Identity{}, false
	}
	return chain.Identity(key), true
}
