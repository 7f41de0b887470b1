package txn

import (
	"strconv"
	"strings"

	"github.com/kauri-ledger/kauri/internal/chain/wire"
)

// MaxAdoptedKeys bounds the keys that one transaction's new rules may adopt, since every replica reads them all within one block.
const MaxAdoptedKeys = 100_000

// An Adoption is the keys that exist under a prefix when a rule begins to conserve them.
type Adoption struct {
	Keys int
	// Total counts what is no number as 0, as the rule will.
	Total Decimal
}

var adoptionFields = []string{"keys", "total"}

func (a *Adoption) wellFormed() bool {
	return a.Keys >= 0 && a.Keys <= MaxAdoptedKeys && a.Total.shortest()
}

func (s *scanner) adoption() *Adoption {
	a := new(Adoption)
	present := s.object(adoptionFields, func(name string) {
		if name == "keys" {
			a.Keys = int(s.integer(MaxAdoptedKeys))
		} else {
			a.Total = s.decimal()
		}
	})
	if present != 1<<len(adoptionFields)-1 {
		s.failAt(s.pos, invalid(`it needs "keys" and "total"`))
	}
	return a
}

func (a *Adoption) appendJSON(b []byte) []byte {
	b = strconv.AppendInt(field(append(b, '{'), "keys"), int64(a.Keys), 10)
	return append(optional(b, "total", a.Total), '}')
}

// append writes nothing for nil. An adoption starts with an empty name, which no rule has,
// so an op without one keeps the bytes that it had under protocol 2.
func (a *Adoption) append(b []byte) []byte {
	if a == nil {
		return b
	}
	return wire.Bytes(wire.Uvarint(wire.Bytes(b, ""), uint64(a.Keys)), a.Total)
}

func readAdoptedRule(r *wire.Reader) (*Adoption, Rule) {
	if name := r.Bytes(MaxNameBytes); len(name) > 0 {
		return nil, readRuleNamed(string(name), r)
	}
	adoption := &Adoption{Keys: r.Int(MaxAdoptedKeys), Total: readDecimal(r)}
	return adoption, ReadRule(r)
}

// ConservesAllOf reports whether the rule conserves every key that another would, and in the same groups if that has any.
func (r *Rule) ConservesAllOf(other *Rule) bool {
	if other.ConserveBy != "" {
		return r.ConserveBy == other.ConserveBy && r.Prefix == other.Prefix
	}
	return r.Conserve && strings.HasPrefix(other.Prefix, r.Prefix)
}
