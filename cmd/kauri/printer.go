package main

import (
	"bufio"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"
	"unicode/utf8"

	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

// A printer writes tables for people, or JSON Lines for scripts.
type printer struct {
	out  io.Writer
	json bool
}

func (p printer) printJSON(value any) error {
	encoder := json.NewEncoder(p.out)
	encoder.SetEscapeHTML(false)
	return encoder.Encode(inAPIForm(value))
}

func (p printer) printf(format string, args ...any) error {
	_, err := fmt.Fprintf(p.out, format, args...)
	return err
}

// printFacts takes names and values in turn.
func (p printer) printFacts(asJSON any, facts ...any) error {
	if p.json {
		return p.printJSON(asJSON)
	}
	table := tabwriter.NewWriter(p.out, 0, 0, 2, ' ', 0)
	for i := 0; i < len(facts); i += 2 {
		fmt.Fprintf(table, "%v\t%v\n", facts[i], facts[i+1])
	}
	return table.Flush()
}

// printRows streams up to limit rows, or all if that is 0. Cells are joined by tabs.
func printRows[T any](p printer, rows iter.Seq2[T, error], limit int, headings string, cells func(T) string) error {
	buffered := bufio.NewWriter(p.out)
	p.out = buffered
	table := tabwriter.NewWriter(buffered, 0, 0, 2, ' ', 0)
	count := 0
	var err error
	for row, failure := range rows {
		if err = failure; err != nil {
			break
		}
		if p.json {
			err = p.printJSON(row)
		} else {
			if count == 0 {
				fmt.Fprintln(table, headings)
			}
			// Columns are lined up a thousand rows at a time, so that memory stays bounded.
			if fmt.Fprintln(table, cells(row)); count%1000 == 999 {
				err = table.Flush()
			}
		}
		if count++; err != nil || count == limit {
			break
		}
	}
	return errors.Join(err, table.Flush(), buffered.Flush())
}

func rowsOf[T any](rows []T) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		for _, row := range rows {
			if !yield(row, nil) {
				return
			}
		}
	}
}

// shown quotes text that a terminal would act on, or that would not be seen whole.
func shown(text string) string {
	if text == "" || text != strings.TrimSpace(text) || text[0] == '"' || !utf8.ValidString(text) ||
		strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsGraphic(r) }) {
		return strconv.QuoteToGraphic(text)
	}
	return text
}

// shownValue fits a value in a table's cell.
func shownValue(change sdk.Change) string {
	if change.Sealed != nil {
		return shownSealed(change)
	}
	text := string(change.JSON)
	if change.Deleted {
		return "(deleted)"
	} else if change.JSON == nil {
		text = "base64:" + base64.StdEncoding.EncodeToString(change.Binary)
	}
	return cell(text)
}

// cell fits text in a table's cell.
func cell(text string) string {
	const width = 80
	if utf8.RuneCountInString(text) > width {
		text = fmt.Sprintf("%.*s…", width-1, text)
	}
	return oneLine(text)
}
