// Package keyfile reads and writes private keys, as PEM files or as identities of age, that only their
// owner can read. Its errors never quote a file's content.
package keyfile

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"strings"

	"filippo.io/age"

	"github.com/kauri-ledger/kauri/internal/files/durable"
	"github.com/kauri-ledger/kauri/internal/files/textfile"
)

const pkcs8Label = "PRIVATE KEY"

// Write saves a secret under a PEM label, and syncs it and its name. It never overwrites.
func Write(path, label string, secret []byte) error {
	return durable.Create(path, 0o600, func(w io.Writer) error { return pem.Encode(w, &pem.Block{Type: label, Bytes: secret}) })
}

// Read gives the secret that a file holds under a PEM label.
func Read(path, label string) ([]byte, error) {
	text, err := readTrimmed(path)
	if err != nil {
		return nil, err
	}
	block, _ := pem.Decode(text)
	switch {
	case block == nil:
		return nil, fmt.Errorf("%s is not a key file: it has no whole -----BEGIN %s----- block", path, label)
	case block.Type != label:
		return nil, fmt.Errorf("%s holds a %.40q, not a %q", path, block.Type, label)
	case len(block.Headers) > 0: // They would change what the bytes mean.
		return nil, fmt.Errorf("%s has PEM headers, which this version does not read: it is encrypted, or a newer kauri wrote it", path)
	}
	return block.Bytes, nil
}

// WriteEd25519 saves a key as `openssl genpkey -algorithm ed25519` does.
func WriteEd25519(path string, key ed25519.PrivateKey) error {
	der, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return err
	}
	return Write(path, pkcs8Label, der)
}

// ReadEd25519 reads what WriteEd25519 writes.
func ReadEd25519(path string) (ed25519.PrivateKey, error) {
	der, err := Read(path, pkcs8Label)
	if err != nil {
		return nil, err
	}
	parsed, err := x509.ParsePKCS8PrivateKey(der)
	key, ok := parsed.(ed25519.PrivateKey)
	if err != nil || !ok {
		return nil, fmt.Errorf("%s is not an Ed25519 key: make one with 'openssl genpkey -algorithm ed25519'", path)
	}
	return key, nil
}

// readKey gives the first private or public key in a PEM file. It passes over the curve's name, which openssl ecparam puts first.
func readKey(path string) (key any, _ error) {
	text, err := readTrimmed(path)
	if err != nil {
		return nil, err
	}
	block, rest := pem.Decode(text)
	if block != nil && block.Type == "EC PARAMETERS" {
		block, _ = pem.Decode(rest)
	}
	switch {
	case block == nil:
		return nil, fmt.Errorf("%s is not a key file: it has no whole -----BEGIN %s----- block", path, pkcs8Label)
	case len(block.Headers) > 0 || strings.HasPrefix(block.Type, "ENCRYPTED"):
		return nil, fmt.Errorf("%s is encrypted: decrypt it with 'openssl pkey', or sign through --signer-command", path)
	case block.Type == pkcs8Label:
		key, err = x509.ParsePKCS8PrivateKey(block.Bytes)
	case block.Type == "EC PRIVATE KEY":
		key, err = x509.ParseECPrivateKey(block.Bytes)
	case block.Type == "PUBLIC KEY":
		key, err = x509.ParsePKIXPublicKey(block.Bytes)
	default:
		return nil, fmt.Errorf("%s holds a %.40q, not a %q", path, block.Type, pkcs8Label)
	}
	public := key
	if signer, isPrivate := key.(crypto.Signer); isPrivate {
		public = signer.Public()
	}
	_, isEd25519 := public.(ed25519.PublicKey)
	if curved, isECDSA := public.(*ecdsa.PublicKey); err != nil || !isEd25519 && (!isECDSA || curved.Curve != elliptic.P256()) {
		return nil, fmt.Errorf("%s is not an Ed25519 or P-256 key: make one with 'kauri keygen --key'", path)
	}
	return key, nil
}

// ReadSigner reads an Ed25519 or P-256 private key.
func ReadSigner(path string) (crypto.Signer, error) {
	key, err := readKey(path)
	signer, isPrivate := key.(crypto.Signer)
	if err == nil && !isPrivate {
		err = fmt.Errorf("%s holds a public key, which signs only through --signer-command", path)
	}
	return signer, err
}

// ReadPublic reads a public key of either kind, or the public half of a private one.
func ReadPublic(path string) (crypto.PublicKey, error) {
	key, err := readKey(path)
	if signer, isPrivate := key.(crypto.Signer); isPrivate {
		return signer.Public(), nil
	}
	return key, err
}

// WriteIdentity makes an identity of age, saves it as age-keygen does, and gives its recipient. It never overwrites.
func WriteIdentity(path string) (recipient string, _ error) {
	identity, err := age.GenerateX25519Identity()
	if err != nil {
		return "", err
	}
	return identity.Recipient().String(), durable.Create(path, 0o600, func(w io.Writer) error {
		_, err := fmt.Fprintf(w, "# public key: %s\n%s\n", identity.Recipient(), identity)
		return err
	})
}

// ReadIdentities reads what WriteIdentity writes, or several such files joined.
func ReadIdentities(path string) ([]age.Identity, error) {
	text, err := readTrimmed(path)
	if err != nil {
		return nil, err
	}
	identities, err := age.ParseIdentities(bytes.NewReader(text))
	if err != nil {
		return nil, fmt.Errorf("%s is not a file of age identities, each a line that starts with AGE-SECRET-KEY-; 'kauri keygen --identity' makes one", path)
	}
	return identities, nil
}

// readTrimmed drops the space around each line, since pasting a key often indents it.
func readTrimmed(path string) (trimmed []byte, _ error) {
	text, err := textfile.ReadFile(path)
	for line := range bytes.Lines(text) {
		if line = bytes.TrimSpace(line); len(line) > 0 {
			trimmed = append(append(trimmed, line...), '\n')
		}
	}
	return trimmed, err
}
