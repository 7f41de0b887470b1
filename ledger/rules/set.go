// Package rules holds the rules that are in force, and judges transactions by them.
package rules

import (
	"fmt"
	"slices"
	"strings"

	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/internal/cel"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// A Set is compiled rules, in order of name. It never changes.
type Set struct{ rules []*Rule }

// A Rule is ready to be checked.
type Rule struct {
	txn.Rule
	// program is nil if the rule requires nothing, erase if it allows no erasure, and group if it conserves one total or none.
	program, erase, group *cel.Program
}

// Compile gives an error, with the field, a line and a column, if a condition is not in the language.
func Compile(r txn.Rule) (*Rule, error) {
	rule := &Rule{Rule: r}
	var err *cel.Error
	if r.Require != "" {
		if rule.program, err = cel.Compile(r.Require); err != nil {
			return nil, fmt.Errorf("require: %w", err)
		}
	}
	if r.Erase != "" {
		if rule.erase, err = cel.Compile(r.Erase); err != nil {
			return nil, fmt.Errorf("erase: %w", err)
		}
	}
	if r.ConserveBy != "" {
		if rule.group, err = cel.CompileGroup(r.ConserveBy); err != nil {
			return nil, fmt.Errorf("conserve_by: %w", err)
		}
	}
	return rule, nil
}

// FollowsMoney reports whether what the rule requires names get_before, change_of, sha256 or memo.
func (r *Rule) FollowsMoney() bool { return r.program != nil && r.program.FollowsMoney }

// SeesAccounts reports whether what the rule requires calls is_account or signed_for.
func (r *Rule) SeesAccounts() bool { return r.program != nil && r.program.SeesAccounts }

// SeesSeals reports whether what the rule requires names a sealed value's readers or digest.
func (r *Rule) SeesSeals() bool { return r.program != nil && r.program.SeesSeals }

// maxConstantsCost bounds the check of one rule's constants.
const maxConstantsCost = 100_000

// CheckConstants gives an error if a part of a condition can never be evaluated.
// Compile does not, since such a rule may be in force from before protocol 3.
func (r *Rule) CheckConstants() error {
	fields := []string{"require", "erase", "conserve_by"}
	for i, program := range []*cel.Program{r.program, r.erase, r.group} {
		if program == nil {
			continue
		}
		if err := program.CheckConstants(maxConstantsCost); err != nil {
			return fmt.Errorf("%s: %w", fields[i], err)
		}
	}
	return nil
}

// Conserves reports whether one rule already conserves all that a new one would.
func (s *Set) Conserves(rule *txn.Rule) bool {
	return slices.ContainsFunc(s.rules, func(r *Rule) bool { return r.ConservesAllOf(rule) })
}

// Name is that of the rule which a txn.Breach numbers.
func (s *Set) Name(index uint8) string { return s.rules[index].Name }

func (s *Set) find(name string) (int, bool) {
	return slices.BinarySearchFunc(s.rules, name, func(r *Rule, name string) int { return strings.Compare(r.Name, name) })
}

// With adds a rule, or replaces the one of its name. It is false if there would be too many.
func (s *Set) With(r *Rule) (*Set, bool) {
	rest, _ := s.Without(r.Name)
	i, _ := rest.find(r.Name)
	return &Set{slices.Insert(slices.Clone(rest.rules), i, r)}, len(rest.rules) < txn.MaxRules
}

// Without removes a rule. It is false if there is none of that name.
func (s *Set) Without(name string) (*Set, bool) {
	i, found := s.find(name)
	if !found {
		return s, false
	}
	return &Set{slices.Concat(s.rules[:i], s.rules[i+1:])}, true
}

// Encode gives the value of effects.RulesKey.
func (s *Set) Encode() []byte {
	plain := make([]txn.Rule, len(s.rules))
	for i, r := range s.rules {
		plain[i] = r.Rule
	}
	return effects.EncodeRules(plain)
}

// Load compiles what Encode wrote. No data is no rules.
func Load(data []byte) (*Set, error) {
	stored, err := effects.DecodeRules(data)
	s := &Set{make([]*Rule, len(stored))}
	for i := 0; i < len(stored) && err == nil; i++ {
		if s.rules[i], err = Compile(stored[i]); err != nil {
			err = fmt.Errorf("the stored rule %q: %w", stored[i].Name, err)
		}
	}
	return s, err
}
