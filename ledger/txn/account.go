package txn

import (
	"cmp"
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
	// maxAccountBytes keeps its record within what one value may be. Only rights to single keys can make it so large.
	maxAccountBytes = 768 << 10
	// Any firm can make staff, and have each replica read them or delete them, so they are small.
	maxStaffBytes, maxStaffTokens = 4 << 10, 8
)

// An Account is who may do what. An admin reads and writes every key.
type Account struct {
	Name  string
	Admin bool
	// Protected keeps it from any one admin: only the threshold changes it, and it may replace its own keys.
	Protected bool
	// Auditor lets it read every key, account and change of governance. It may write nothing.
	Auditor bool
	Keys    []Key
	// Threshold is how many of those must sign, if that is more than one.
	Threshold int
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

// OwnerOf gives the account that a name of staff belongs to, as bank for bank/alice. It is empty for any other name.
func OwnerOf(name string) string { return name[:max(strings.IndexByte(name, '/'), 0)] }

// Guarded reports whether no lone admin can change the account.
func (a *Account) Guarded() bool { return a.Admin || a.Protected || OwnerOf(a.Name) != "" }

// MayOwnStaff reports whether other accounts may belong to it.
func (a *Account) MayOwnStaff() bool { return a.Guarded() && OwnerOf(a.Name) == "" }

// Oversees reports whether it may read every key, account and transaction.
func (a *Account) Oversees() bool { return a.Admin || a.Auditor }

// KeysNeeded is how many of its keys must sign.
func (a *Account) KeysNeeded() int { return max(a.Threshold, 1) }

// KeysAmong counts its keys that have made one of some signatures.
func (a *Account) KeysAmong(signatures []Signature) (count int) {
	for _, key := range a.Keys {
		if slices.ContainsFunc(signatures, func(sig Signature) bool { return sig.Key == key }) {
			count++
		}
	}
	return count
}

// HasSigned reports whether enough of its keys are among signatures that hold. The account may be nil.
func (a *Account) HasSigned(signatures []Signature) bool {
	return a != nil && a.KeysAmong(signatures) >= a.KeysNeeded()
}

func (a *Account) hasP256() bool { return slices.ContainsFunc(a.Keys, Key.IsP256) }

// Trusts reports whether a replica may write for the account's bearer tokens.
func (a *Account) Trusts(gateway chain.ID) bool {
	return a.AnyGateway || slices.Contains(a.Gateways, gateway)
}

func checkName(name string) *Error {
	owner, own, isStaff := strings.Cut(name, "/")
	if isStaff && (len(name) > MaxNameBytes || checkNameOf("", owner) != nil || checkNameOf("", own) != nil) {
		return invalid("the name of staff is its owner's, one slash and its own, as in bank/alice, with at most %d letters, digits, or any of . _ - @", MaxNameBytes)
	}
	return checkNameOf("an account", owner)
}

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
	case a.KeysNeeded() > max(len(a.Keys), 1):
		return invalid("%d keys must sign, and there are only %d", a.Threshold, len(a.Keys)).in("threshold")
	case a.Auditor && (a.Admin || len(a.Write)+len(a.WriteKeys) > 0):
		return invalid("an auditor is no admin, and may write nothing").in("auditor")
	case OwnerOf(a.Name) != "" && a.Oversees():
		return invalid("staff can be neither an admin nor an auditor")
	case OwnerOf(a.Name) != "" && (len(a.Tokens) > maxStaffTokens || len(a.Append(nil)) > maxStaffBytes):
		return tooLarge("staff have at most %d tokens, and %d bytes of keys and rights", maxStaffTokens, maxStaffBytes)
	case a.extended() && len(a.Append(nil)) > maxAccountBytes:
		return tooLarge("an account is at most %d bytes", maxAccountBytes)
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
	auditorFlag
	// thresholdFlag says that the threshold follows all else, and p256Flag that each key starts with its form.
	thresholdFlag
	p256Flag
	allFlags = 1<<iota - 1
)

func (a *Account) extended() bool { return len(a.TokenKeys)+len(a.ReadKeys)+len(a.WriteKeys) > 0 }

// Append encodes the account as it is hashed and stored.
func (a *Account) Append(b []byte) []byte {
	var flags byte
	for i, set := range []bool{a.Admin, a.Protected, a.extended(), len(a.Recipients) > 0, a.Auditor, a.Threshold > 1, a.hasP256()} {
		if set {
			flags |= 1 << i
		}
	}
	b = wire.List(append(wire.Bytes(b, a.Name), flags), a.Keys, func(b []byte, k Key) []byte { return k.append(b, flags&p256Flag != 0) })
	b = wire.List(b, a.Tokens, chain.AppendHash)
	b = wire.List(wire.List(b, a.Read, wire.Bytes[string]), a.Write, wire.Bytes[string])
	b = wire.List(b, a.Gateways, func(b []byte, id chain.ID) []byte { return wire.Uvarint(b, uint64(id)) })
	if b = wire.Bool(b, a.AnyGateway); a.extended() {
		b = wire.List(b, a.TokenKeys, func(b []byte, t TokenKey) []byte { return append(append(b, t.Token[:]...), t.Key.Point[:]...) })
		b = wire.List(wire.List(b, a.ReadKeys, wire.Bytes[string]), a.WriteKeys, wire.Bytes[string])
	}
	if len(a.Recipients) > 0 {
		b = wire.List(b, a.Recipients, wire.Bytes[string])
	}
	if a.Threshold > 1 {
		b = wire.Uvarint(b, uint64(a.Threshold))
	}
	return b
}

// Digest is what put_account's "previous" compares.
func (a *Account) Digest() chain.Hash { return chain.Sum("kauri/account/v1", a.Append(nil)) }

// ReadAccount decodes an account, which shares nothing with the input.
func ReadAccount(r *wire.Reader) Account {
	prefix := func(r *wire.Reader) string { return string(r.Bytes(MaxKeyBytes)) }
	name, flags := string(r.Bytes(MaxNameBytes)), r.Int(allFlags)
	a := Account{
		Name:       name,
		Admin:      flags&adminFlag != 0,
		Protected:  flags&protectedFlag != 0,
		Auditor:    flags&auditorFlag != 0,
		Keys:       wire.ReadList(r, MaxListItems, func(r *wire.Reader) Key { return readKey(r, flags&p256Flag != 0) }),
		Tokens:     wire.ReadList(r, MaxListItems, chain.ReadHash),
		Read:       wire.ReadList(r, MaxListItems, prefix),
		Write:      wire.ReadList(r, MaxListItems, prefix),
		Gateways:   wire.ReadList(r, MaxListItems, readID),
		AnyGateway: r.Bool(),
	}
	if flags&extendedFlag != 0 {
		a.TokenKeys = wire.ReadList(r, MaxListItems, func(r *wire.Reader) TokenKey { return TokenKey{chain.ReadHash(r), readKey(r, false)} })
		a.ReadKeys, a.WriteKeys = wire.ReadList(r, MaxListItems, prefix), wire.ReadList(r, MaxListItems, prefix)
	}
	if flags&recipientsFlag != 0 {
		a.Recipients = wire.ReadList(r, MaxRecipients, prefix)
	}
	if flags&thresholdFlag != 0 {
		a.Threshold = r.Int(MaxListItems)
	}
	if flags&extendedFlag != 0 && !a.extended() || flags&recipientsFlag != 0 && len(a.Recipients) == 0 ||
		flags&thresholdFlag != 0 && a.Threshold < 2 || flags&p256Flag != 0 && !a.hasP256() {
		r.Fail("an account is marked as having what it lacks")
	}
	return a
}

// CheckName gives an *Error unless an account could have the name.
func CheckName(name string) error { return checkName(name).orNil() }
