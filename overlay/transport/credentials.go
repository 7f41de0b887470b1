package transport

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/quic-go/quic-go"

	"github.com/kauri-ledger/kauri/internal/chain"
)

const serverName = "kauri"

var errWrongKey = errors.New("the replica at that address has another identity key")

// credentials are what a replica shows in a handshake. The certificate only
// carries the key and what the replica runs: no authority signs it, and its dates
// mean nothing. Its random serial number tells one run of a replica from the next.
type credentials struct {
	shown atomic.Pointer[shownKey]
	offer offer
	// resetKey is the same after a restart, so peers drop old connections at once.
	resetKey quic.StatelessResetKey
}

// A shownKey is a certificate, and the identities that it proves: its own, and then any that has vouched for it.
type shownKey struct {
	certificate tls.Certificate
	identities  []chain.Identity
}

func newCredentials(key ed25519.PrivateKey, speaks offer, runs Software) (*credentials, error) {
	c := &credentials{offer: speaks, resetKey: quic.StatelessResetKey(chain.Sum("kauri/stateless-reset/v1", key.Seed()))}
	return c, c.show(&x509.Certificate{Subject: runs.subject(speaks.name(speaks.newest))}, key, nil)
}

// show makes the certificate for a key. A former key, if there is one, signs that, and follows it with its own.
func (c *credentials) show(template *x509.Certificate, key, former ed25519.PrivateKey) error {
	keys, shown := []ed25519.PrivateKey{key}, &shownKey{certificate: tls.Certificate{PrivateKey: key}}
	if former != nil {
		keys = append(keys, former)
	}
	for _, each := range keys {
		der, err := x509.CreateCertificate(rand.Reader, template, template, each.Public(), keys[len(keys)-1])
		if err != nil {
			return fmt.Errorf("making the transport's certificate: %w", err)
		}
		shown.certificate.Certificate = append(shown.certificate.Certificate, der)
		shown.identities = append(shown.identities, chain.Identity(each.Public().(ed25519.PublicKey)))
	}
	c.shown.Store(shown)
	return nil
}

// rekey keeps the serial number, since this is the same run.
func (c *credentials) rekey(key, former ed25519.PrivateKey) error {
	last, err := x509.ParseCertificate(c.shown.Load().certificate.Certificate[0])
	if err != nil {
		return err
	}
	return c.show(&x509.Certificate{RawSubject: last.RawSubject, SerialNumber: last.SerialNumber}, key, former)
}

func (c *credentials) server(allowed func(chain.Identity) bool) *tls.Config {
	return &tls.Config{
		MinVersion:           tls.VersionTLS13,
		GetCertificate:       func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return &c.shown.Load().certificate, nil },
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &c.shown.Load().certificate, nil },
		NextProtos:           c.offer.names(),
		ClientAuth:           tls.RequireAnyClientCert,
		// Every connection proves its key afresh.
		SessionTicketsDisabled: true,
		// VerifyConnection takes the place of a certificate authority. TLS still
		// checks that the peer holds the certificate's key.
		InsecureSkipVerify: true,
		VerifyConnection: func(state tls.ConnectionState) error {
			if !slices.ContainsFunc(identitiesOf(state), allowed) {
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

// identitiesOf gives the key that a peer has shown that it holds, and then any former key that has signed that one's certificate.
// A member that changes its keys is thus let in both by peers that have seen the change commit, and by those that have not.
func identitiesOf(state tls.ConnectionState) (identities []chain.Identity) {
	if len(state.PeerCertificates) > 2 {
		return nil
	}
	for i, certificate := range state.PeerCertificates {
		key, ok := certificate.PublicKey.(ed25519.PublicKey)
		if own := state.PeerCertificates[0]; !ok || i > 0 && !ed25519.Verify(key, own.RawTBSCertificate, own.Signature) {
			return nil
		}
		identities = append(identities, chain.Identity(key))
	}
	return identities
}
