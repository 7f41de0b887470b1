package txn

import (
	"crypto/ed25519"
	"crypto/sha256"
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain"
)

// TokenHash is what an account keeps of a bearer token: its plain SHA-256, so
// that sha256sum can make it.
func TokenHash(token string) chain.Hash { return sha256.Sum256([]byte(token)) }

// A TokenSeed is the Ed25519 private key that follows from a token. Every member knows the token's hash,
// but only a gateway that was shown the token can sign with this.
type TokenSeed [ed25519.SeedSize]byte

// SeedOf derives the key under a tag of its own, so that the token's hash says nothing of it.
func SeedOf(token string) TokenSeed { return sha256.Sum256([]byte("kauri/token-key/v1\x00" + token)) }

// A TokenKey pairs a token's hash with the public half of its TokenSeed.
type TokenKey struct {
	Token chain.Hash
	Key   Key
}

// KeyOfToken gives what an account lists for a token.
func KeyOfToken(token string) TokenKey {
	seed := SeedOf(token)
	return TokenKey{TokenHash(token), Ed25519Key(ed25519.NewKeyFromSeed(seed[:])[ed25519.SeedSize:])}
}

// TokenKey finds the public key of the token with a hash. A token from before protocol 3 has none.
func (a *Account) TokenKey(token chain.Hash) (_ Key, found bool) {
	for i := range a.TokenKeys {
		if a.TokenKeys[i].Token == token {
			return a.TokenKeys[i].Key, true
		}
	}
	return Key{}, false
}

// RevokeTokens takes out the tokens whose hashes match, with their keys.
func (a *Account) RevokeTokens(matches func(chain.Hash) bool) {
	a.Tokens = slices.DeleteFunc(a.Tokens, matches)
	a.TokenKeys = slices.DeleteFunc(a.TokenKeys, func(t TokenKey) bool { return matches(t.Token) })
}

func (a *Account) tokenKeysMatch() bool {
	tokens := make([]chain.Hash, len(a.TokenKeys))
	for i, t := range a.TokenKeys {
		if tokens[i] = t.Token; !slices.Contains(a.Tokens, t.Token) {
			return false
		}
	}
	return !repeats(tokens)
}
