package txn

import (
	"encoding/json"
	"slices"
	"strconv"
	"strings"
)

// MayRead reports whether the account may read a key.
func (a *Account) MayRead(key string) bool {
	return a.MayReadAll(key) || slices.Contains(a.ReadKeys, key)
}

// MayReadAll reports whether the account may read every key with a prefix.
func (a *Account) MayReadAll(prefix string) bool { return a.Oversees() || covers(a.Read, prefix) }

// MayWrite reports whether the account may write a key.
func (a *Account) MayWrite(key string) bool {
	return a.Admin || covers(a.Write, key) || slices.Contains(a.WriteKeys, key)
}

// Within gives the account without those of its rights that an owner lacks, wholly or in part, and reports whether it has none such.
func (a *Account) Within(owner *Account) (_ *Account, whole bool) {
	kept, whole := *a, true
	keep := func(rights []string, has func(string) bool) []string {
		left := slices.DeleteFunc(slices.Clone(rights), func(right string) bool { return !has(right) })
		whole = whole && len(left) == len(rights)
		return left
	}
	kept.Read, kept.ReadKeys = keep(a.Read, owner.MayReadAll), keep(a.ReadKeys, owner.MayRead)
	kept.Write = keep(a.Write, func(prefix string) bool { return owner.Admin || covers(owner.Write, prefix) })
	kept.WriteKeys = keep(a.WriteKeys, owner.MayWrite)
	return &kept, whole
}

func covers(prefixes []string, key string) bool {
	return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(key, prefix) })
}

// A Part is the keys that one right covers: all that start with Prefix or, if it is Exact, that key alone.
type Part struct {
	Prefix string
	Exact  bool
}

// Readable narrows a prefix to the parts that the account may read. They are in byte order, and none is within another.
func (a *Account) Readable(prefix string) (parts []Part) {
	if a.MayReadAll(prefix) {
		return []Part{{Prefix: prefix}}
	}
	for _, right := range slices.Compact(slices.Sorted(slices.Values(slices.Concat(a.Read, a.ReadKeys)))) {
		last := len(parts) - 1
		covered := last >= 0 && !parts[last].Exact && strings.HasPrefix(right, parts[last].Prefix)
		if !covered && strings.HasPrefix(right, prefix) {
			parts = append(parts, Part{Prefix: right, Exact: !slices.Contains(a.Read, right)})
		}
	}
	return parts
}

// Within narrows a selection to a part of its prefix.
func (s Selection) Within(p Part) Selection {
	s.Prefix = p.Prefix
	if next := p.Prefix + "\x00"; p.Exact && (s.End == "" || next < s.End) {
		s.End = next
	}
	return s
}

func (p Part) String() string {
	if p.Exact {
		return "the key " + strconv.Quote(p.Prefix)
	}
	return strconv.Quote(p.Prefix)
}

// MarshalJSON writes a prefix as a string, and one key as {"key": …}.
func (p Part) MarshalJSON() ([]byte, error) {
	if p.Exact {
		return json.Marshal(map[string]string{"key": p.Prefix})
	}
	return json.Marshal(p.Prefix)
}

// UnmarshalJSON reads what MarshalJSON wrote.
func (p *Part) UnmarshalJSON(data []byte) error {
	var one struct{ Key string }
	if p.Exact = json.Unmarshal(data, &one) == nil; p.Exact {
		p.Prefix = one.Key
		return nil
	}
	return json.Unmarshal(data, &p.Prefix)
}
