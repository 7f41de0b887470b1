package cel

import "iter"

// loop evaluates one of the macros that go over a list's items, or a map's keys.
func (e *evaluation) loop(n *node) value {
	over := e.expect(listKind|mapKind, n.args[0])
	if over.failed() {
		return over
	}
	e.Spend(itemCost)
	e.locals = append(e.locals[:n.slot], null)
	items := func(yield func(value) bool) {
		for i, item := range over.items {
			if over.kind == mapKind {
				item = text(over.keys[i])
			}
			if e.locals[n.slot] = item; !e.Spend(itemCost) || !yield(item) {
				return
			}
		}
	}
	if n.name == ".all" || n.name == ".exists" {
		return e.quantify(n, items)
	}
	return e.gather(n, items)
}

// quantify is to its items what && or || is to two sides.
func (e *evaluation) quantify(n *node, items iter.Seq[value]) value {
	settled, result := boolean(n.name == ".exists"), boolean(n.name == ".all")
	for range items {
		switch v := e.expect(boolKind, n.args[2]); {
		case v == settled:
			return v
		case v.failed() && !result.failed():
			result = v
		}
	}
	return result
}

// gather visits every item, and fails with the first that does.
func (e *evaluation) gather(n *node, items iter.Seq[value]) value {
	var kept []value
	for item := range items {
		if n.name != ".map" || len(n.args) == 4 {
			if passes := e.expect(boolKind, n.args[2]); passes.failed() {
				return passes
			} else if !passes.isTrue() {
				continue
			}
		}
		if n.name == ".map" {
			if item = e.eval(n.args[len(n.args)-1]); item.failed() {
				return item
			}
		}
		e.Spend(itemCost)
		kept = append(kept, item)
	}
	if n.name == ".exists_one" {
		return boolean(len(kept) == 1)
	}
	return list(kept)
}
