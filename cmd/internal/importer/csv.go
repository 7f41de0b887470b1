package importer

import (
	"bufio"
	"errors"
	"io"
	"regexp"
	"slices"
	"strings"
)

var totalLabel = regexp.MustCompile(`(?i)^\s*(grand |sub)?(totals?|sum):?\s*$`)

// A table is a CSV file that is being read.
type table struct {
	Options
	rows   *rowReader
	header *header
	// titled is set if a line that could be a row was left out above the header.
	titled bool
	// keptQuotes is set once the note about them has been given.
	keptQuotes bool
}

func readCSV(text *bufio.Reader, options Options, each func(Record) error) error {
	sample, _ := text.Peek(sampleBytes)
	l, err := detectLayout(string(sample), options)
	if err != nil {
		return err
	}
	if l.mayBeData && options.NumberRows {
		return lineError(l.headerLine, "this would be the header, but it may be data or a title; give --header-line, or add a line that names the columns")
	}
	options.Delimiter = l.delimiter
	t := &table{Options: options}
	if err := t.skipTitles(text, l.headerLine); err != nil {
		return err
	}
	t.rows = newRowReader(text, max(l.headerLine, 1), options)
	if err := t.readHeader(); errors.Is(err, io.EOF) {
		return nil
	} else if err != nil {
		return err
	}
	var last row
	for {
		r, err := t.next()
		if errors.Is(err, io.EOF) {
			return t.checkEnd(last)
		} else if err != nil {
			return err
		}
		record, err := t.header.record(r)
		if err == nil {
			err = each(record)
		}
		if last = r; err != nil {
			return err
		}
	}
}

func (t *table) skipTitles(text *bufio.Reader, headerLine int) error {
	for line := 1; line < headerLine; line++ {
		whole, err := text.ReadSlice('\n')
		if err != nil {
			return lineError(headerLine, "there is no header there; check --header-line")
		}
		if title := strings.Trim(string(whole), ",;|\" \t\n"); title != "" {
			t.titled = t.titled || strings.ContainsRune(title, t.Delimiter)
			t.note(line, "this is above the header, and is left out: %.60q", title)
		}
	}
	return nil
}

func (t *table) readHeader() error {
	r, err := t.next()
	if err != nil {
		return err
	}
	// A header typed as "a, b, c" shows that such spaces are layout, not data.
	unspaced := func(cell string) bool { return !strings.HasPrefix(cell, " ") }
	if len(r.cells) > 1 && !slices.ContainsFunc(r.cells[1:], unspaced) {
		t.rows.dropLeadingSpaces()
	}
	if t.NumberRows && t.HeaderLine == 0 {
		t.note(r.line, "this is taken for the header: %.60q", strings.TrimSpace(r.text))
	}
	t.header, err = newHeader(r, t.Options)
	return err
}

// next gives the next row that is not blank, if its quotes leave no doubt.
func (t *table) next() (row, error) {
	for {
		r, err := t.rows.next()
		columns := len(r.cells)
		if t.header != nil {
			columns = t.header.columns
		}
		switch {
		case err != nil:
			return r, err
		case r.badQuote != "":
			return r, lineError(r.line, "%s; put such a cell in quotes and double its own, or give --quoting none if quotes are only text", r.badQuote)
		case filled(r.cells) == 0:
			continue
		case t.Quoting == "" && t.rows.mayBeSeveral(r, columns):
			return r, lineError(r.line, "a quote opens a cell that takes in what look like other rows; give --quoting none if quotes are only text, or --quoting standard if it is one cell")
		case r.keptQuote && !t.keptQuotes:
			t.keptQuotes = true
			t.note(r.line, "a quote in the midst of a cell is kept as text, here and below")
		}
		return r, nil
	}
}

// hasBreak also knows the breaks that end no row here.
func hasBreak(text string) bool { return strings.ContainsAny(text, "\n\v\f\x1e\u0085\u2028\u2029") }

// checkEnd takes the last row, which has no cells if there was none.
func (t *table) checkEnd(last row) error {
	h := t.header
	switch {
	case last.cells == nil && (t.titled || slices.ContainsFunc(h.names, hasBreak)):
		return lineError(h.line, "this is taken for the header, but no row follows it; check --header-line, and that lines end in LF or CR")
	case last.cells == nil:
		t.note(h.line, "no row follows the header")
	case totalLabel.MatchString(last.cells[0]) && filled(last.cells) < filled(h.names):
		return lineError(last.line, "the last row, %q, looks like a sum of the others; remove it, or move it up if it is data", last.cells[0])
	case last.unended():
		t.note(last.line, "the file stops with no line end, and its last cell is taken to be whole")
	}
	return nil
}
