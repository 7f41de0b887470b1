package txn

import (
	"bytes"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"
)

// A scanner reads JSON in one pass. After the first error every read gives a
// zero value, and the error gathers its path as the calls return.
type scanner struct {
	data []byte
	pos  int
	// strict refuses other letter case, and null for an absent field.
	strict bool
	err    *Error
	// otherTime is that of a Parser.
	otherTime func(text string) (time.Time, error)
	// idleField is for Transaction's, since the first release refuses a field whatever its value.
	idleField string
	// thirdField names a list of protocol 3 that was read, even an empty one.
	thirdField string
	// spareOps is room for the ops of a scanner that reads one transaction.
	spareOps []Op
	// counted is how far lines and column have been worked out, so that a batch
	// full of errors costs one pass.
	counted, lines, column int
}

// failAt records an error, unless there is one already.
func (s *scanner) failAt(pos int, err *Error) {
	if s.err != nil || err == nil {
		return
	}
	if pos < s.counted {
		s.counted, s.lines, s.column = 0, 0, 0
	}
	passed := s.data[s.counted:pos]
	if last := bytes.LastIndexByte(passed, '\n'); last >= 0 {
		s.lines, s.column, passed = s.lines+bytes.Count(passed, []byte{'\n'}), 0, passed[last+1:]
	}
	s.counted, s.column = pos, s.column+utf8.RuneCount(passed)
	err.Line, err.Column = s.lines+1, s.column+1
	s.err = err
}

func (s *scanner) syntax(format string, args ...any) {
	err := invalid(format, args...)
	err.Syntax = true
	s.failAt(s.pos, err)
}

// unexpected reports a syntax error at the next token.
func (s *scanner) unexpected(wanted string) {
	switch r, size := utf8.DecodeRune(s.data[s.pos:]); {
	case size == 0:
		s.syntax("the JSON ends where %s should be", wanted)
	case r == utf8.RuneError && size == 1:
		s.syntax("byte %#x is not valid UTF-8", s.data[s.pos])
	default:
		s.syntax("expected %s, found %q", wanted, r)
	}
}

// mismatch reports a token of the wrong type.
func (s *scanner) mismatch(wanted string) {
	if c := s.peek(); c == 0 || !strings.ContainsRune(`{["-0123456789tfn`, rune(c)) {
		s.unexpected(wanted)
		return
	}
	s.failAt(s.pos, invalid("expected %s", wanted))
}

// peek skips white space and gives the next byte, or 0 at the end or after an error.
func (s *scanner) peek() byte {
	for ; s.err == nil && s.pos < len(s.data); s.pos++ {
		if c := s.data[s.pos]; !isSpace(c) {
			return c
		}
	}
	return 0
}

func isSpace(c byte) bool { return c <= ' ' && (c == ' ' || c == '\n' || c == '\r' || c == '\t') }

func (s *scanner) accept(c byte) bool {
	if s.peek() != c {
		return false
	}
	s.pos++
	return true
}

func (s *scanner) word(word string) bool {
	if s.peek() != word[0] || !bytes.HasPrefix(s.data[s.pos:], []byte(word)) {
		return false
	}
	s.pos += len(word)
	return true
}

func (s *scanner) end() {
	if s.peek(); s.pos < len(s.data) {
		s.syntax("there is more data after the end of the JSON")
	}
}

// more reports whether a list or an object has an element after its first i.
func (s *scanner) more(i int, closer byte) bool {
	if s.accept(closer) {
		return false
	}
	if i > 0 && s.err == nil && !s.accept(',') {
		s.unexpected("a comma or " + string(closer))
	}
	return s.err == nil
}

// fieldName reads a name and its colon.
func (s *scanner) fieldName(decode bool) (name []byte) {
	switch {
	case s.peek() != '"':
		s.unexpected("a field name in double quotes")
	case decode:
		name = s.text()
	default:
		s.skipString()
	}
	if !s.accept(':') && s.err == nil {
		s.unexpected("a colon")
	}
	return name
}

// A fieldSet holds indexes into a list of field names.
type fieldSet uint32

func (f fieldSet) has(names []string, name string) bool { return f>>slices.Index(names, name)&1 == 1 }

// object calls read for each field, which must be one of names and come once.
func (s *scanner) object(names []string, read func(name string)) (present fieldSet) {
	if !s.accept('{') {
		s.mismatch("an object")
	}
	var seen fieldSet
	for i := 0; s.more(i, '}'); i++ {
		s.peek()
		start := s.pos
		field := s.oneOf(start, "field", s.fieldName(true), names)
		if s.err != nil {
			break
		}
		if seen>>field&1 == 1 {
			s.failAt(start, invalid("field %q appears twice", names[field]))
			break
		}
		seen |= 1 << field
		if !s.strict && names[field] != "value" && s.word("null") {
			continue
		}
		present |= 1 << field
		read(names[field])
		s.err = s.err.in(names[field])
	}
	return present
}

// oneOf finds a name that was read at start among the known ones.
func (s *scanner) oneOf(start int, what string, name []byte, known []string) int {
	for i, candidate := range known {
		if len(name) == len(candidate) && (string(name) == candidate || !s.strict && strings.EqualFold(view(name), candidate)) {
			return i
		}
	}
	if s.err == nil {
		s.failAt(start, invalid("unknown %s %.64q; %s", what, name, Suggest(view(name), known)))
	}
	return 0
}

// choice reads a string that is one of known.
func (s *scanner) choice(what string, known []string) int {
	s.peek()
	start := s.pos
	return s.oneOf(start, what, s.text(), known)
}

// list calls read for each element.
func (s *scanner) list(limit int, read func()) {
	if !s.accept('[') {
		s.mismatch("a list")
	}
	for i := 0; s.more(i, ']'); i++ {
		if i == limit {
			s.failAt(s.pos, tooLarge("the list has more than %d items", limit))
			return
		}
		if read(); s.err != nil {
			s.err = s.err.at(i)
		}
	}
}

func (s *scanner) boolean() bool {
	if s.word("true") {
		return true
	}
	if !s.word("false") {
		s.mismatch("true or false")
	}
	return false
}

func (s *scanner) number(wanted string) []byte {
	s.peek()
	n := numberLength(s.data[s.pos:])
	if n == 0 || s.err != nil {
		s.mismatch(wanted)
		return nil
	}
	s.pos += n
	return s.data[s.pos-n : s.pos]
}

func (s *scanner) integer(limit uint64) uint64 {
	text := s.number("a whole number")
	n, err := strconv.ParseUint(view(text), 10, 64)
	if err != nil || n > limit {
		s.failAt(s.pos-len(text), invalid("expected a whole number from 0 to %d, in digits alone", limit))
	}
	return n
}

// value reads any JSON value as a key holds it.
func (s *scanner) value() Value {
	if s.peek() == '"' {
		return Value{Data: s.text()}
	}
	start := s.pos
	if s.skip(MaxNesting); s.err != nil {
		return Value{}
	}
	return Value{JSON: true, Data: compact(s.data[start:s.pos:s.pos])}
}

// skip checks and passes one value.
func (s *scanner) skip(nesting int) {
	switch c := s.peek(); {
	case c == '"':
		s.skipString()
	case c == '{' || c == '[':
		if nesting == 0 {
			s.failAt(s.pos, invalid("the value is nested more than %d deep", MaxNesting))
			return
		}
		s.pos++
		closer := c + '}' - '{'
		for i := 0; s.more(i, closer); i++ {
			if c == '{' {
				s.fieldName(false)
			}
			s.skip(nesting - 1)
		}
	case s.err != nil || s.word("true") || s.word("false") || s.word("null"):
	default:
		n := numberLength(s.data[s.pos:])
		if s.pos += n; n == 0 {
			s.unexpected("a value")
		}
	}
}

// compact drops the white space between the tokens of valid JSON. It copies only
// if there is some.
func compact(text []byte) []byte {
	var out []byte
	kept, quoted := 0, false
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '\\':
			i++
		case c == '"':
			quoted = !quoted
		case !quoted && isSpace(c):
			out, kept = append(out, text[kept:i]...), i+1
		}
	}
	if kept == 0 {
		return text
	}
	return append(out, text[kept:]...)
}
