// Package keyfile reads and writes private keys, as PEM files or as identities of age, that only their
// owner can read. Its errors never quote a file's content.
package keyfile

import (
	"bytes"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"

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
