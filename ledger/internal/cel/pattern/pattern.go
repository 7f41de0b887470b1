// Package pattern matches the regular expressions of rules: a part of RE2's syntax,
// with RE2's meaning. Package regexp would do, but that its grammar grows with Go,
// and that it cannot say what a match costs.
package pattern

import (
	"errors"
	"unicode/utf8"
)

type opcode uint8

const (
	// consume passes one code point that is in the step's set.
	consume opcode = iota
	// fork goes on to both the next step and the one at its offset, and jump only to that one.
	fork
	jump
	atStart
	atEnd
)

// A step's offset is relative, so that a run of steps can be copied.
type step struct {
	op     opcode
	offset int
	set    *set
}

// A Pattern is safe for concurrent use.
type Pattern struct{ steps []step }

var errTooLarge = errors.New("the rule's patterns are too large; use smaller counts, and size() for lengths")

// Compile reads a pattern that takes at most limit Steps.
func Compile(source string, limit int) (*Pattern, error) {
	p := parser{rest: source, limit: limit}
	steps := p.alternatives(0)
	if p.rest != "" {
		p.fail("a ) that closes nothing")
	}
	return &Pattern{steps}, p.err
}

// Steps is the pattern's size, with its counted repeats written out.
func (p *Pattern) Steps() int { return len(p.steps) }

// Matches reports whether the pattern is found anywhere in text. It spends the
// pattern's size, and then at each place in text 1 for each step that it can be at.
// It gives up once spend is false.
func (p *Pattern) Matches(text string, spend func(cost int) bool) bool {
	if !spend(len(p.steps)) {
		return false
	}
	m := matcher{steps: p.steps, reached: make([]int, len(p.steps)+1), end: len(text)}
	var waiting []int
	for {
		m.reach(0)
		if !spend(m.visits) || m.reached[len(p.steps)] > 0 || m.place == m.end {
			return m.reached[len(p.steps)] > 0
		}
		r, size := utf8.DecodeRuneInString(text[m.place:])
		waiting, m.waiting, m.place, m.visits = m.waiting, waiting[:0], m.place+size, 0
		for _, i := range waiting {
			if p.steps[i].set.has(r) {
				m.reach(i + 1)
			}
		}
	}
}

// A matcher follows every way through the steps at once, so it never backtracks.
type matcher struct {
	steps      []step
	place, end int
	// reached holds, for each step and for the end, 1 plus the last place at which a way led there.
	reached []int
	// waiting lists the steps at this place that consume, and visits counts all of them.
	waiting []int
	visits  int
}

func (m *matcher) reach(i int) {
	if m.reached[i] == m.place+1 {
		return
	}
	m.reached[i] = m.place + 1
	if m.visits++; i == len(m.steps) {
		return
	}
	switch s := &m.steps[i]; {
	case s.op == consume:
		m.waiting = append(m.waiting, i)
	case s.op == fork:
		m.reach(i + 1)
		m.reach(i + s.offset)
	case s.op == jump:
		m.reach(i + s.offset)
	case s.op == atStart && m.place == 0, s.op == atEnd && m.place == m.end:
		m.reach(i + 1)
	}
}
