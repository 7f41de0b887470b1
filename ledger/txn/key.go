package txn

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"encoding/asn1"
	"encoding/hex"
	"errors"
	"fmt"
	"math/big"
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain/wire"
)

// A Key is an account's public key, of Ed25519 or of ECDSA on P-256. As text, the first is 64 hex digits,
// and the second is p256: and its compressed point in hex.
type Key struct {
	// Form is 0 for Ed25519. For P-256 it is the first byte of the compressed point, 2 or 3.
	Form  byte
	Point [32]byte
}

const p256Prefix = "p256:"

// SignatureBytes is the size of a signature of either kind. One of P-256 is r and then s, each of 32 bytes.
const SignatureBytes = 64

// Ed25519Key takes 32 bytes.
func Ed25519Key[B ~[]byte | ~[32]byte](public B) Key { return Key{Point: [32]byte(public)} }

// KeyOf gives the Key of an ed25519.PublicKey, or of an *ecdsa.PublicKey on P-256.
func KeyOf(public crypto.PublicKey) (Key, error) {
	switch key := public.(type) {
	case ed25519.PublicKey:
		if len(key) == ed25519.PublicKeySize {
			return Ed25519Key(key), nil
		}
	case *ecdsa.PublicKey:
		if point, err := key.Bytes(); err == nil && key.Curve == elliptic.P256() {
			return Key{2 + point[64]&1, [32]byte(point[1:])}, nil
		}
	}
	return Key{}, errors.New("the key is neither Ed25519 nor P-256")
}

// IsP256 reports whether it is not an Ed25519 key.
func (k Key) IsP256() bool { return k.Form != 0 }

// P256 gives nil unless the key is a point of that curve.
func (k Key) P256() *ecdsa.PublicKey {
	x, y := elliptic.UnmarshalCompressed(elliptic.P256(), append([]byte{k.Form}, k.Point[:]...))
	if x == nil {
		return nil
	}
	public, _ := ecdsa.ParseUncompressedPublicKey(elliptic.P256(), slices.Concat([]byte{4}, k.Point[:], y.FillBytes(make([]byte, 32))))
	return public
}

func (k Key) String() string {
	if k.IsP256() {
		return fmt.Sprintf("%s%02x%x", p256Prefix, k.Form, k.Point)
	}
	return hex.EncodeToString(k.Point[:])
}

// MarshalText is String.
func (k Key) MarshalText() ([]byte, error) { return []byte(k.String()), nil }

// UnmarshalText reads what String gives.
func (k *Key) UnmarshalText(text []byte) error {
	digits, isP256 := bytes.CutPrefix(text, []byte(p256Prefix))
	switch b, err := hex.AppendDecode(nil, digits); {
	case err == nil && !isP256 && len(b) == 32:
		*k = Ed25519Key(b)
	case err == nil && isP256 && len(b) == 33 && (b[0] == 2 || b[0] == 3):
		*k = Key{b[0], [32]byte(b[1:])}
	default:
		return errors.New("a public key is 64 hex digits for Ed25519, or p256: and the 66 hex digits of a compressed point")
	}
	return nil
}

// append leaves out the form unless some key in the same list is of P-256.
func (k Key) append(b []byte, mixed bool) []byte {
	if mixed {
		b = append(b, k.Form)
	}
	return append(b, k.Point[:]...)
}

func readKey(r *wire.Reader, mixed bool) (k Key) {
	if mixed {
		if k.Form = r.Byte(); k.Form == 1 || k.Form > 3 {
			r.Fail("a key of form %d", k.Form)
		}
	}
	r.Fill(k.Point[:])
	return k
}

// Verifies checks a signature. With P-256, whether one holds is a consensus rule: it is ECDSA with SHA-256, and either s will do.
func (k Key) Verifies(message []byte, signature [SignatureBytes]byte) bool {
	if !k.IsP256() {
		return ed25519.Verify(k.Point[:], message, signature[:])
	}
	public, digest := k.P256(), sha256.Sum256(message)
	return public != nil && ecdsa.Verify(public, digest[:], new(big.Int).SetBytes(signature[:32]), new(big.Int).SetBytes(signature[32:]))
}

// Sign has a signer, whose public key this is, sign a message. A key that is kept elsewhere may not be the one that it is said to be, so its work is checked.
func (k Key) Sign(signer crypto.Signer, message []byte) (signature [SignatureBytes]byte, _ error) {
	var hash crypto.Hash
	if k.IsP256() {
		hash = crypto.SHA256
	}
	made, err := crypto.SignMessage(signer, rand.Reader, message, hash)
	if err != nil {
		return signature, err
	}
	var der struct{ R, S *big.Int }
	if rest, err := asn1.Unmarshal(made, &der); k.IsP256() && err == nil && len(rest) == 0 && max(der.R.BitLen(), der.S.BitLen()) <= 256 {
		made = append(der.R.FillBytes(make([]byte, 32)), der.S.FillBytes(make([]byte, 32))...)
	}
	if len(made) != SignatureBytes {
		return signature, fmt.Errorf("the signer gave %d bytes, which are no signature: it must give the 64 bytes, or DER for P-256, and not hex or base64", len(made))
	}
	signature = [SignatureBytes]byte(made)
	if _, local := signer.(ed25519.PrivateKey); !local && !k.Verifies(message, signature) {
		return signature, fmt.Errorf("the signer's signature does not hold for the key %s: it has another key, or does not sign the message as it is given", k)
	}
	return signature, nil
}
