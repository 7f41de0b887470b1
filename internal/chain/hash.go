// Package chain defines what replicas and offline verifiers must hash and sign
// alike: blocks, checkpoints, validator sets and certificates. It needs no cgo.
package chain

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"

	"github.com/kauri-ledger/kauri/internal/chain/wire"
)

// A Hash is a SHA-256 digest. As text it is lower-case hex.
type Hash [sha256.Size]byte

// Tagged starts a payload in the domain of tag. No tag holds a zero byte, so
// payloads of different domains never collide.
func Tagged(tag string) []byte {
	return append(append(make([]byte, 0, 256), tag...), 0)
}

// Sum is SHA-256 of the tag, a zero byte and the data.
func Sum(tag string, data []byte) Hash {
	var small [256]byte
	prefix := append(append(small[:0], tag...), 0)
	if len(prefix)+len(data) <= len(small) {
		return sha256.Sum256(append(prefix, data...))
	}
	var sum Hash
	h := sha256.New()
	h.Write(prefix)
	h.Write(data)
	h.Sum(sum[:0])
	return sum
}

// AppendHash encodes a hash.
func AppendHash(b []byte, h Hash) []byte { return append(b, h[:]...) }

// ReadHash decodes a hash.
func ReadHash(r *wire.Reader) (h Hash) {
	r.Fill(h[:])
	return h
}

func (h Hash) String() string { return hex.EncodeToString(h[:]) }

// MarshalText gives lower-case hex.
func (h Hash) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, h[:]), nil }

// UnmarshalText reads 64 hex digits.
func (h *Hash) UnmarshalText(text []byte) error {
	if len(text) != 2*len(h) {
		return fmt.Errorf("a hash is %d hex digits, not %d characters", 2*len(h), len(text))
	}
	if _, err := hex.Decode(h[:], text); err != nil {
		return fmt.Errorf("a hash is hex digits: %w", err)
	}
	return nil
}
