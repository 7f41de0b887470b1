package cel

import (
	"strconv"
	"strings"
	"unicode/utf8"
)

type class uint8

const (
	endToken class = iota
	symbolToken
	nameToken
	intToken
	decimalToken
	stringToken
)

type token struct {
	class class
	at    int
	// text is as written, but for a string, whose quotes and escapes are read.
	text string
}

// A lexer gives only endToken after its first mistake.
type lexer struct {
	source string
	pos    int
	bad    *mistake
}

func (l *lexer) fail(at int, format string, args ...any) {
	if l.bad == nil {
		l.bad = mistakeAt(at, format, args...)
	}
	l.pos = len(l.source)
}

const (
	digits    = "0123456789"
	hexDigits = digits + "abcdefABCDEF"
	letters   = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ_"
)

// sees reports whether the byte so far ahead is one of a set.
func (l *lexer) sees(ahead int, set string) bool {
	return l.pos+ahead < len(l.source) && strings.IndexByte(set, l.source[l.pos+ahead]) >= 0
}

func (l *lexer) pass(set string) {
	for l.sees(0, set) {
		l.pos++
	}
}

func (l *lexer) passed(prefix string) bool {
	found := strings.HasPrefix(l.source[l.pos:], prefix)
	if found {
		l.pos += len(prefix)
	}
	return found
}

var symbols = strings.Fields("== != <= >= && || < > ! + - * / % ( ) [ ] { } . , ? :")

func (l *lexer) scan() token {
	for l.pass(" \t\r\n\f"); l.passed("//"); l.pass(" \t\r\n\f") {
		comment, _, _ := strings.Cut(l.source[l.pos:], "\n")
		l.pos += len(comment)
	}
	t := token{at: l.pos}
	switch {
	case l.pos == len(l.source):
	case l.sees(0, `'"`) || l.sees(0, "rR") && l.sees(1, `'"`):
		t.class, t.text = stringToken, l.quoted()
	case l.sees(0, "bB") && (l.sees(1, `'"`) || l.sees(1, "rR") && l.sees(2, `'"`)):
		l.fail(t.at, "rules have no literals for bytes")
	case l.sees(0, letters):
		l.pass(letters + digits)
		t.class, t.text = nameToken, l.source[t.at:l.pos]
	case l.sees(0, digits) || l.sees(0, ".") && l.sees(1, digits):
		t.class = l.number()
		t.text = l.source[t.at:l.pos]
	default:
		t.class, t.text = symbolToken, l.symbol()
	}
	if l.bad != nil {
		return token{at: t.at}
	}
	return t
}

func (l *lexer) symbol() string {
	for _, symbol := range symbols {
		if l.passed(symbol) {
			return symbol
		}
	}
	if r, _ := utf8.DecodeRuneInString(l.source[l.pos:]); strings.ContainsRune("=&|", r) {
		l.fail(l.pos, "%c is no operator; write %c%c", r, r, r)
	} else {
		l.fail(l.pos, "%+q has no meaning here", r)
	}
	return ""
}

func (l *lexer) number() class {
	start, class := l.pos, intToken
	if l.sees(2, hexDigits) && l.passed("0x") {
		l.pass(hexDigits)
	} else {
		if l.pass(digits); l.sees(1, digits) && l.passed(".") {
			l.pass(digits)
			class = decimalToken
		}
		if l.sees(0, "eE") && (l.sees(1, digits) || l.sees(1, "+-") && l.sees(2, digits)) {
			l.pos += 2
			l.pass(digits)
			class = decimalToken
		}
	}
	if l.sees(0, "uU") {
		l.fail(start, "rules have no unsigned numbers; leave out the u")
	}
	return class
}

func (l *lexer) quoted() string {
	start, raw := l.pos, l.passed("r") || l.passed("R")
	quote := l.source[l.pos : l.pos+1]
	if triple := strings.Repeat(quote, 3); l.passed(triple) {
		quote = triple
	} else {
		l.pos++
	}
	var out []byte
	for !l.passed(quote) {
		switch {
		case l.pos == len(l.source) || len(quote) == 1 && l.sees(0, "\r\n"):
			l.fail(start, "the string has no closing quote")
			return ""
		case l.passed("\r\n") || l.passed("\r"):
			out = append(out, '\n')
		case !raw && l.passed(`\`):
			out = utf8.AppendRune(out, l.escape())
		default:
			out, l.pos = append(out, l.source[l.pos]), l.pos+1
		}
	}
	return string(out)
}

// escape reads what follows a backslash.
func (l *lexer) escape() rune {
	const written, meant = "abfnrtv\"'\\?`", "\a\b\f\n\r\t\v\"'\\?`"
	start, base, width := l.pos-1, 16, 0
	switch {
	case l.sees(0, written):
		l.pos++
		return rune(meant[strings.IndexByte(written, l.source[l.pos-1])])
	case l.sees(0, "0123"):
		base, width = 8, 3
	case l.passed("x") || l.passed("X"):
		width = 2
	case l.passed("u"):
		width = 4
	case l.passed("U"):
		width = 8
	}
	end := min(l.pos+width, len(l.source))
	code, err := strconv.ParseUint(l.source[l.pos:end], base, 31)
	if err != nil || end-l.pos < width || !utf8.ValidRune(rune(code)) {
		l.fail(start, `the escape is not valid; write \\ for a backslash, or use a raw string such as r'\d'`)
		return 0
	}
	l.pos = end
	return rune(code)
}
