package txn

import (
	"slices"
	"strconv"
	"unicode/utf8"

	"github.com/kauri-ledger/kauri/internal/chain/wire"
)

// Bounds on rules. All the rules of a chain fit one value.
const (
	MaxRules           = 128
	MaxRequireBytes    = 4096
	MaxMessageBytes    = 1024
	MaxEraseBytes      = 1024
	MaxConserveByBytes = 512
)

// A Rule binds every transaction that writes or deletes a key under its prefix.
type Rule struct {
	Name, Prefix string
	// Conserve wants the values to be numbers, whose changes sum to zero.
	Conserve bool
	// Require is a condition in CEL, or empty. Its grammar is not checked here.
	Require string
	Message string
	// Erase is a condition in CEL, or empty. Where it is true, a key may be erased without the admins.
	Erase string
	// ConserveBy is an expression in CEL, or empty. The keys for which it gives the same string are conserved apart. It needs Conserve.
	ConserveBy string
}

var ruleFields = []string{"name", "prefix", "conserve", "require", "message", "erase", "conserve_by"}

func (r *Rule) check() *Error {
	text := func(field, s string, limit int) *Error {
		if len(s) > limit || !utf8.ValidString(s) {
			return invalid("it is at most %d bytes of UTF-8, and has %d", limit, len(s)).in(field)
		}
		return nil
	}
	for _, err := range []*Error{
		checkRuleName(r.Name).in("name"), text("prefix", r.Prefix, MaxKeyBytes),
		text("require", r.Require, MaxRequireBytes), text("message", r.Message, MaxMessageBytes), text("erase", r.Erase, MaxEraseBytes),
		text("conserve_by", r.ConserveBy, MaxConserveByBytes),
	} {
		if err != nil {
			return err
		}
	}
	if !r.Conserve && (r.ConserveBy != "" || r.Require == "" && r.Erase == "") {
		return invalid(`a rule needs "require", "erase", "conserve_by" or "conserve": true`)
	}
	return nil
}

func checkRuleName(name string) *Error { return checkNameOf("a rule", name) }

func (s *scanner) rule() (r Rule) {
	s.peek()
	start := s.pos
	present := s.object(ruleFields, func(name string) {
		switch name {
		case "name":
			r.Name = string(s.text())
		case "prefix":
			r.Prefix = string(s.text())
		case "conserve":
			r.Conserve = s.boolean()
		case "require":
			r.Require = string(s.text())
		case "message":
			r.Message = string(s.text())
		case "erase":
			r.Erase, s.thirdField = string(s.text()), name
		case "conserve_by":
			r.ConserveBy, s.thirdField = string(s.text()), name
		}
	})
	r.Conserve = r.Conserve || r.ConserveBy != ""
	if !present.has(ruleFields, "prefix") {
		s.failAt(start, invalid(`a rule needs the field "prefix"; the empty one covers every key`))
	}
	return r
}

// ParseRule reads and checks a rule's JSON. An error is an *Error.
func ParseRule(data []byte) (Rule, error) {
	s := scanner{data: data}
	r := s.rule()
	if s.end(); s.err == nil {
		s.err = r.check()
	}
	return r, s.err.orNil()
}

// AppendJSON writes the rule, without the texts that it lacks.
func (r *Rule) AppendJSON(b []byte) []byte {
	b = AppendString(field(optional(append(b, '{'), "name", r.Name), "prefix"), r.Prefix)
	b = optional(strconv.AppendBool(field(b, "conserve"), r.Conserve), "conserve_by", r.ConserveBy)
	return append(optional(optional(optional(b, "require", r.Require), "message", r.Message), "erase", r.Erase), '}')
}

// MarshalJSON is AppendJSON.
func (r Rule) MarshalJSON() ([]byte, error) { return r.AppendJSON(nil), nil }

// UnmarshalJSON is ParseRule.
func (r *Rule) UnmarshalJSON(data []byte) (err error) {
	*r, err = ParseRule(data)
	return err
}

// The flags of a rule's encoding.
const (
	conserveFlag = 1 << iota
	eraseFlag
	conserveByFlag
)

// Append encodes the rule as it is hashed and stored.
func (r *Rule) Append(b []byte) []byte {
	b = wire.Bool(wire.Bytes(wire.Bytes(b, r.Name), r.Prefix), r.Conserve)
	flags := len(b) - 1
	b = wire.Bytes(wire.Bytes(b, r.Require), r.Message)
	if r.Erase != "" {
		b = wire.Bytes(b, r.Erase)
		b[flags] |= eraseFlag
	}
	if r.ConserveBy != "" {
		b = wire.Bytes(b, r.ConserveBy)
		b[flags] |= conserveByFlag
	}
	return b
}

// ReadRule decodes a rule, which shares nothing with the input.
func ReadRule(r *wire.Reader) Rule { return readRuleNamed(string(r.Bytes(MaxNameBytes)), r) }

func readRuleNamed(name string, r *wire.Reader) Rule {
	prefix, flags := string(r.Bytes(MaxKeyBytes)), r.Int(conserveFlag|eraseFlag|conserveByFlag)
	rule := Rule{Name: name, Prefix: prefix, Conserve: flags&conserveFlag != 0, Require: string(r.Bytes(MaxRequireBytes)), Message: string(r.Bytes(MaxMessageBytes))}
	if flags&eraseFlag != 0 {
		if rule.Erase = string(r.Bytes(MaxEraseBytes)); rule.Erase == "" {
			r.Fail("a rule is marked as having an erase condition that is empty")
		}
	}
	if flags&conserveByFlag != 0 {
		if rule.ConserveBy = string(r.Bytes(MaxConserveByBytes)); rule.ConserveBy == "" {
			r.Fail("a rule is marked as having a conserve_by that is empty")
		}
	}
	return rule
}

// A Breach says how a transaction violated a rule.
type Breach struct {
	// Rule is an index into the rules that were in force, in order of name.
	Rule   uint8
	Reason Reason
}

// A Reason is the way in which a rule was not met.
type Reason uint8

// The reasons. Their numbers are hashed.
const (
	NotTrue     Reason = iota // require gave false
	Unprotected               // it did, having asked about an account that signed but is not protected
	OnlyToken                 // it did, having asked about a sender that used a bearer token
	NotEvaluated
	NotNumeric
	NotConserved
	TooCostly
)

var reasonCodes = []string{"not_true", "signer_not_protected", "token_not_signature", "not_evaluated", "not_a_number", "not_conserved", "too_costly"}

// String is the reason's code in the API.
func (r Reason) String() string {
	if int(r) >= len(reasonCodes) {
		return "unknown"
	}
	return reasonCodes[r]
}

// ReasonOf is the inverse of String, and gives NotTrue for an unknown code.
func ReasonOf(code string) Reason { return Reason(max(slices.Index(reasonCodes, code), 0)) }

var reasonTexts = []string{
	"what it requires is not true",
	"what it requires is not true, and signed_by is true only for protected accounts and admins, which an account that signed is not",
	"what it requires is not true, and a bearer token never counts for signed_by, so sign with a key of a protected account",
	"what it requires cannot be evaluated",
	"the values under its prefix must be numbers",
	"the changes under its prefix must sum to zero, in each group if it has conserve_by",
	"the rules cost more than one transaction's may, so write fewer keys or smaller values",
}

// Explain gives the reason in words.
func (r Reason) Explain() string {
	if int(r) >= len(reasonTexts) {
		return "the reason is unknown"
	}
	return reasonTexts[r]
}
