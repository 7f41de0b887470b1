package pattern

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

const (
	maxNesting = 16
	maxCount   = 1000
	// maxSpans bounds a class, so that testing a code point is one step.
	maxSpans = 32
)

type span struct{ first, last rune }

type set struct {
	spans   []span
	negated bool
}

func (s *set) has(r rune) bool {
	return slices.ContainsFunc(s.spans, func(s span) bool { return s.first <= r && r <= s.last }) != s.negated
}

var classes = map[string][]span{
	"d": {{'0', '9'}},
	"s": {{'\t', '\n'}, {'\f', '\r'}, {' ', ' '}},
	"w": {{'0', '9'}, {'A', 'Z'}, {'_', '_'}, {'a', 'z'}},
}

// A parser has nothing left to read after its first error.
type parser struct {
	rest  string
	limit int
	err   error
}

func (p *parser) stop(err error) { p.rest, p.err = "", cmp.Or(p.err, err) }

func (p *parser) fail(what string) { p.stop(fmt.Errorf("the pattern has %s", what)) }

func (p *parser) accept(prefix string) (found bool) {
	p.rest, found = strings.CutPrefix(p.rest, prefix)
	return found
}

func (p *parser) before(bytes string) bool {
	return p.rest != "" && strings.IndexByte(bytes, p.rest[0]) >= 0
}

// extend appends within the limit.
func (p *parser) extend(steps []step, more ...step) []step {
	if len(steps)+len(more) > p.limit {
		p.stop(errTooLarge)
		return steps
	}
	return append(steps, more...)
}

func (p *parser) alternatives(nesting int) (steps []step) {
	var exits []int
	for {
		var sequence []step
		for p.rest != "" && !p.before("|)") {
			sequence = p.extend(sequence, p.repeated(p.atom(nesting))...)
		}
		if !p.accept("|") {
			steps = p.extend(steps, sequence...)
			break
		}
		steps = p.extend(p.extend(steps, step{op: fork, offset: len(sequence) + 2}), append(sequence, step{op: jump})...)
		exits = append(exits, len(steps)-1)
	}
	if p.err != nil {
		return nil
	}
	for _, i := range exits {
		steps[i].offset = len(steps) - i
	}
	return steps
}

func (p *parser) atom(nesting int) []step {
	switch {
	case p.accept("(?:") || !strings.HasPrefix(p.rest, "(?") && p.accept("("):
		if nesting == maxNesting {
			p.fail("groups that are nested too deep")
		}
		steps := p.alternatives(nesting + 1)
		if !p.accept(")") {
			p.fail("a ( that is not closed")
		}
		if len(steps) == 0 { // Its repeats would take time and no steps.
			p.fail("an empty group")
		}
		return steps
	case p.before("("):
		p.fail("flags or a named group, which rules do not have")
	case p.before("*+?{"):
		p.fail(`a repeat of nothing, or of a repeat; write \ before the character itself`)
	case p.accept("^"):
		return []step{{op: atStart}}
	case p.accept("$"):
		return []step{{op: atEnd}}
	case p.accept("."):
		return []step{{set: &set{[]span{{'\n', '\n'}}, true}}}
	case p.accept("["):
		return []step{{set: p.class()}}
	case p.accept(`\D`):
		return []step{{set: &set{classes["d"], true}}}
	case p.accept(`\S`):
		return []step{{set: &set{classes["s"], true}}}
	case p.accept(`\W`):
		return []step{{set: &set{classes["w"], true}}}
	}
	spans, _ := p.member()
	return []step{{set: &set{spans: spans}}}
}

// member reads a single code point, or a class such as \d.
func (p *parser) member() (_ []span, single bool) {
	escaped := p.accept(`\`)
	r, size := utf8.DecodeRuneInString(p.rest)
	letter := p.rest[:size]
	p.rest = p.rest[size:]
	switch control := strings.IndexRune("nrt", r); {
	case !escaped:
	case classes[letter] != nil:
		return classes[letter], false
	case control >= 0:
		r = rune("\n\r\t"[control])
	case !strings.ContainsRune("!\"#$%&'()*+,-./:;<=>?@[\\]^_`{|}~", r):
		p.fail(fmt.Sprintf(`%+q after a \, which rules do not have`, letter))
	}
	return []span{{r, r}}, true
}

func (p *parser) class() *set {
	s := &set{negated: p.accept("^")}
	for len(s.spans) == 0 || !p.accept("]") {
		if p.rest == "" || p.before("[]") || len(s.spans) == maxSpans {
			p.fail(`a class that is empty, too long or not closed; within one, write \[ and \]`)
			break
		}
		spans, single := p.member()
		if !strings.HasPrefix(p.rest, "-]") && p.accept("-") {
			ends, endIsSingle := p.member()
			if !single || !endIsSingle || ends[0].last < spans[0].first {
				p.fail(`a range that is not valid; write \- for the character itself`)
			}
			spans = []span{{spans[0].first, ends[0].last}}
		}
		if s.spans = append(s.spans, spans...); len(s.spans) > maxSpans {
			p.fail("a class that is too long")
		}
	}
	return s
}

const unbounded = -1

func (p *parser) repeated(atom []step) (steps []step) {
	least, most := 0, unbounded
	switch {
	case p.accept("*"):
	case p.accept("+"):
		least = 1
	case p.accept("?"):
		most = 1
	case p.accept("{"):
		least, most = p.counts()
	default:
		return atom
	}
	p.accept("?") // Whether a repeat is greedy does not change whether it matches.
	for i := 0; i < least && p.err == nil; i++ {
		steps = p.extend(steps, atom...)
	}
	if most == unbounded {
		steps = p.extend(p.extend(steps, step{op: fork, offset: len(atom) + 2}), atom...)
		return p.extend(steps, step{op: jump, offset: -len(atom) - 1})
	}
	for left := most - least; left > 0 && p.err == nil; left-- {
		steps = p.extend(p.extend(steps, step{op: fork, offset: left * (len(atom) + 1)}), atom...)
	}
	return steps
}

func (p *parser) counts() (least, most int) {
	count := func(written string) int {
		n, err := strconv.ParseUint(written, 10, 16)
		if err != nil || n > maxCount || len(written) > 1 && written[0] == '0' {
			p.fail(fmt.Sprintf("a count that is not {n}, {n,} or {n,m}, up to %d", maxCount))
		}
		return int(n)
	}
	inside, rest, closed := strings.Cut(p.rest, "}")
	p.rest = rest
	first, second, ranged := strings.Cut(inside, ",")
	switch least = count(first); {
	case !ranged:
		most = least
	case second == "":
		most = unbounded
	default:
		most = count(second)
	}
	if !closed || most != unbounded && most < max(least, 1) {
		p.fail("a count that is not closed, is zero, or runs backwards")
	}
	return least, most
}
