package importer

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
)

const (
	// sampleRows is how many rows decide the layout.
	sampleRows = 500
	// titleRows is how far down a header is looked for by its key column. Further on, such a cell is more likely data.
	titleRows = 10
)

// declaresDelimiter matches the first line by which a file tells Excel its delimiter.
var declaresDelimiter = regexp.MustCompile(`^"?sep=([^"\n\x{FFFD}])"?\n`)

// A layout is one way to read a sample, and how well the rows bear it out.
type layout struct {
	delimiter  rune
	headerLine int
	columns    int
	namesKey   bool
	// mayBeData is set if nothing but its place says that the header is one.
	mayBeData bool
	// matching counts the rows that are as wide as the header, and other the rest.
	matching, other int
}

func filled(cells []string) int {
	n := 0
	for _, cell := range cells {
		if strings.TrimSpace(cell) != "" {
			n++
		}
	}
	return n
}

// readSample gives the first rows that are not blank. A line with a stray quote, as a title may have, counts as one cell.
func readSample(sample string, options Options) (rows []row) {
	for line := 1; sample != "" && len(rows) < sampleRows; {
		first, rest, _ := strings.Cut(sample, "\n")
		r := row{text: sample[:len(sample)-len(rest)], cells: []string{first}, line: line}
		if first != "" && line >= options.HeaderLine {
			reader := newRowReader(strings.NewReader(sample), line, options)
			reader.dropLeadingSpaces()
			if whole, err := reader.next(); err == nil && whole.badQuote == "" {
				r = whole
			}
			if filled(r.cells) > 0 {
				rows = append(rows, r)
			}
		}
		sample, line = sample[len(r.text):], line+strings.Count(r.text, "\n")
	}
	return rows
}

// findHeader takes the first row that names the key column. Failing that, it takes the first that is
// as full as most, or a fuller row of words just below that. What comes before it is a title.
func findHeader(rows []row, options Options) (header int) {
	widths := make([]int, len(rows))
	for i, r := range rows {
		widths[i] = filled(r.cells)
	}
	// Lines of one cell are a title even if they outnumber the rows.
	usual, widest := max(slices.Sorted(slices.Values(widths))[len(rows)/2], 2), 0
	for i, r := range rows {
		// An "id" that nobody asked for may be a cell in the table of a header above it.
		if i < titleRows && namesKey(r, options) && (options.KeyColumn != "" || widths[i] > widest) {
			return i
		}
		if widths[i] > widest && (widest < usual || i < titleRows && !hasFigure(r)) {
			header = i
		}
		widest = max(widest, widths[i])
	}
	return header
}

// namesKey wants another column beside the key's, if only one of row numbers, since one cell fits any delimiter.
func namesKey(r row, options Options) bool {
	key := findKey(r.cells, options.KeyColumn)
	return !options.NumberRows && key >= 0 && (filled(r.cells) > 1 || len(r.cells) == 2 && key == 1)
}

// figure matches a cell such as -12.50 EUR or 31 Jan, which is seldom a column's name.
var figure = regexp.MustCompile(`^\PL*\pN`)

func hasFigure(r row) bool { return slices.ContainsFunc(r.cells, figure.MatchString) }

// mayBeData judges a header that no key column vouches for. It must be the only row above the first that has a figure,
// and in a file of words alone it must have no title. Below a long title and above few rows, it may be a closing note.
func mayBeData(rows []row, header int) bool {
	firstFigure := slices.IndexFunc(rows[header:], hasFigure)
	if firstFigure < 0 {
		return header > 0
	}
	return firstFigure != 1 || header > len(rows[header:])
}

func tryLayout(sample string, delimiter rune, options Options) layout {
	options.Delimiter = delimiter
	rows := readSample(sample, options)
	l, header := layout{delimiter: delimiter, headerLine: options.HeaderLine}, 0
	if len(rows) == 0 {
		return l
	}
	if options.HeaderLine == 0 {
		header = findHeader(rows, options)
		l.namesKey, l.mayBeData = namesKey(rows[header], options), mayBeData(rows, header)
	}
	l.headerLine, l.columns = rows[header].line, len(rows[header].cells)
	for _, r := range rows[header+1:] {
		if len(r.cells) == l.columns {
			l.matching++
		} else {
			l.other++
		}
	}
	return l
}

// detectLayout picks the delimiter under which the rows are as wide as the header.
func detectLayout(sample string, options Options) (layout, error) {
	if declared := declaresDelimiter.FindStringSubmatch(sample); declared != nil {
		options.Delimiter = cmp.Or(options.Delimiter, []rune(declared[1])[0])
		sample = sample[len(declared[0])-len("\n"):]
	}
	if options.Delimiter != 0 {
		return tryLayout(sample, options.Delimiter, options), nil
	}
	var plausible []layout
	for _, delimiter := range ",;\t|" {
		if l := tryLayout(sample, delimiter, options); l.namesKey || l.columns > 1 && l.matching >= l.other {
			plausible = append(plausible, l)
		}
	}
	if len(plausible) == 0 {
		return tryLayout(sample, ',', options), nil
	}
	best := slices.MinFunc(plausible, func(a, b layout) int { return cmp.Or(a.doubt()-b.doubt(), compareFit(a, b)) })
	for _, l := range plausible {
		if l != best && compareFit(l, best) == 0 {
			return layout{}, lineError(best.headerLine, "both %q and %q could separate the columns; give --delimiter", best.delimiter, l.delimiter)
		}
	}
	return best, nil
}

// doubt ranks layouts by their headers.
func (l layout) doubt() int {
	switch {
	case l.namesKey:
		return 0
	case l.mayBeData:
		return 2
	}
	return 1
}

// compareFit counts first the rows that do not fit. With decimal commas, every row
// also splits evenly at commas, and so may a title, but the header does not.
func compareFit(a, b layout) int {
	return cmp.Or(a.other-b.other, b.matching-a.matching, a.headerLine-b.headerLine)
}
