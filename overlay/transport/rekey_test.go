package transport

import (
	"bytes"
	"crypto/ed25519"
	"crypto/tls"
	"crypto/x509"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain"
)

func keyOf(seed byte) (ed25519.PrivateKey, chain.Identity) {
	key := ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, ed25519.SeedSize))
	return key, chain.Identity(key[ed25519.SeedSize:])
}

func TestAKeyThatTheFormerOneVouchesForIsLetInAsEither(t *testing.T) {
	a, b := newPair(t)
	next, identity := keyOf(9)
	a.start(t, b.Peer)
	if err := a.Rekey(next, a.config.Key); err != nil {
		t.Fatal(err)
	}
	b.start(t, a.Peer)
	eventually(t, "the former key is let in", func() bool { return b.Link(a.ID).Up })

	const leaver = 7
	b.SetPeers([]Peer{{ID: a.ID, Identity: identity}, {ID: leaver, Identity: a.Identity}})
	eventually(t, "the next key is let in", func() bool { return b.Link(a.ID).Up })
	if b.Link(leaver).Up || b.Duplicates(a.ID) > 0 {
		t.Error("it was taken for the key that has left, or for a second process")
	}
}

func TestShowingAnothersCertificateProvesNothing(t *testing.T) {
	certificateOf := func(seed, signer byte) *x509.Certificate {
		key, _ := keyOf(seed)
		former, _ := keyOf(signer)
		c := new(credentials)
		if err := c.show(new(x509.Certificate), key, former); err != nil {
			t.Fatal(err)
		}
		parsed, err := x509.ParseCertificate(c.shown.Load().certificate.Certificate[0])
		if err != nil {
			t.Fatal(err)
		}
		return parsed
	}
	victim := certificateOf(1, 1)
	for proved, shown := range map[int][][]*x509.Certificate{
		0: {nil, {certificateOf(2, 2), victim}, {certificateOf(2, 3), victim}, {certificateOf(2, 1), victim, victim}},
		2: {{certificateOf(2, 1), victim}},
	} {
		for i, certificates := range shown {
			if got := identitiesOf(tls.ConnectionState{PeerCertificates: certificates}); len(got) != proved {
				t.Errorf("case %d proves %d identities, not %d", i, len(got), proved)
			}
		}
	}
}
