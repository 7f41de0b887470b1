package importer

import (
	"cmp"
	"strings"

	"github.com/kauri-ledger/kauri/ledger/txn"
)

const byteOrderMark = "\uFEFF"

// A header names the columns, and makes records of the rows below it.
type header struct {
	Options
	line  int
	names []string
	// folded holds the names in lower case.
	folded map[string]bool
	// columns counts up to the last that has a name.
	columns int
	// key is the key's column, or -1 if the rows are numbered.
	key int
	// numbered is set once a first column of row numbers has been seen.
	numbered bool
}

func newHeader(r row, options Options) (*header, error) {
	h := &header{Options: options, line: r.line, key: -1, folded: map[string]bool{}}
	seen := map[string]bool{}
	for i, cell := range r.cells {
		name := strings.TrimSpace(cell)
		if h.names = append(h.names, name); name == "" {
			continue
		}
		if seen[name] {
			return nil, lineError(r.line, "two columns are named %q; rename one, or give --header-line if this is not the header", name)
		}
		seen[name], h.folded[strings.ToLower(name)], h.columns = true, true, i+1
	}
	if options.NumberRows {
		return h, nil
	}
	if h.key = findKey(h.names, options.KeyColumn); h.key < 0 {
		return nil, lineError(r.line, "no column is named %q; give --key-column with one of %.40q, --number-rows if none is unique, or --header-line if this is not the header",
			cmp.Or(options.KeyColumn, "key"), h.names)
	}
	return h, nil
}

// findKey gives the key's column, or -1.
func findKey(names []string, keyColumn string) int {
	at := findName(names, cmp.Or(keyColumn, "key"))
	if at < 0 && keyColumn == "" {
		return findName(names, "id")
	}
	return at
}

// checkShape refuses what is not one whole row of this table.
func (h *header) checkShape(r row) error {
	switch cells := r.cells; {
	case h.isRepeatedBy(cells):
		return lineError(r.line, "the header of line %d is repeated; remove it, or import joined files one by one", h.line)
	case strings.HasPrefix(cells[0], byteOrderMark), strings.HasSuffix(cells[min(len(cells), len(h.names))-1], byteOrderMark+h.names[0]):
		return lineError(r.line, "a byte-order mark shows that another file starts here; import joined files one by one")
	case len(cells) >= h.columns:
	case len(cells) == 1 && len(h.folded) > 1:
		return lineError(r.line, "%.60q is one cell, and the header on line %d has %d; remove it if it is a note, or see if the file is cut short",
			cells[0], h.line, h.columns)
	case !h.Pad:
		return lineError(r.line, "the row has %d cells, and the header on line %d has %d; the file may be cut short, but if the rest are empty, give --pad",
			len(cells), h.line, h.columns)
	case r.unended():
		return lineError(r.line, "the file stops after %d of this row's %d cells, so it is cut short", len(cells), h.columns)
	}
	return nil
}

// isRepeatedBy allows for a second file whose columns differ a little in case, order or name.
func (h *header) isRepeatedBy(cells []string) bool {
	fold := func(cell string) string { return strings.ToLower(strings.Trim(cell, byteOrderMark+"\" \t")) }
	if h.key >= len(cells) || h.key >= 0 && !h.folded[fold(cells[h.key])] {
		return false
	}
	shared := map[string]bool{}
	for _, cell := range cells {
		if h.folded[fold(cell)] {
			shared[fold(cell)] = true
		}
	}
	return 2*len(shared) > len(h.folded)
}

func (h *header) record(r row) (Record, error) {
	if err := h.checkShape(r); err != nil {
		return Record{}, err
	}
	cells := append(r.cells, make([]string, max(h.columns-len(r.cells), 0))...)
	var object []byte
	write := func(before byte, text string) {
		quoted, _ := txn.Marshal(text) // A string always encodes.
		object = append(append(object, before), quoted...)
	}
	before := byte('{')
	for i, cell := range cells {
		switch {
		case i < h.columns && h.names[i] != "":
			write(before, h.names[i])
			write(':', cell)
			before = ','
		case strings.TrimSpace(cell) == "":
		case i == 0 && strings.Trim(cell, "0123456789") == "":
			if !h.numbered {
				h.numbered = true
				h.note(h.line, "the first column has no name and holds row numbers, as pandas and R write them, so it is left out; name it to keep it")
			}
		default:
			return Record{}, lineError(r.line, "column %d holds %.60q, but has no name in the header on line %d; name it, quote the cell, or give --header-line or --delimiter",
				i+1, cell, h.line)
		}
	}
	record := Record{Line: r.line, JSON: append(object, '}')}
	if h.NumberRows {
		return record, nil
	}
	if record.Key = cells[h.key]; strings.TrimSpace(record.Key) == "" {
		return Record{}, lineError(r.line, "the key is missing: column %q is empty; if no column can be the key, give --number-rows", h.names[h.key])
	}
	return record, nil
}
