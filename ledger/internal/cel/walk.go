package cel

import "slices"

// any reports whether a test holds for a checked node, or for one below it.
func (n *node) any(test func(*node) bool) bool {
	return test(n) || slices.ContainsFunc(n.operands(), func(arg *node) bool { return arg.any(test) })
}

// operands leaves out the name that a loop declares, which is no expression.
func (n *node) operands() []*node {
	if n.form == loopForm {
		return slices.Concat(n.args[:1], n.args[2:])
	}
	return n.args
}

func (n *node) isVariable(slots ...int) bool {
	return n.form == nameForm && slices.Contains(slots, n.slot)
}

func (n *node) calls(names ...string) bool {
	return n.form == callForm && slices.Contains(names, n.name)
}

// asksLedger reports whether a call's answer depends on more than its arguments.
func (n *node) asksLedger() bool {
	return n.reads || n.calls("change_of", "signed_by", "signed_for", "is_account")
}

// markConstants takes no loop for a constant, since one may stand within another whose variable is not set.
func markConstants(n *node) {
	n.constant = n.form != nameForm && n.form != localForm && n.form != loopForm && !n.asksLedger()
	for _, arg := range n.operands() {
		markConstants(arg)
		n.constant = n.constant && arg.constant
	}
}
