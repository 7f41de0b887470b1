package cel

import (
	"slices"
	"strconv"
	"strings"

	"github.com/kauri-ledger/kauri/ledger/internal/cel/pattern"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

type form uint8

// The parser makes the forms up to mapForm, and the checker refines some into the rest.
const (
	literalForm form = iota
	nameForm
	// callForm is a function, a method (whose name starts with a dot) or an operator.
	callForm
	fieldForm
	listForm
	mapForm

	localForm
	logicForm
	choiceForm
	hasForm
	loopForm
	matchForm
)

type node struct {
	form form
	at   int
	name string
	args []*node
	// literal is a literal's value, or the error that a missing field gives.
	literal value

	// The checker sets the rest.
	kinds     kind
	overloads []overload
	// slot is the index of a variable, or of a loop's.
	slot    int
	pattern *pattern.Pattern
	// probes is set on a call of get or has_key whose key the sender chooses, or whose result meets something that the sender chooses.
	probes bool
	// constant is set if it gives the same for every transaction.
	constant bool
	// reads is set on a call that reads the key which it is given, and settles is the answer that ends an && or an ||.
	reads, settles bool
	// bounded is 1 or 2 if that side of an ordering is decimal(after) and the other is a constant, and otherwise 0.
	bounded int
}

type parser struct {
	lexer
	next    token
	nesting int
}

func parse(source string) (*node, *mistake) {
	p := parser{lexer: lexer{source: source}}
	p.take()
	root := p.expression()
	if p.next.class != endToken {
		p.unexpected("an operator")
	}
	return root, p.bad
}

func (p *parser) take() (t token) {
	t, p.next = p.next, p.scan()
	return t
}

func (p *parser) before(symbol string) bool {
	return p.next.class != stringToken && p.next.text == symbol
}

func (p *parser) accept(symbol string) bool {
	found := p.before(symbol)
	if found {
		p.take()
	}
	return found
}

func (p *parser) expect(symbol string) {
	if !p.accept(symbol) {
		p.unexpected(symbol)
	}
}

func (p *parser) unexpected(wanted string) {
	if p.next.class == endToken {
		p.fail(p.next.at, "the rule ends where %s should be", wanted)
	} else {
		p.fail(p.next.at, "expected %s, found %+.40q", wanted, p.source[p.next.at:p.pos])
	}
	p.take()
}

func call(t token, args ...*node) *node {
	return &node{form: callForm, at: t.at, name: t.text, args: args}
}

func (p *parser) expression() *node {
	if p.nesting > maxNesting {
		p.fail(p.next.at, "the rule is nested more than %d deep", maxNesting)
		p.take()
	}
	p.nesting++
	defer func() { p.nesting-- }()
	n := p.binary(0)
	if p.before("?") {
		n = call(p.take(), n, p.binary(0))
		p.expect(":")
		n.args = append(n.args, p.expression())
	}
	return n
}

// precedence lists the binary operators, loosest first.
var precedence = [][]string{{"||"}, {"&&"}, {"<", "<=", ">", ">=", "==", "!=", "in"}, {"+", "-"}, {"*", "/", "%"}}

func (p *parser) binary(level int) *node {
	if level == len(precedence) {
		return p.unary()
	}
	n := p.binary(level + 1)
	for slices.ContainsFunc(precedence[level], p.before) {
		n = call(p.take(), n, p.binary(level+1))
	}
	return n
}

func (p *parser) unary() *node {
	var signs []token
	for sign := p.next.text; (sign == "!" || sign == "-") && p.before(sign); {
		signs = append(signs, p.take())
	}
	var n *node
	// The least int can be written only if its sign is part of it.
	if len(signs) == 1 && signs[0].text == "-" && (p.next.class == intToken || p.next.class == decimalToken) {
		n, signs = p.numeral("-"), nil
	} else {
		n = p.primary()
	}
	n = p.members(n)
	for _, sign := range slices.Backward(signs) {
		n = call(sign, n)
	}
	return n
}

func (p *parser) members(n *node) *node {
	for {
		switch {
		case p.before("["):
			n = call(p.take(), n, p.expression())
			p.expect("]")
		case p.accept("."):
			name := p.identifier()
			if !p.accept("(") {
				n = &node{form: fieldForm, at: name.at, name: name.text, args: []*node{n}}
				continue
			}
			name.text = "." + name.text
			n = p.arguments(call(name, n))
		default:
			return n
		}
	}
}

var constants = map[string]value{"true": boolean(true), "false": boolean(false), "null": null}

func (p *parser) identifier() token {
	if _, constant := constants[p.next.text]; p.next.class != nameToken || constant || p.before("in") {
		p.unexpected("a name")
	}
	return p.take()
}

var reserved = strings.Fields("as break const continue else for function if import in let loop package namespace return var void while")

func (p *parser) primary() *node {
	t := p.next
	switch constant, isConstant := constants[t.text]; {
	case t.class == stringToken:
		return &node{at: t.at, literal: text(p.take().text)}
	case t.class == intToken || t.class == decimalToken:
		return p.numeral("")
	case isConstant:
		return &node{at: p.take().at, literal: constant}
	case t.class == nameToken && !slices.Contains(reserved, t.text):
		if p.take(); p.accept("(") {
			return p.arguments(call(t))
		}
		return &node{form: nameForm, at: t.at, name: t.text}
	case p.accept("("):
		n := p.expression()
		p.expect(")")
		return n
	case p.accept("["):
		return p.items(&node{form: listForm, at: t.at}, "]")
	case p.accept("{"):
		return p.items(&node{form: mapForm, at: t.at}, "}")
	}
	p.unexpected("a value")
	return new(node)
}

func (p *parser) arguments(n *node) *node {
	for more := !p.before(")"); more; more = p.accept(",") {
		n.args = append(n.args, p.expression())
	}
	p.expect(")")
	return n
}

// items reads a list's items, or a map's keys and items in turn.
func (p *parser) items(n *node, closer string) *node {
	for more := true; more && !p.before(closer); more = p.accept(",") {
		if n.form == mapForm {
			n.args = append(n.args, p.expression())
			p.expect(":")
		}
		n.args = append(n.args, p.expression())
	}
	p.expect(closer)
	return n
}

func (p *parser) numeral(sign string) *node {
	t := p.next
	defer p.take()
	if t.class == decimalToken {
		// JSON's grammar wants one digit before the point, and no more zeros.
		written := strings.TrimLeft(t.text, "0")
		if strings.IndexByte(digits, written[0]) < 0 {
			written = "0" + written
		}
		d, err := txn.ParseDecimal(sign + written)
		if err != nil {
			p.fail(t.at, "the number has more than %d digits when written out", txn.MaxDigits)
		}
		return &node{at: t.at, literal: decimal(d)}
	}
	base := 10
	written, hex := strings.CutPrefix(t.text, "0x")
	if hex {
		base = 16
	}
	n, err := strconv.ParseInt(sign+written, base, 64)
	if err != nil {
		p.fail(t.at, "an int has 64 bits; end a larger number with .0 to make it a decimal")
	}
	return &node{at: t.at, literal: integer(n)}
}
