// Package cel compiles and evaluates the subset of the Common Expression Language in
// which rules are written. docs/rule-language.md specifies it.
//
// Which texts compile, what they give and what they cost are all consensus. So this
// package uses no float, no clock, no Unicode table, and no other parser: those of
// cel-go differ among themselves on what they accept.
package cel

import (
	"fmt"
	"strings"
	"unicode/utf8"
)

// maxNesting bounds brackets, calls and conditionals within one another.
const maxNesting = 32

// An Error is why a text does not compile, or gives no answer. It quotes only the
// text, and never a value, which whoever sees it may have no right to read.
type Error struct {
	// Line and Column count from 1, the column in code points.
	Line, Column int
	Cause        string
	// Withheld is set if the answer needs a value that the sender may not read.
	Withheld bool
}

func (e *Error) Error() string {
	return fmt.Sprintf("%s (line %d, column %d)", e.Cause, e.Line, e.Column)
}

// A mistake is an Error whose place is still an offset.
type mistake struct {
	at    int
	cause string
}

func mistakeAt(at int, format string, args ...any) *mistake {
	return &mistake{at, fmt.Sprintf(format, args...)}
}

func (m *mistake) in(source string) *Error {
	passed := source[:m.at]
	line := passed[strings.LastIndexByte(passed, '\n')+1:]
	return &Error{strings.Count(passed, "\n") + 1, utf8.RuneCountInString(line) + 1, m.cause, m.cause == withheld.text}
}

// A Program is a compiled condition. It is safe for concurrent use.
type Program struct {
	source string
	root   *node
	// LooksBack is set if it names what the key held before, SeesAccounts if it calls is_account or signed_for, and SeesSeals if it names a part of a seal.
	LooksBack, SeesAccounts, SeesSeals bool
	// FollowsMoney is set if it names get_before, change_of, sha256 or memo.
	FollowsMoney bool
}

// Compile parses and type-checks a condition, which is valid UTF-8.
func Compile(source string) (*Program, *Error) {
	p, err := compile(source)
	if err == nil && p.root.kinds&boolKind == 0 {
		return nil, mistakeAt(p.root.at, "a rule must give a bool, and this gives %s", p.root.kinds).in(source)
	}
	return p, err
}

// CompileGroup is Compile for an expression that gives a string, from the key alone.
// If it could see anything else, a key could move from one group to another with its value.
func CompileGroup(source string) (*Program, *Error) {
	p, err := compile(source)
	if err != nil {
		return nil, err
	}
	var bad *mistake
	if p.root.kinds&stringKind == 0 {
		bad = mistakeAt(p.root.at, "it must give a string, and this gives %s", p.root.kinds)
	}
	p.root.any(func(n *node) bool {
		if n.asksLedger() || n.form == nameForm && !n.isVariable(keySlot, nameSlot) {
			bad = mistakeAt(n.at, "it may depend only on key and name, so that a key never changes its group")
		}
		return bad != nil
	})
	if bad != nil {
		return nil, bad.in(source)
	}
	return p, nil
}

func compile(source string) (*Program, *Error) {
	root, bad := parse(source)
	if bad == nil {
		bad = new(checker).check(root)
	}
	if bad != nil {
		return nil, bad.in(source)
	}
	markConstants(root)
	markProbes(root)
	markBounds(root)
	return &Program{
		source: source, root: root,
		LooksBack: root.any(func(n *node) bool {
			return n.isVariable(beforeSlot, existedSlot, changeSlot, readersBeforeSlot, sealedBeforeSlot)
		}),
		SeesSeals:    root.any(func(n *node) bool { return n.isVariable(sealSlots...) }),
		SeesAccounts: root.any(func(n *node) bool { return n.calls("is_account", "signed_for") }),
		FollowsMoney: root.any(func(n *node) bool { return n.calls("get_before", "change_of", "sha256") || n.isVariable(memoSlot) }),
	}, nil
}

// Holds evaluates the condition. Once the subject's Meter is Exhausted, the result means nothing.
func (p *Program) Holds(s *Subject) (bool, *Error) {
	v, err := p.give(boolKind, s)
	return v.isTrue(), err
}

// Group is Holds for what CompileGroup gave.
func (p *Program) Group(s *Subject) (string, *Error) {
	v, err := p.give(stringKind, s)
	s.Spend(itemCost + len(v.text)/bytesPerUnit)
	return v.text, err
}

func (p *Program) give(wanted kind, s *Subject) (value, *Error) {
	switch v := p.evaluate(s); v.kind {
	case wanted:
		return v, nil
	case errorKind:
		return null, (&mistake{int(v.n), v.text}).in(p.source)
	default:
		return null, mistakeAt(p.root.at, "the result is %s, not a %s", v.kind, wanted).in(p.source)
	}
}

func (p *Program) evaluate(s *Subject) value {
	e := &s.evaluation
	e.Subject, e.stack, e.learnt, e.got = s, e.stack[:0], 0, nil
	return e.eval(p.root)
}
