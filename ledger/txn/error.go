package txn

import (
	"fmt"
	"strings"

	"github.com/agnivade/levenshtein"
)

// An Error says what is wrong with a transaction or its JSON, and where.
type Error struct {
	// TooLarge is set if the input passed a size limit, and Syntax if it is not JSON.
	TooLarge, Syntax bool
	// Path is the field at fault, such as ops[2].key, or empty.
	Path string
	// Line and Column count from 1. They are 0 if the fault has no one place.
	Line, Column int
	Detail       string
}

func (e *Error) Error() string {
	text := e.Detail
	if e.Path != "" {
		text = e.Path + ": " + text
	}
	if e.Line > 0 {
		text += fmt.Sprintf(" (line %d, column %d)", e.Line, e.Column)
	}
	return text
}

func invalid(format string, args ...any) *Error { return &Error{Detail: fmt.Sprintf(format, args...)} }

func tooLarge(format string, args ...any) *Error {
	return &Error{TooLarge: true, Detail: fmt.Sprintf(format, args...)}
}

// orNil keeps a nil *Error from becoming an error that is not nil.
func (e *Error) orNil() error {
	if e == nil {
		return nil
	}
	return e
}

// in places the error, if there is one, inside a field.
func (e *Error) in(field string) *Error {
	if e != nil {
		if e.Path != "" && e.Path[0] != '[' {
			field += "."
		}
		e.Path = field + e.Path
	}
	return e
}

// at places the error inside an element of a list.
func (e *Error) at(index int) *Error { return e.in(fmt.Sprintf("[%d]", index)) }

// Suggest says which of the known names was probably meant, or lists them.
func Suggest(name string, known []string) string {
	name = strings.ToLower(name[:min(len(name), 64)])
	best, least := "", len(name)/2+2
	for _, candidate := range known {
		if d := levenshtein.ComputeDistance(name, candidate); d < least && d < len(candidate) {
			best, least = candidate, d
		}
	}
	if best == "" {
		return "use one of " + strings.Join(known, ", ")
	}
	return fmt.Sprintf("did you mean %q?", best)
}
