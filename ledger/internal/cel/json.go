package cel

import (
	"strings"

	"github.com/kauri-ledger/kauri/ledger/txn"
)

// A jsonReader reads what a key holds, which is known to be valid and compact.
type jsonReader struct {
	*Meter
	rest string
	// indexes is set if its lists are to be indexed.
	indexes bool
}

var (
	halfSurrogate = failure("a string in the value has half of a surrogate pair")
	longNumber    = failure("a number in the value has more than %d digits or %d bytes", txn.MaxDigits, txn.MaxNumberBytes)
)

// readJSON fails on what other readers could understand in more than one way.
func readJSON(m *Meter, data string, indexes bool) value {
	return (&jsonReader{m, data, indexes}).value()
}

func (r *jsonReader) take(n int) (taken string) {
	taken, r.rest = r.rest[:n], r.rest[n:]
	return taken
}

func (r *jsonReader) value() value {
	if !r.Spend(jsonCost) {
		return tooCostly
	}
	switch r.rest[0] {
	case '"':
		return r.string()
	case '[':
		return r.list()
	case '{':
		return r.object()
	}
	end := strings.IndexAny(r.rest, ",]}")
	if end < 0 {
		end = len(r.rest)
	}
	word := r.take(end)
	if word[0] >= 'a' {
		return constants[word]
	}
	if d, isNumber := txn.Number(word); isNumber {
		return decimal(d)
	}
	return longNumber
}

func (r *jsonReader) string() value {
	end, escaped := 1, false
	for ; r.rest[end] != '"'; end++ {
		if r.rest[end] == '\\' {
			end, escaped = end+1, true
		}
	}
	quoted := r.take(end + 1)
	if !escaped {
		return text(quoted[1:end])
	}
	unescaped, err := txn.ParseValue([]byte(quoted))
	if err != nil {
		return halfSurrogate
	}
	return text(string(unescaped.Data))
}

// more passes an opening bracket or a comma, or else the closing bracket.
func (r *jsonReader) more(closer byte) bool {
	if r.take(1)[0] == closer {
		return false
	}
	empty := r.rest[0] == closer
	if empty {
		r.take(1)
	}
	return !empty
}

func (r *jsonReader) list() value {
	var items []value
	for r.more(']') {
		item := r.value()
		if item.failed() {
			return item
		}
		items = append(items, item)
	}
	return value{shape: &shape{kind: listKind, items: items, indexed: r.indexes}}
}

func (r *jsonReader) object() value {
	var entries []entry
	for r.more('}') {
		name := r.value()
		if name.failed() {
			return name
		}
		r.take(len(":"))
		item := r.value()
		if item.failed() {
			return item
		}
		entries = append(entries, entry{name.text, item})
	}
	return newMap(entries)
}
