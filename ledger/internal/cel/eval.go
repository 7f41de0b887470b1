package cel

import "slices"

// An evaluation is one run of a program.
type evaluation struct {
	*Subject
	locals []value
	// stack holds the arguments of the calls that are under way.
	stack []value
	// What has been read is kept, so that it is paid for once. learnt has a bit for each variable that is known.
	known  [variableCount]value
	learnt uint32
	got    map[reading]value
}

func (e *evaluation) eval(n *node) value {
	if !e.Spend(stepCost) {
		return tooCostly.placed(n)
	}
	if n.form == literalForm {
		return n.literal
	}
	return e.step(n).placed(n)
}

// placed gives an error the place of the innermost node that failed.
func (v value) placed(n *node) value {
	if v.failed() && v.n == unplaced {
		v.n = int64(n.at)
	}
	return v
}

func (e *evaluation) step(n *node) value {
	switch n.form {
	case nameForm:
		return e.variable(n.slot)
	case localForm:
		return e.locals[n.slot]
	case logicForm:
		return e.logic(n)
	case choiceForm:
		test := e.expect(boolKind, n.args[0])
		if test.failed() {
			return test
		}
		return e.eval(n.args[2-test.n])
	case fieldForm, hasForm:
		return e.field(n)
	case matchForm:
		subject := e.expect(stringKind, n.args[0])
		if subject.failed() {
			return subject
		}
		return boolean(n.pattern.Matches(subject.text, e.Spend))
	case loopForm:
		return e.loop(n)
	}
	if n.bounded != 0 && e.Blind != "" {
		return e.compareBlindly(n)
	}
	base := len(e.stack)
	v := e.apply(n, base)
	e.stack = e.stack[:base]
	return v
}

// apply leaves the arguments of a call, a list or a map on the stack, above base.
func (e *evaluation) apply(n *node, base int) value {
	for _, arg := range n.args {
		v := e.eval(arg)
		if v.failed() {
			return v
		}
		e.stack = append(e.stack, v)
	}
	if n.reads && e.stack[base].kind == stringKind && !e.mayLookAt(e.stack[base].text, n.name != "get_before", n.probes) {
		return withheld
	}
	if n.form == callForm {
		return e.call(n, e.stack[base:])
	}
	return e.build(n, e.stack[base:])
}

// mismatches holds an error for each kind that expect is given.
var mismatches = map[kind]value{
	boolKind:           failure("the value is not a bool"),
	stringKind:         failure("the value is not a string"),
	mapKind:            failure("the value is not a map, so it has no fields"),
	listKind | mapKind: failure("the value is not a list or a map"),
}

func (e *evaluation) expect(k kind, n *node) value {
	v := e.eval(n)
	if v.kind&(k|errorKind) == 0 {
		return mismatches[k].placed(n)
	}
	return v
}

// logic does without a side that fails, if the other settles the answer.
func (e *evaluation) logic(n *node) value {
	settles := func(v value) bool { return v.kind == boolKind && v.isTrue() == n.settles }
	left := e.expect(boolKind, n.args[0])
	if settles(left) {
		return left
	}
	right := e.expect(boolKind, n.args[1])
	if left.failed() && !settles(right) {
		return left
	}
	return right
}

func (e *evaluation) field(n *node) value {
	owner := e.expect(mapKind, n.args[0])
	if owner.failed() {
		return owner
	}
	switch item, found := owner.find(e.Meter, n.name); {
	case n.form == hasForm:
		return boolean(found)
	case found:
		return item
	}
	return n.literal
}

var wrongTypes = failure("the operator or function does not take values of these types; decimal() makes a number of a string")

func (e *evaluation) call(n *node, args []value) value {
	var given [maxArguments]kind
	for i := range args {
		given[i] = args[i].kind
	}
	for i := range n.overloads {
		if o := &n.overloads[i]; o.takes(given[:len(args)]) {
			return o.apply(e, args)
		}
	}
	return wrongTypes
}

func (e *evaluation) build(n *node, args []value) value {
	if !e.Spend(itemCost * len(args)) {
		return tooCostly
	}
	if n.form == listForm {
		return list(slices.Clone(args))
	}
	entries := make([]entry, 0, len(args)/2)
	for pair := range slices.Chunk(args, 2) {
		if pair[0].kind != stringKind {
			return mismatches[stringKind]
		}
		if !e.spendBytes(len(pair[0].text)) {
			return tooCostly
		}
		entries = append(entries, entry{pair[0].text, pair[1]})
	}
	return newMap(entries)
}
