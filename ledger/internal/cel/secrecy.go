package cel

import "slices"

// A rule may give its verdict on a value that the sender may not read. It must not compare that value with
// one that the sender chooses, since a few tries would then find it. So such a value is not read at all. It stands
// as an error, which && and || can do without, and a condition that still needs it has no answer.

var withheld = failure("the answer depends on a value that the sender may not read")

// A Sight is what the sender of a transaction may learn of a key.
type Sight uint8

// The sights.
const (
	// Visible means that the sender may read the key.
	Visible Sight = iota
	// Lent means that a co-signer may, who has agreed to this one transaction.
	Lent
	// Hidden means that none of them may.
	Hidden
	// Steered is Hidden for a key that the transaction has added to, so that its value is partly the sender's choice.
	Steered
	// Replaced is for a key that none of them may read, and that the transaction has put or deleted. Only its old value is a secret.
	Replaced
)

// mayLookAt is asked before a function reads a key.
func (s *Subject) mayLookAt(key string, at Moment, probes bool) bool {
	if s.Sight == nil {
		return true
	}
	switch sight := s.Sight(key); {
	case sight == Replaced:
		return at == After
	case sight == Steered || sight == Hidden && probes:
		return false
	case sight != Visible:
		s.Peeked = true
	}
	return true
}

// noteOwnRead is for a subject that is not Blind. Unless its key is lent, the sender may read it or has just put its value.
func (s *Subject) noteOwnRead() {
	s.Peeked = s.Peeked || s.Sight != nil && s.Sight(s.Key) == Lent
}

// markProbes splits a condition into its tests, which only logic joins. Within one test, a key's value may meet anything
// else. So its reads are probes if it names what the sender chooses, or reads a second key, which the sender may have written.
func markProbes(test *node) {
	if test.form == logicForm || test.form == choiceForm || test.calls("!") {
		for _, arg := range test.args {
			markProbes(arg)
		}
		return
	}
	var reads []*node
	chosen := false
	test.any(func(n *node) bool {
		if n.reads {
			reads = append(reads, n)
		}
		chosen = chosen || n.isVariable(keySlot, nameSlot, beforeSlot, afterSlot, changeSlot, memoSlot) || n.isVariable(sealSlots...) || n.calls("change_of")
		return false
	})
	severalKeys := slices.ContainsFunc(reads, func(n *node) bool { return !sameExpression(n.args[0], reads[0].args[0]) })
	for _, n := range reads {
		n.probes = chosen || severalKeys
	}
}

func sameExpression(a, b *node) bool {
	return a.form == b.form && a.name == b.name && a.literal == b.literal && a.pattern == b.pattern && slices.EqualFunc(a.args, b.args, sameExpression)
}

func markBounds(root *node) {
	root.any(func(n *node) bool {
		if n.calls("<", "<=", ">", ">=") {
			side := slices.IndexFunc(n.args, func(arg *node) bool { return arg.calls("decimal") && arg.args[0].isVariable(afterSlot) })
			if side >= 0 && n.args[1-side].constant {
				n.bounded = 1 + side
			}
		}
		return false
	})
}

// compareBlindly answers a test such as decimal(after) >= 0 for a key that the sender added to blindly, but only
// if any amount of the same sign would get that answer. So paying in never needs the right to read a balance that is
// above its floor, and no choice of amount says how far above it is.
func (e *evaluation) compareBlindly(n *node) value {
	side := n.bounded - 1
	bound := e.eval(n.args[1-side])
	if bound.failed() {
		return bound
	}
	before, _ := e.Number(Before)
	e.Peeked = true
	args := append(e.stack[len(e.stack):], bound, bound)
	args[side] = decimal(before)
	answer := e.call(n, args)
	// As the amount grows, the answer becomes that for a value far beyond the bound.
	args[side], args[1-side] = integer(1), integer(0)
	if e.Blind.Less("0") {
		args[side] = integer(-1)
	}
	if !answer.failed() && answer != e.call(n, args) {
		return withheld
	}
	return answer
}

// NamesAfter reports whether the condition looks at what the key holds after the transaction.
func (p *Program) NamesAfter() bool {
	return p.root.any(func(n *node) bool { return n.isVariable(afterSlot) })
}

// ProbesBeyond reports whether the condition has a probe of a key that is not written out, or that mayRead refuses.
func (p *Program) ProbesBeyond(mayRead func(key string) bool) bool {
	return p.root.any(func(n *node) bool {
		return n.probes && (n.args[0].form != literalForm || !mayRead(n.args[0].literal.text))
	})
}
