// Package readtoken makes and checks the bearer tokens that an account signs
// for itself. They only read, so they are no consensus rule.
package readtoken

import (
	"bytes"
	"crypto"
	"encoding/base64"
	"encoding/json"
	"errors"
	"strings"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// Prefix starts every such token, and no issued one.
const Prefix = "kauri-read."

const maxBytes = 1024

// MaxLife bounds how far ahead a token may expire, since only removing its key can revoke it.
const MaxLife = 24 * time.Hour

// ErrTooLong is for a token that would outlast MaxLife.
var ErrTooLong = errors.New("a self-signed token lasts at most 24 hours; sign one that expires sooner, or have an admin issue a token, which can be revoked")

// Claims are what a token says. The caller checks them against the ledger and the clock.
type Claims struct {
	Chain   chain.Hash `json:"chain"`
	Account string     `json:"account"`
	// Key is the signer's public key.
	Key     txn.Key   `json:"key"`
	Expires time.Time `json:"expires"`
}

func signed(claims []byte) []byte { return append(chain.Tagged("kauri/read-token/v1"), claims...) }

// Sign makes a token. The expiry's year must have four digits.
func Sign(signer crypto.Signer, chainID chain.Hash, account string, expires time.Time) (string, error) {
	key, errKey := txn.KeyOf(signer.Public())
	claims, err := json.Marshal(Claims{chainID, account, key, expires.UTC().Truncate(time.Second)})
	if err := errors.Join(errKey, err); err != nil {
		return "", err
	}
	signature, err := key.Sign(signer, signed(claims))
	if err != nil {
		return "", err
	}
	return Prefix + base64.RawURLEncoding.EncodeToString(claims) + "." + base64.RawURLEncoding.EncodeToString(signature[:]), nil
}

// Open gives the claims of a token that the key which they name has signed.
func Open(token string) (Claims, error) {
	var claims Claims
	parts := strings.Split(strings.TrimPrefix(token, Prefix), ".")
	if len(token) > maxBytes || len(parts) != 2 {
		return claims, errors.New("a self-signed token is " + Prefix + "CLAIMS.SIGNATURE")
	}
	text, textErr := base64.RawURLEncoding.DecodeString(strings.TrimRight(parts[0], "="))
	signature, signatureErr := base64.RawURLEncoding.DecodeString(strings.TrimRight(parts[1], "="))
	if textErr != nil || signatureErr != nil {
		return claims, errors.New("the token's parts are not base64url")
	}
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	if decoder.Decode(&claims) != nil || claims.Expires.IsZero() || claims.Key == (txn.Key{}) {
		return claims, errors.New("the token's claims are not a JSON object of chain, account, key and expires (RFC 3339)")
	}
	if len(signature) != txn.SignatureBytes || !claims.Key.Verifies(signed(text), [txn.SignatureBytes]byte(signature)) {
		return claims, errors.New("the token's signature does not match")
	}
	return claims, nil
}
