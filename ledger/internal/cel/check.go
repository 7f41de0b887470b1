package cel

import (
	"maps"
	"slices"
	"strings"

	"github.com/kauri-ledger/kauri/ledger/internal/cel/pattern"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// maxPatternSteps bounds the compiled size of all the patterns in one rule.
const maxPatternSteps = 2000

// A checker resolves names, and works out the kinds that each node may give. It
// refuses a call that no value could make right.
type checker struct {
	// locals names the variables of the loops around the node, outermost first.
	locals       []string
	patternSteps int
}

var loops = []string{".all", ".exists", ".exists_one", ".filter", ".map"}

func (c *checker) check(n *node) *mistake {
	if n.form == callForm && slices.Contains(loops, n.name) {
		return c.loop(n)
	}
	if bad := c.checkAll(n.args); bad != nil {
		return bad
	}
	switch n.form {
	case literalForm:
		n.kinds = n.literal.kind
	case nameForm:
		return c.resolve(n)
	case fieldForm:
		n.kinds, n.literal = anyKind, failure("there is no field %s; test for it with has()", n.name)
		return want(mapKind, n.args[0])
	case listForm:
		n.kinds = listKind
	case mapForm:
		n.kinds = mapKind
		for pair := range slices.Chunk(n.args, 2) {
			if bad := want(stringKind, pair[0]); bad != nil {
				return bad
			}
		}
	case callForm:
		return c.call(n)
	}
	return nil
}

func (c *checker) checkAll(nodes []*node) *mistake {
	for _, n := range nodes {
		if bad := c.check(n); bad != nil {
			return bad
		}
	}
	return nil
}

func want(k kind, nodes ...*node) *mistake {
	for _, n := range nodes {
		if n.kinds&k == 0 {
			return mistakeAt(n.at, "expected %s, found %s", k, n.kinds)
		}
	}
	return nil
}

const onlyDecimals = "every number in a value is a decimal; test type(x) == decimal, and x %% 1 == 0 for a whole one"

func (c *checker) resolve(n *node) *mistake {
	for slot, name := range slices.Backward(c.locals) {
		if name == n.name {
			n.form, n.slot, n.kinds = localForm, slot, anyKind
			return nil
		}
	}
	var names []string
	for slot, v := range variables {
		if names = append(names, v.name); v.name == n.name {
			n.slot, n.kinds = slot, v.kinds
			return nil
		}
	}
	if n.name == "int" || n.name == "uint" || n.name == "double" {
		return mistakeAt(n.at, onlyDecimals)
	}
	if i := slices.Index(kindNames, n.name); i >= 0 && kind(1<<i)&(storedKind|typeKind) != 0 {
		n.form, n.kinds, n.literal = literalForm, typeKind, value{shape: scalar(typeKind), n: 1 << i}
		return nil
	}
	return mistakeAt(n.at, "unknown name %.64s; %s", n.name, txn.Suggest(n.name, names))
}

func (c *checker) call(n *node) *mistake {
	switch args := n.args; n.name {
	case "&&", "||":
		n.form, n.kinds, n.settles = logicForm, boolKind, n.name == "||"
		return want(boolKind, args...)
	case "?":
		n.form, n.kinds = choiceForm, args[1].kinds|args[2].kinds
		return want(boolKind, args[0])
	case "==", "!=":
		if args[0].kinds.peers()&args[1].kinds == 0 {
			return mistakeAt(n.at, "%s never equals %s", args[0].kinds, args[1].kinds)
		}
	case "has":
		if len(args) != 1 || args[0].form != fieldForm {
			return mistakeAt(n.at, "has takes a field, as in has(after.total)")
		}
		n.form, n.kinds, n.name, n.args = hasForm, boolKind, args[0].name, args[0].args
		return nil
	case "matches", ".matches":
		return c.match(n)
	case "get", "has_key", "get_before":
		n.reads = true
	case "double", "uint":
		return mistakeAt(n.at, "rules have no %s; use decimal()", n.name)
	}
	overloads, known := functions[n.name]
	if !known {
		return mistakeAt(n.at, "rules have no function %.64s; %s", n.name, txn.Suggest(n.name, functionNames()))
	}
	given := make([]kind, len(n.args))
	for i, arg := range n.args {
		given[i] = arg.kinds
	}
	for _, o := range overloads {
		if o.takes(given) {
			n.overloads, n.kinds = append(n.overloads, o), n.kinds|o.result
		}
	}
	if n.kinds == 0 {
		return mistakeAt(n.at, "%s", noOverload(n.name, given))
	}
	return nil
}

func functionNames() []string {
	names := slices.Concat(slices.Collect(maps.Keys(functions)), loops, []string{"has", ".matches"})
	names = slices.DeleteFunc(names, func(name string) bool { return !strings.ContainsAny(name, letters) || name == "in" })
	slices.Sort(names)
	return names
}

func noOverload(name string, given []kind) string {
	names := make([]string, len(given))
	for i, k := range given {
		names[i] = k.String()
	}
	if name == "[" {
		name = "indexing"
	}
	return name + " does not take (" + strings.Join(names, ", ") + ")"
}

func (c *checker) match(n *node) *mistake {
	if len(n.args) != 2 || n.args[1].form != literalForm || n.args[1].kinds != stringKind {
		return mistakeAt(n.at, "matches takes a pattern that is written out, as in name.matches('^[a-z]+$')")
	}
	compiled, err := pattern.Compile(n.args[1].literal.text, maxPatternSteps-c.patternSteps)
	if err != nil {
		return mistakeAt(n.args[1].at, "%v", err)
	}
	c.patternSteps += compiled.Steps()
	n.form, n.kinds, n.pattern, n.args = matchForm, boolKind, compiled, n.args[:1]
	return want(stringKind, n.args[0])
}

// loop checks range.macro(variable, body), or range.map(variable, filter, body).
func (c *checker) loop(n *node) *mistake {
	if count := len(n.args); count != 3 && (count != 4 || n.name != ".map") || n.args[1].form != nameForm {
		return mistakeAt(n.at, "%s takes a name and an expression, as in items%s(item, item > 0)", n.name[1:], n.name)
	}
	over, bodies := n.args[0], n.args[2:]
	if bad := c.check(over); bad != nil {
		return bad
	}
	if over.kinds&(listKind|mapKind) == 0 {
		return mistakeAt(n.at, "%s goes over a list or a map, not %s", n.name[1:], over.kinds)
	}
	n.form, n.kinds, n.slot = loopForm, boolKind, len(c.locals)
	c.locals = append(c.locals, n.args[1].name)
	if bad := c.checkAll(bodies); bad != nil {
		return bad
	}
	c.locals = c.locals[:n.slot]
	if n.name == ".map" || n.name == ".filter" {
		n.kinds = listKind
	}
	if n.name == ".map" {
		bodies = bodies[:len(bodies)-1]
	}
	return want(boolKind, bodies...)
}
