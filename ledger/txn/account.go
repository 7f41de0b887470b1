package txn

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
)

// Bounds on an account.
const (
	MaxNameBytes = 64
	// MaxListItems bounds each of its lists.
	MaxListItems = 256
)

// A Key is an Ed25519 public key. As text it is lower-case hex.
type Key [32]byte

func (k Key) String() string { return hex.EncodeToString(k[:]) }

// MarshalText gives lower-case hex.
func (k Key) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, k[:]), nil }

// UnmarshalText reads 64 hex digits.
func (k *Key) UnmarshalText(text []byte) error {
	b, err := hex.AppendDecode(nil, text)
	if err != nil || len(b) != len(k) {
		return fmt.Errorf("a public key is %d hex digits", 2*len(k))
	}
	copy(k[:], b)
	return nil
}

// An Account is who may do what. An admin reads and writes every key.
type Account struct {
	Name  string
	Admin bool
	// Protected keeps it from any one admin: only the threshold changes it, and it may replace its own keys.
	Protected bool
	Keys      []Key
	// Tokens holds the TokenHash of each bearer token.
	Tokens []chain.Hash
	// TokenKeys holds the public key of each of those tokens that has one.
	TokenKeys []TokenKey
	// Read and Write hold key prefixes. The empty prefix covers every key.
	Read, Write []string
	// ReadKeys and WriteKeys hold whole keys, each of which covers no other.
	ReadKeys, WriteKeys []string
	// Recipients holds the public keys of age for which values are sealed that name the account as a reader.
	Recipients []string
	// Gateways lists the replicas that are trusted to write for a bearer token.
	// AnyGateway trusts all members instead.
	Gateways   []chain.ID
	AnyGateway bool
}

// Guarded reports whether it takes the admins' threshold to change the account.
func (a *Account) Guarded() bool { return a.Admin || a.Protected }

// Trusts reports whether a replica may write for the account's bearer tokens.
func (a *Account) Trusts(gateway chain.ID) bool {
	return a.AnyGateway || slices.Contains(a.Gateways, gateway)
}

func checkName(name string) *Error { return checkNameOf("an account", name) }

func checkNameOf(what, name string) *Error {
	foreign := func(r rune) bool {
		return (r < 'a' || r > 'z') && (r < 'A' || r > 'Z') && (r < '0' || r > '9') && !strings.ContainsRune("._-@", r)
	}
	if name == "" || len(name) > MaxNameBytes || strings.ContainsFunc(name, foreign) {
		return invalid("%s's name is 1 to %d letters, digits, or any of . _ - @", what, MaxNameBytes)
	}
	return nil
}

// Check gives an *Error unless the account is well formed.
func (a *Account) Check() error { return a.check().orNil() }

func (a *Account) check() *Error {
	badPrefix := func(p string) bool { return len(p) > MaxKeyBytes || !utf8.ValidString(p) }
	switch {
	case max(len(a.Keys), len(a.Tokens), len(a.Read), len(a.Write), len(a.Gateways), len(a.ReadKeys), len(a.WriteKeys)) > MaxListItems:
		return invalid("each list of an account has at most %d items", MaxListItems)
	case slices.ContainsFunc(a.Read, badPrefix) || slices.ContainsFunc(a.Write, badPrefix):
		return invalid("a prefix is at most %d bytes of UTF-8", MaxKeyBytes)
	case slices.ContainsFunc(slices.Concat(a.ReadKeys, a.WriteKeys), func(key string) bool { return checkKey(key) != nil }):
		return invalid("a right names a key of 1 to %d bytes of UTF-8", MaxKeyBytes)
	case !a.tokenKeysMatch():
		return invalid(`each names a different one of the hashes in "tokens"; to revoke a token, take it out of both lists`).in("token_keys")
	case repeats(a.Keys) || repeats(a.Tokens) || repeats(a.Gateways):
		return invalid("a key, token or gateway is listed twice")
	case a.AnyGateway && len(a.Gateways) > 0:
		return invalid(`gateways is "any" or a list, not both`)
	case a.Admin && len(a.Keys) == 0:
		return invalid("an admin needs a key, since approvals are signatures").in("keys")
	}
	return cmp.Or(checkName(a.Name).in("name"), a.checkRecipients().in("recipients"))
}

func repeats[T comparable](list []T) bool {
	for i, item := range list {
		if slices.Contains(list[:i], item) {
			return true
		}
	}
	return false
}

// The flags of an account's encoding.
const (
	adminFlag = 1 << iota
	protectedFlag
	// extendedFlag says that the lists of token keys and of rights to one key follow, and recipientsFlag that the recipients come last.
	extendedFlag
	recipientsFlag
)

func (a *Account) extended() bool { return len(a.TokenKeys)+len(a.ReadKeys)+len(a.WriteKeys) > 0 }

// Append encodes the account as it is hashed and stored.
func (a *Account) Append(b []byte) []byte {
	if b = wire.Bool(wire.Bytes(b, a.Name), a.Admin); a.Protected {
		b[len(b)-1] |= protectedFlag
	}
	if a.extended() {
		b[len(b)-1] |= extendedFlag
	}
	if len(a.Recipients) > 0 {
		b[len(b)-1] |= recipientsFlag
	}
	b = wire.List(b, a.Keys, func(b []byte, k Key) []byte { return append(b, k[:]...) })
	b = wire.List(b, a.Tokens, chain.AppendHash)
	b = wire.List(wire.List(b, a.Read, wire.Bytes[string]), a.Write, wire.Bytes[string])
	b = wire.List(b, a.Gateways, func(b []byte, id chain.ID) []byte { return wire.Uvarint(b, uint64(id)) })
	if b = wire.Bool(b, a.AnyGateway); a.extended() {
		b = wire.List(b, a.TokenKeys, func(b []byte, t TokenKey) []byte { return append(append(b, t.Token[:]...), t.Key[:]...) })
		b = wire.List(wire.List(b, a.ReadKeys, wire.Bytes[string]), a.WriteKeys, wire.Bytes[string])
	}
	if len(a.Recipients) > 0 {
		b = wire.List(b, a.Recipients, wire.Bytes[string])
	}
	return b
}

// Digest is what put_account's "previous" compares.
func (a *Account) Digest() chain.Hash { return chain.Sum("kauri/account/v1", a.Append(nil)) }

// ReadAccount decodes an account, which shares nothing with the input.
func ReadAccount(r *wire.Reader) Account {
	prefix := func(r *wire.Reader) string { return string(r.Bytes(MaxKeyBytes)) }
	name, flags := string(r.Bytes(MaxNameBytes)), r.Int(adminFlag|protectedFlag|extendedFlag|recipientsFlag)
	a := Account{
		Name:       name,
		Admin:      flags&adminFlag != 0,
		Protected:  flags&protectedFlag != 0,
		Keys:       wire.ReadList(r, MaxListItems, func(r *wire.Reader) Key { return Key(chain.ReadHash(r)) }),
		Tokens:     wire.ReadList(r, MaxListItems, chain.ReadHash),
		Read:       wire.ReadList(r, MaxListItems, prefix),
		Write:      wire.ReadList(r, MaxListItems, prefix),
		Gateways:   wire.ReadList(r, MaxListItems, readID),
		AnyGateway: r.Bool(),
	}
	if flags&extendedFlag != 0 {
		a.TokenKeys = wire.ReadList(r, MaxListItems, func(r *wire.Reader) TokenKey { return TokenKey{chain.ReadHash(r), Key(chain.ReadHash(r))} })
		a.ReadKeys, a.WriteKeys = wire.ReadList(r, MaxListItems, prefix), wire.ReadList(r, MaxListItems, prefix)
	}
	if flags&recipientsFlag != 0 {
		a.Recipients = wire.ReadList(r, MaxRecipients, prefix)
	}
	if flags&extendedFlag != 0 && !a.extended() || flags&recipientsFlag != 0 && len(a.Recipients) == 0 {
		r.Fail("an account is marked as having lists that are all empty")
	}
	return a
}
