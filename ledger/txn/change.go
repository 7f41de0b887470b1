package txn

// ChangeBetween is what a version of a key added to the number before it, where a deleted key counts as 0.
// It is empty if either is something else, or if the difference has too many digits.
func ChangeBetween(before, after *Item) Decimal {
	number := func(item *Item) (Decimal, bool) {
		d, isNumber := Number(string(item.Value.Data[:min(len(item.Value.Data), MaxNumberBytes+1)]))
		return d, isNumber || item.Deleted
	}
	from, wasNumber := number(before)
	to, isNumber := number(after)
	if !wasNumber || !isNumber || before.Deleted && after.Deleted {
		return ""
	}
	change, _ := to.Plus(from.Negated())
	return change
}
