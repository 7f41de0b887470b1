package txn

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

const (
	escapeLetters = `"\/bfnrt`
	escapedBytes  = "\"\\/\b\f\n\r\t"
)

// skipString checks and passes the string whose quote is next.
func (s *scanner) skipString() (escaped bool) {
	s.pos++
	for {
		rest := s.data[s.pos:]
		for len(rest) >= 8 && plain(binary.LittleEndian.Uint64(rest)) {
			rest = rest[8:]
		}
		for len(rest) > 0 && rest[0] >= ' ' && rest[0] < utf8.RuneSelf && rest[0] != '"' && rest[0] != '\\' {
			rest = rest[1:]
		}
		s.pos = len(s.data) - len(rest)
		switch r, size := utf8.DecodeRune(rest); {
		case r == '"':
			s.pos++
			return escaped
		case r == '\\' && len(rest) > 1 && strings.IndexByte(escapeLetters, rest[1]) >= 0:
			s.pos, escaped = s.pos+2, true
		case r == '\\' && codeUnit(rest) >= 0:
			s.pos, escaped = s.pos+6, true
		case r == '\\':
			s.syntax(`a backslash starts an unknown escape; write \\ for the character itself`)
			return false
		case r < ' ':
			s.syntax("control character %q must be escaped in a string", r)
			return false
		case r == utf8.RuneError && size <= 1:
			s.unexpected("a closing quote")
			return false
		default:
			s.pos += size
		}
	}
}

// plain reports whether eight bytes are all printable ASCII other than " and \.
func plain(w uint64) bool {
	const ones, tops = 0x0101010101010101, 0x8080808080808080
	return (w|(w-ones*' ')|((w^ones*'"')-ones)|((w^ones*'\\')-ones))&tops == 0
}

// codeUnit reads a leading \uXXXX, or gives -1.
func codeUnit(b []byte) rune {
	if len(b) < 6 || b[0] != '\\' || b[1] != 'u' {
		return -1
	}
	unit, err := strconv.ParseUint(view(b[2:6]), 16, 16)
	if err != nil {
		return -1
	}
	return rune(unit)
}

// text reads a string. The result shares the input unless it has an escape.
func (s *scanner) text() []byte {
	if s.peek() != '"' {
		s.mismatch("a string")
		return nil
	}
	start := s.pos
	escaped := s.skipString()
	if s.err != nil {
		return nil
	}
	rest := s.data[start+1 : s.pos-1 : s.pos-1]
	if !escaped {
		return rest
	}
	out := make([]byte, 0, len(rest))
	for {
		i := bytes.IndexByte(rest, '\\')
		if i < 0 {
			return append(out, rest...)
		}
		out, rest = append(out, rest[:i]...), rest[i:]
		r := codeUnit(rest)
		if r < 0 {
			out, rest = append(out, escapedBytes[strings.IndexByte(escapeLetters, rest[1])]), rest[2:]
			continue
		}
		if rest = rest[6:]; utf16.IsSurrogate(r) {
			if r = utf16.DecodeRune(r, codeUnit(rest)); r == utf8.RuneError {
				s.failAt(start, invalid("the string has half of a surrogate pair, which is not valid Unicode"))
				return nil
			}
			rest = rest[6:]
		}
		out = utf8.AppendRune(out, r)
	}
}

var (
	toStandardBase64 = strings.NewReplacer("-", "+", "_", "/", "=", "", "\r", "", "\n", "")
	canonicalBase64  = base64.StdEncoding.Strict()
)

// base64 reads a string of padded standard base64. Unless strict, it also takes
// the URL alphabet, line breaks and missing padding.
func (s *scanner) base64() []byte {
	s.peek()
	start := s.pos
	text := s.text()
	b, err := canonicalBase64.AppendDecode(nil, text)
	if err != nil && !s.strict {
		b, err = base64.RawStdEncoding.DecodeString(toStandardBase64.Replace(view(text)))
	}
	if err != nil || s.strict && bytes.ContainsAny(text, "\r\n") {
		s.failAt(start, invalid("the string is not standard base64"))
	}
	return b
}

// hex reads a string of lower-case hex that fills into. Unless strict, it also
// takes upper case, or base64.
func (s *scanner) hex(into []byte) {
	s.peek()
	start := s.pos
	s.hexOf(s.text(), start, into)
}

func (s *scanner) hexOf(text []byte, start int, into []byte) {
	b, err := hex.AppendDecode(into[:0:len(into)], text)
	if !s.strict && len(text) != 2*len(into) && err != nil {
		b, err = base64.StdEncoding.DecodeString(view(text))
	}
	if err != nil || len(b) != len(into) || s.strict && bytes.ContainsAny(text, "ABCDEF") {
		s.failAt(start, invalid("expected %d lower-case hex digits", 2*len(into)))
	}
	copy(into, b)
}
