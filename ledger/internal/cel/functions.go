package cel

import (
	"slices"
	"strings"
)

// An overload is one meaning of a function. The first that takes the arguments applies.
type overload struct {
	parameters []kind
	result     kind
	apply      implementation
}

type implementation func(e *evaluation, args []value) value

const maxArguments = 3

func (o *overload) takes(given []kind) bool {
	if len(given) != len(o.parameters) {
		return false
	}
	for i, k := range given {
		if k&o.parameters[i] == 0 {
			return false
		}
	}
	return true
}

func gives(result kind, apply implementation, parameters ...kind) overload {
	return overload{parameters, result, apply}
}

// functions has the operators too. A method's name starts with a dot, and its receiver comes first.
var functions = map[string][]overload{
	"!":  {gives(boolKind, not, boolKind)},
	"==": {gives(boolKind, equals(true), anyKind, anyKind)},
	"!=": {gives(boolKind, equals(false), anyKind, anyKind)},
	"<":  comparisons(-1, -1),
	"<=": comparisons(-1, 0),
	">=": comparisons(0, 1),
	">":  comparisons(1, 1),
	"in": {gives(boolKind, inList, anyKind, listKind), gives(boolKind, inMap, stringKind, mapKind)},
	"[":  {gives(anyKind, listItem, listKind, numberKind), gives(anyKind, mapItem, mapKind, stringKind)},
	"+": {
		gives(intKind, addInts, intKind, intKind),
		gives(decimalKind, plus(decimalKind), numberKind, numberKind),
		gives(stringKind, joinStrings, stringKind, stringKind),
		gives(listKind, joinLists, listKind, listKind),
		gives(timestampKind, plus(timestampKind), timestampKind, durationKind),
		gives(timestampKind, plus(timestampKind), durationKind, timestampKind),
		gives(durationKind, plus(durationKind), durationKind, durationKind),
	},
	"-": {
		gives(intKind, negateInt, intKind),
		gives(decimalKind, negateDecimal, decimalKind),
		gives(intKind, subtractInts, intKind, intKind),
		gives(decimalKind, minus(decimalKind), numberKind, numberKind),
		gives(timestampKind, minus(timestampKind), timestampKind, durationKind),
		gives(durationKind, minus(durationKind), timestampKind, timestampKind),
		gives(durationKind, minus(durationKind), durationKind, durationKind),
	},
	"*": {gives(intKind, multiplyInts, intKind, intKind), gives(decimalKind, product(multiply), numberKind, numberKind)},
	"/": {gives(intKind, divideInts, intKind, intKind), gives(decimalKind, product(divide), numberKind, numberKind)},
	"%": {gives(intKind, remainderOfInts, intKind, intKind), gives(decimalKind, product(remainder), numberKind, numberKind)},

	"size":        sizes,
	".size":       sizes,
	".contains":   {gives(boolKind, contains, stringKind, stringKind)},
	".startsWith": {gives(boolKind, affix(strings.HasPrefix), stringKind, stringKind)},
	".endsWith":   {gives(boolKind, affix(strings.HasSuffix), stringKind, stringKind)},
	".split":      {gives(listKind, split, stringKind, stringKind)},
	".substring":  {gives(stringKind, substring, stringKind, intKind), gives(stringKind, substring, stringKind, intKind, intKind)},

	"sha256":    {gives(stringKind, digest, stringKind|bytesKind)},
	"dyn":       {gives(anyKind, same, anyKind)},
	"type":      {gives(typeKind, typeOf, anyKind)},
	"decimal":   {gives(decimalKind, func(e *evaluation, a []value) value { return e.toDecimal(a[0]) }, nullKind|numberKind|stringKind)},
	"int":       {gives(intKind, same, intKind), gives(intKind, parseInt, stringKind), gives(intKind, truncate, decimalKind|timestampKind)},
	"string":    {gives(stringKind, same, stringKind), gives(stringKind, format, boolKind|numberKind)},
	"timestamp": {gives(timestampKind, same, timestampKind), gives(timestampKind, parseTimestamp, stringKind), gives(timestampKind, fromSeconds, numberKind)},
	"duration":  {gives(durationKind, same, durationKind), gives(durationKind, parseDuration, stringKind)},

	"get":        {gives(storedKind, func(e *evaluation, a []value) value { return e.get(a[0].text, After) }, stringKind)},
	"get_before": {gives(storedKind, func(e *evaluation, a []value) value { return e.get(a[0].text, Before) }, stringKind)},
	"change_of":  {gives(decimalKind, func(e *evaluation, a []value) value { return e.changeOf(a[0].text) }, stringKind)},
	"has_key":    {gives(boolKind, func(e *evaluation, a []value) value { return e.has(a[0].text, After) }, stringKind)},
	"is_account": {gives(boolKind, func(e *evaluation, a []value) value { return e.isAccount(a[0].text) }, stringKind)},
	"signed_for": {gives(boolKind, func(e *evaluation, a []value) value { return e.signedFor(a[0].text) }, stringKind)},
	"signed_by":  {gives(boolKind, func(e *evaluation, a []value) value { return e.signedBy(a[0].text) }, stringKind)},
}

var sizes = []overload{
	gives(intKind, countRunes, stringKind),
	gives(intKind, func(_ *evaluation, a []value) value { return integer(len(a[0].text)) }, bytesKind),
	gives(intKind, func(_ *evaluation, a []value) value { return integer(len(a[0].items)) }, listKind|mapKind),
}

func same(_ *evaluation, a []value) value { return a[0] }
func not(_ *evaluation, a []value) value  { return boolean(!a[0].isTrue()) }
func typeOf(_ *evaluation, a []value) value {
	return value{shape: scalar(typeKind), n: int64(a[0].kind)}
}

func equals(wanted bool) implementation {
	return func(e *evaluation, a []value) value { return boolean(equal(e.Meter, a[0], a[1]) == wanted) }
}

// comparisons is true where the order of its arguments, from -1 to 1, is within a range.
func comparisons(least, most int) []overload {
	compare := func(e *evaluation, a []value) value {
		if !e.spendBytes(min(len(a[0].text), len(a[1].text))) {
			return tooCostly
		}
		var order int
		if a[0].kind == stringKind {
			order = strings.Compare(a[0].text, a[1].text)
		} else {
			order = compareNumbers(a[0], a[1])
		}
		return boolean(least <= order && order <= most)
	}
	var overloads []overload
	for _, k := range []kind{numberKind, stringKind, boolKind, timestampKind, durationKind} {
		overloads = append(overloads, gives(boolKind, compare, k, k))
	}
	return overloads
}

func inList(e *evaluation, a []value) value {
	if a[1].indexed && a[0].kind == stringKind {
		return boolean(a[1].hasString(e.Meter, a[0].text))
	}
	return boolean(slices.ContainsFunc(a[1].items, func(item value) bool { return !e.Spend(itemCost) || equal(e.Meter, a[0], item) }))
}

func inMap(e *evaluation, a []value) value {
	_, found := a[1].find(e.Meter, a[0].text)
	return boolean(found)
}

var (
	noSuchIndex = failure("the index is out of range")
	noSuchKey   = failure("the map has no such key; test for it with in")
)

func listItem(_ *evaluation, a []value) value {
	index := a[1]
	if index.kind == decimalKind {
		index = wholeNumber(index.text)
	}
	if index.failed() || index.n < 0 || index.n >= int64(len(a[0].items)) {
		return noSuchIndex
	}
	return a[0].items[index.n]
}

func mapItem(e *evaluation, a []value) value {
	if item, found := a[0].find(e.Meter, a[1].text); found {
		return item
	}
	return noSuchKey
}

func joinLists(e *evaluation, a []value) value {
	if !e.Spend(itemCost * (len(a[0].items) + len(a[1].items))) {
		return tooCostly
	}
	return list(slices.Concat(a[0].items, a[1].items))
}
