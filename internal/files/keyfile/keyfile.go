// Package keyfile reads and writes private keys as PEM files that only their
// owner can read. Its errors never quote a file's content.
package keyfile

import (
	"bytes"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"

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
	text, err := textfile.ReadFile(path)
	if err != nil {
		return nil, err
	}
	// Pasting a key often indents it.
	var trimmed []byte
	for line := range bytes.Lines(text) {
		if line = bytes.TrimSpace(line); len(line) > 0 {
			trimmed = append(append(trimmed, line...), '\n')
		}
	}
	block, _ := pem.Decode(trimmed)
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
