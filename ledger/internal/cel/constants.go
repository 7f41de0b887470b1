package cel

// CheckConstants finds a part of the condition that fails whenever it is reached, such as duration('30d').
// It spends at most limit, and says nothing of the parts that it could not pay for.
func (p *Program) CheckConstants(limit int) *Error {
	e := &evaluation{Subject: &Subject{Meter: &Meter{Limit: limit}}}
	if v := e.failingConstant(p.root); v.failed() && !e.Exhausted() {
		return (&mistake{int(v.n), "this can never be evaluated: " + v.text}).in(p.source)
	}
	return nil
}

// failingConstant goes from the leaves up, so that && and || hide no failure.
func (e *evaluation) failingConstant(n *node) value {
	for _, arg := range n.operands() {
		if v := e.failingConstant(arg); v.failed() {
			return v
		}
	}
	switch {
	case n.constant:
		return e.eval(n)
	case n.calls("/", "%") && n.args[1].constant:
		if divisor := e.eval(n.args[1]); divisor.kind&numberKind != 0 && divisor.decimal() == "0" {
			return byZero.placed(n)
		}
	}
	return null
}
