package cel

import (
	"fmt"
	"math/bits"
	"slices"
	"strings"

	"github.com/kauri-ledger/kauri/ledger/txn"
)

// A kind is the type of a value or, before evaluation, the set of those that it may have.
type kind uint16

const (
	nullKind kind = 1 << iota
	boolKind
	intKind
	decimalKind
	stringKind
	bytesKind
	listKind
	mapKind
	timestampKind
	durationKind
	typeKind
	// errorKind is a value because && and || can do without the side that failed.
	errorKind

	anyKind    = errorKind - 1
	numberKind = intKind | decimalKind
	// storedKind is whatever a key can hold.
	storedKind = nullKind | boolKind | decimalKind | stringKind | bytesKind | listKind | mapKind
)

var kindNames = []string{"null_type", "bool", "int", "decimal", "string", "bytes", "list", "map", "timestamp", "duration", "type"}

func (k kind) String() string {
	if bits.OnesCount16(uint16(k)) != 1 {
		return "dyn"
	}
	return kindNames[bits.TrailingZeros16(uint16(k))]
}

// peers is the kinds that a value of this kind can equal.
func (k kind) peers() kind {
	if k&numberKind != 0 {
		return k | numberKind
	}
	return k
}

// A value never changes. It is four words, which is the most that Go keeps in registers. One more makes rules half as quick.
type value struct {
	// n is an int, a bool, the kind that a type names, or the place of an error.
	n int64
	// text is a string, bytes, a decimal, the seconds of a timestamp or duration, or an error's cause.
	text string
	*shape
}

// A shape has a value's kind, and a list's items or a map's, beside the map's keys in byte order.
type shape struct {
	kind  kind
	items []value
	keys  []string
	// indexed is set on a list in which a string is found at once, by strings. That is made when it is first needed.
	indexed bool
	strings map[string]bool
}

// scalars holds the one shape of each kind that has no items.
var scalars = func() (shapes [16]shape) {
	for i := range shapes {
		shapes[i].kind = 1 << i
	}
	return shapes
}()

func scalar(k kind) *shape { return &scalars[bits.TrailingZeros16(uint16(k))%16] }

const unplaced = -1

var (
	null      = value{shape: scalar(nullKind)}
	tooCostly = failure("the cost limit is passed")
)

func boolean(b bool) value {
	if b {
		return value{shape: scalar(boolKind), n: 1}
	}
	return value{shape: scalar(boolKind)}
}

func integer[T int | int64](n T) value { return value{shape: scalar(intKind), n: int64(n)} }
func decimal(d txn.Decimal) value      { return value{shape: scalar(decimalKind), text: string(d)} }
func text(s string) value              { return value{shape: scalar(stringKind), text: s} }
func list(items []value) value         { return value{shape: &shape{kind: listKind, items: items}} }

func failure(format string, args ...any) value {
	return value{shape: scalar(errorKind), n: unplaced, text: fmt.Sprintf(format, args...)}
}

func (v value) isTrue() bool { return v.kind == boolKind && v.n == 1 }
func (v value) failed() bool { return v.kind == errorKind }

type entry struct {
	key  string
	item value
}

var repeatedKey = failure("a map or JSON object has the same key twice")

func newMap(entries []entry) value {
	slices.SortFunc(entries, func(a, b entry) int { return strings.Compare(a.key, b.key) })
	c := &shape{kind: mapKind, items: make([]value, len(entries)), keys: make([]string, len(entries))}
	for i, e := range entries {
		if i > 0 && e.key == c.keys[i-1] {
			return repeatedKey
		}
		c.keys[i], c.items[i] = e.key, e.item
	}
	return value{shape: c}
}

func (c *shape) find(m *Meter, key string) (value, bool) {
	if m.Spend(itemCost + len(key)/bytesPerUnit) {
		if i, found := slices.BinarySearch(c.keys, key); found {
			return c.items[i], true
		}
	}
	return null, false
}

// hasString takes no more time to make the index than reading the list was paid for.
func (c *shape) hasString(m *Meter, s string) bool {
	if c.strings == nil {
		c.strings = make(map[string]bool, len(c.items))
		for _, item := range c.items {
			if item.kind == stringKind {
				c.strings[item.text] = true
			}
		}
	}
	return m.Spend(itemCost+len(s)/bytesPerUnit) && c.strings[s]
}

// equal is false for values of different kinds, but for an int and a decimal.
func equal(m *Meter, a, b value) bool {
	switch {
	case a.kind != b.kind:
		return a.kind|b.kind == numberKind && compareNumbers(a, b) == 0
	case a.kind&(listKind|mapKind) == 0:
		return m.spendBytes(min(len(a.text), len(b.text))) && a.n == b.n && a.text == b.text
	case len(a.items) != len(b.items):
		return false
	}
	for i := range a.items {
		if !m.Spend(itemCost) || a.kind == mapKind && !equal(m, text(a.keys[i]), text(b.keys[i])) || !equal(m, a.items[i], b.items[i]) {
			return false
		}
	}
	return true
}
