// Package importer reads keys and values from CSV as spreadsheets save it, and
// from JSON. Where a file is ambiguous it stops and names the line.
package importer

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"

	"golang.org/x/text/encoding"

	"github.com/kauri-ledger/kauri/internal/files/textfile"
)

// Options say what a file does not. The zero value detects everything.
type Options struct {
	// Format is "csv", or "jsonl" for JSON Lines or a JSON array.
	Format string
	// KeyColumn names the column or field that holds the key.
	KeyColumn string
	// NumberRows makes each key from the row's place in the file, and stores the row whole.
	NumberRows bool
	// Prefix goes before every key.
	Prefix string
	// CodePage is the encoding of a file with no byte-order mark. Left nil, it is UTF-8.
	CodePage  encoding.Encoding
	Delimiter rune
	// HeaderLine is the line, from 1, that names the columns.
	HeaderLine int
	// Quoting is StandardQuoting or NoQuoting. Left empty, it is the first, with a refusal where in doubt.
	Quoting string
	// Pad lets a row leave out empty cells at its end.
	Pad bool
	// Note is told of whatever is assumed or left out.
	Note func(text string)
}

// What a quote at the start of a cell means.
const (
	StandardQuoting = "standard"
	NoQuoting       = "none"
)

func (o Options) note(line int, format string, args ...any) {
	if o.Note != nil {
		o.Note(lineError(line, format, args...).Error())
	}
}

// A Record is one key and its value, which is JSON unless Binary is not nil.
type Record struct {
	Line   int
	Key    string
	JSON   json.RawMessage
	Binary []byte
}

const (
	// sampleBytes is how much of a file decides its format and layout.
	sampleBytes = 256 << 10
	// maxRowBytes has room for the largest value, with every byte escaped.
	maxRowBytes = 8 << 20
)

var errRowTooLong = fmt.Errorf("the row is over %d MiB", maxRowBytes>>20)

// Read calls each for every record in turn, holding one at a time.
func Read(r io.Reader, options Options, each func(Record) error) error {
	r, err := unpack(r)
	if err != nil {
		return err
	}
	text := bufio.NewReaderSize(textfile.NewReader(r, cmp.Or(options.CodePage, encoding.Nop)), sampleBytes)
	sample, err := text.Peek(sampleBytes)
	if err != nil && !errors.Is(err, io.EOF) {
		return explain(err)
	}
	read := readCSV
	switch sample = bytes.TrimSpace(sample); {
	case len(sample) == 0 && err != nil:
		options.note(1, "the input is empty")
	case options.Format != "csv" && startsArray.Match(sample):
		read = readJSONArray
	case options.Format == "jsonl", options.Format == "" && bytes.HasPrefix(sample, []byte("{")):
		read = readJSONLines
	}
	rows := 0
	return explain(read(text, options, func(record Record) error {
		if rows++; options.NumberRows {
			record.Key = fmt.Sprintf("%08d", rows) // The zeros make keys sort as the rows do.
		}
		record.Key = options.Prefix + record.Key
		return each(record)
	}))
}

func explain(err error) error {
	if bad, ok := errors.AsType[*textfile.Error](err); ok {
		return fmt.Errorf("line %d, column %d: %s; name the file's encoding, such as --encoding windows-1252 or utf-16le, or save it as UTF-8",
			bad.Line, bad.Column, bad.Cause)
	}
	return err
}

func lineError(line int, format string, args ...any) error {
	return fmt.Errorf("line %d: %s", line, fmt.Sprintf(format, args...))
}

// findName prefers an exact match to one that differs in case. It gives -1 for none.
func findName(names []string, wanted string) int {
	found := -1
	for i, name := range names {
		if name = strings.TrimSpace(name); name == wanted {
			return i
		} else if found < 0 && strings.EqualFold(name, wanted) {
			found = i
		}
	}
	return found
}
