package importer

import (
	"bufio"
	"encoding/csv"
	"errors"
	"io"
	"slices"
	"strings"
	"unicode"
)

// A row is the cells of one line, or of several if a quoted cell holds line breaks.
type row struct {
	line  int
	cells []string
	// text is the row as the file has it, with its line end.
	text string
	// keptQuote is set if a cell that is not in quotes holds one.
	keptQuote bool
	// badQuote says why the row's quotes make no sense, if they do not.
	badQuote string
}

func (r row) unended() bool { return !strings.HasSuffix(r.text, "\n") }

// A rowReader gives the rows that encoding/csv finds, with their text.
type rowReader struct {
	csv    *csv.Reader
	source *tracker
	// unquoted takes the place of csv if quotes are only text.
	unquoted *bufio.Reader
}

// newRowReader reads text that starts on the given line.
func newRowReader(text io.Reader, line int, options Options) *rowReader {
	r := &rowReader{source: &tracker{text: text, line: line}}
	r.csv = csv.NewReader(r.source)
	// LazyQuotes lets a cell say 24". It forgives much else too, which checkQuotes does not.
	r.csv.Comma, r.csv.FieldsPerRecord, r.csv.LazyQuotes = options.Delimiter, -1, true
	if options.Quoting == NoQuoting {
		r.unquoted = bufio.NewReader(r.source)
	}
	return r
}

// dropLeadingSpaces makes the spaces before a cell layout, not data, unless they separate the cells.
func (r *rowReader) dropLeadingSpaces() { r.csv.TrimLeadingSpace = !unicode.IsSpace(r.csv.Comma) }

func (r *rowReader) trimmed(text string) string {
	if r.csv.TrimLeadingSpace {
		return strings.TrimLeftFunc(text, unicode.IsSpace)
	}
	return text
}

// next gives io.EOF after the last row.
func (r *rowReader) next() (found row, err error) {
	if r.unquoted != nil {
		if found.text, err = r.unquoted.ReadString('\n'); errors.Is(err, io.EOF) && found.text != "" {
			err = nil
		}
		for cell := range strings.SplitSeq(strings.TrimSuffix(found.text, "\n"), string(r.csv.Comma)) {
			found.cells = append(found.cells, r.trimmed(cell))
		}
		found.line = r.source.line
		r.source.advance(r.source.offset + int64(len(found.text)))
	} else {
		found.cells, err = r.csv.Read()
		found.text = strings.TrimLeft(string(r.source.advance(r.csv.InputOffset())), "\n")
		found.line = r.source.line - strings.Count(found.text, "\n")
		r.checkQuotes(&found)
	}
	if errors.Is(err, errRowTooLong) {
		err = lineError(found.line, "%v", err)
	}
	return found, err
}

// checkQuotes requires that each quoted cell, if it were written out again, would be what the file has.
// Otherwise one stray quote could swallow the rows that follow it.
func (r *rowReader) checkQuotes(found *row) {
	rest := found.text
	for _, cell := range found.cells {
		if rest = r.trimmed(rest); strings.HasPrefix(rest, `"`) {
			cell = `"` + strings.ReplaceAll(cell, `"`, `""`) + `"`
		} else if strings.HasPrefix(strings.TrimLeft(cell, " "), `"`) {
			found.badQuote = "a space comes before the quote that opens a cell"
			return
		} else if strings.Contains(cell, `"`) {
			found.keptQuote = true
		}
		after, same := strings.CutPrefix(rest, cell)
		switch {
		case same:
			rest = strings.TrimPrefix(after, string(r.csv.Comma))
			continue
		case rest+`"` == cell:
			found.badQuote = "a quote is never closed, or the file is cut short"
		default:
			found.badQuote = "text follows the quote that closes a cell"
		}
		return
	}
}

// mayBeSeveral reports whether two stray quotes, such as ditto marks, would explain
// a cell with line breaks as well as quoting does: its lines look like rows.
func (r *rowReader) mayBeSeveral(found row, columns int) bool {
	delimiter := string(r.csv.Comma)
	isShort := func(line string) bool { return line != "" && strings.Count(line, delimiter) < columns-1 }
	return slices.ContainsFunc(found.cells, func(cell string) bool {
		delimiters := strings.Count(cell, delimiter)
		switch {
		case !strings.Contains(cell, "\n"):
			return false
		case delimiters > 0 && delimiter == "\t":
			return true
		case delimiters > 0 && !r.csv.TrimLeadingSpace && strings.Count(cell, delimiter+" ") == delimiters:
			return false // This is prose, such as an address.
		}
		return delimiters >= columns-1 && !slices.ContainsFunc(strings.Split(found.text, "\n"), isShort)
	})
}
