// Package textfile turns text as editors and shells save it into UTF-8. A byte-order
// mark says that it is UTF-16, and nothing else is guessed.
package textfile

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"os"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// MaxFileBytes bounds what Read holds in memory.
const MaxFileBytes = 64 << 20

// An Error says where bytes stop being text.
type Error struct {
	// Line and Column count from 1, in characters.
	Line, Column int
	Cause        string
}

func (e *Error) Error() string {
	return fmt.Sprintf("line %d, column %d: %s; save the text as UTF-8", e.Line, e.Column, e.Cause)
}

// ReadFile is Read of the file at a path.
func ReadFile(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return Read(f, path)
}

// Read is Decode of all that r holds. Its errors start with the name.
func Read(r io.Reader, name string) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, MaxFileBytes+1))
	if err != nil {
		return nil, err
	}
	if len(data) > MaxFileBytes {
		return nil, fmt.Errorf("%s is over the limit of %d MiB", name, MaxFileBytes>>20)
	}
	if data, err = Decode(data); err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return data, nil
}

// Decode is NewReader for bytes in memory.
func Decode(data []byte) ([]byte, error) {
	return io.ReadAll(NewReader(bytes.NewReader(data), encoding.Nop))
}

// DecodeJSON is Decode for JSON, whose line ends do not matter. It spares a request's body a copy if that is UTF-8 already.
func DecodeJSON(data []byte) ([]byte, error) {
	if utf8.Valid(data) && bytes.IndexByte(data, 0) < 0 {
		return bytes.TrimLeft(data, "\uFEFF"), nil
	}
	return Decode(data)
}

// NewReader gives valid UTF-8 that starts with no byte-order mark, and whose lines end in LF, or else fails with an *Error.
// Text with no mark is read in the given encoding, which is encoding.Nop for UTF-8.
func NewReader(r io.Reader, unmarked encoding.Encoding) io.Reader {
	source := bufio.NewReader(r)
	first, _ := source.Peek(1) // A failure comes again on Read.
	// Both marks of UTF-16 start with a byte that UTF-8 never has.
	check := &validator{line: 1, column: 1, converted: unmarked != encoding.Nop || string(first) >= "\xfe"}
	return transform.NewReader(transform.NewReader(source, unicode.BOMOverride(unmarked.NewDecoder())), check)
}

// A validator passes on decoded text with LF for each line end, and stops at the first thing that is not text.
type validator struct {
	transform.NopResetter
	line, column int
	afterCR      bool
	// converted is set if the text was not UTF-8. Its decoder then puts U+FFFD for what it cannot read, and reports nothing.
	converted bool
}

func (v *validator) Transform(dst, src []byte, atEOF bool) (written, read int, err error) {
	for read < len(src) {
		r, size := utf8.DecodeRune(src[read:])
		switch {
		case !atEOF && !utf8.FullRune(src[read:]):
			return written, read, transform.ErrShortSrc
		case len(dst)-written < size:
			return written, read, transform.ErrShortDst
		case r == utf8.RuneError && size == 1:
			return written, read, &Error{v.line, v.column, fmt.Sprintf("byte 0x%02X is not UTF-8", src[read])}
		case r == utf8.RuneError && v.converted:
			return written, read, &Error{v.line, v.column, "this character is damaged, or is not in the text's encoding"}
		case r == 0:
			return written, read, &Error{v.line, v.column, "a zero byte is not text, though UTF-32 has them, as does UTF-16 with no byte-order mark"}
		case r == '\n' && v.afterCR:
		case r == '\uFEFF' && v.line == 1 && v.column == 1: // A tool that adds a mark to a file that has one leaves two.
		case r == '\n' || r == '\r':
			written += copy(dst[written:], "\n")
			v.line, v.column = v.line+1, 1
		default:
			written += utf8.EncodeRune(dst[written:], r)
			v.column++
		}
		read, v.afterCR = read+size, r == '\r'
	}
	return written, read, nil
}
