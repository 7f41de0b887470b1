// Package bls signs with BLS12-381 through blst: 48-byte public keys, 96-byte
// signatures, and the proof-of-possession ciphersuite.
package bls

import (
	"crypto/rand"
	"errors"

	blst "github.com/supranational/blst/bindings/go"
)

// Sizes of the compressed encodings.
const (
	SecretKeySize = 32
	PublicKeySize = 48
	SignatureSize = 96
)

var (
	signatureDomain  = []byte("BLS_SIG_BLS12381G2_XMD:SHA-256_SSWU_RO_POP_")
	possessionDomain = []byte("BLS_POP_BLS12381G2_XMD:SHA-256_SSWU_RO_POP_")
)

// Errors for bytes that are not what they should be.
var (
	ErrSecretKey = errors.New("not a BLS secret key")
	ErrPublicKey = errors.New("not a BLS public key")
	ErrSignature = errors.New("not a BLS signature")
)

// A SecretKey signs. Printing one shows nothing of it.
type SecretKey struct{ scalar *blst.SecretKey }

// GenerateKey makes a random key.
func GenerateKey() *SecretKey {
	var seed [32]byte
	_, _ = rand.Read(seed[:]) // It never fails.
	return DeriveKey(seed)
}

// DeriveKey makes the key of a seed.
func DeriveKey(seed [32]byte) *SecretKey { return &SecretKey{blst.KeyGen(seed[:])} }

// ParseSecretKey reads what Bytes gives.
func ParseSecretKey(b []byte) (*SecretKey, error) {
	scalar := new(blst.SecretKey).Deserialize(b)
	if scalar == nil {
		return nil, ErrSecretKey
	}
	return &SecretKey{scalar}, nil
}

// Bytes is the secret scalar, big-endian.
func (k *SecretKey) Bytes() []byte { return k.scalar.Serialize() }

func (k *SecretKey) String() string { return "(BLS secret key)" }

// Public is the compressed public key.
func (k *SecretKey) Public() [PublicKeySize]byte {
	return [PublicKeySize]byte(new(blst.P1Affine).From(k.scalar).Compress())
}

// Sign signs a message.
func (k *SecretKey) Sign(message []byte) []byte { return k.sign(message, signatureDomain) }

// ProvePossession signs the public key, in a domain of its own.
func (k *SecretKey) ProvePossession() []byte {
	public := k.Public()
	return k.sign(public[:], possessionDomain)
}

func (k *SecretKey) sign(message, domain []byte) []byte {
	return new(blst.P2Affine).Sign(k.scalar, message, domain).Compress()
}

// CheckPossession checks a key and its proof. Aggregates are sound only over
// keys that have passed it: otherwise one key can be made to cancel the rest.
func CheckPossession(public [PublicKeySize]byte, proof []byte) error {
	key, err := parsePublicKey(public[:])
	if err != nil {
		return err
	}
	if !verify(key, public[:], proof, possessionDomain) {
		return errors.New("the proof of possession does not match the BLS key")
	}
	return nil
}

// Sum adds signatures. It leaves the subgroup check to whoever verifies the sum.
func Sum(signatures [][]byte) ([]byte, error) {
	var sum blst.P2Aggregate
	if len(signatures) == 0 || !sum.AggregateCompressed(signatures, false) {
		return nil, ErrSignature
	}
	return sum.ToAffine().Compress(), nil
}

func parsePublicKey(b []byte) (*blst.P1Affine, error) {
	key := new(blst.P1Affine).Uncompress(b)
	if key == nil || !key.KeyValidate() {
		return nil, ErrPublicKey
	}
	return key, nil
}

func parseSignature(b []byte) (*blst.P2Affine, error) {
	signature := new(blst.P2Affine).Uncompress(b)
	if signature == nil || !signature.SigValidate(true) {
		return nil, ErrSignature
	}
	return signature, nil
}

// verify pairs on the calling goroutine: blst's own Verify starts more, which
// costs more than it saves for one signature.
func verify(key *blst.P1Affine, message, signature, domain []byte) bool {
	point, err := parseSignature(signature)
	if err != nil {
		return false
	}
	const success = 0
	pairing := blst.PairingCtx(true, domain)
	if blst.PairingAggregatePkInG1(pairing, key, false, point, false, message) != success {
		return false
	}
	blst.PairingCommit(pairing)
	return blst.PairingFinalVerify(pairing)
}
