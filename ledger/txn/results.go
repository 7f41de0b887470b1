package txn

// Results holds, for each op of a transaction, the number that it left if it is an add. The others are empty, which is null in JSON.
type Results []Decimal

// Adds reports whether any op is an add.
func (t *Transaction) Adds() bool {
	for i := range t.Ops {
		if t.Ops[i].Kind == Add {
			return true
		}
	}
	return false
}

// Results works back from what the committed transaction left in some keys, and changes that map. An add
// has no result if its key is not there, or a later op puts or deletes it. It gives nil if none has one.
func (t *Transaction) Results(left map[string]Decimal) (results Results) {
	later := make(map[string]Decimal)
	for i := len(t.Ops) - 1; i >= 0; i-- {
		op := &t.Ops[i]
		number, known := left[op.Key]
		if op.Kind == Put || op.Kind == Delete {
			delete(left, op.Key)
		}
		if op.Kind != Add || !known {
			continue
		}
		if amount, added := later[op.Key]; added {
			number, _ = number.Plus(amount.Negated()) // It fitted when the op ran.
		}
		if results == nil {
			results = make(Results, len(t.Ops))
		}
		results[i], left[op.Key], later[op.Key] = number, number, op.Amount
	}
	return results
}

// AppendJSON writes a list of strings and nulls.
func (r Results) AppendJSON(b []byte) []byte {
	return jsonList(b, r, func(b []byte, d Decimal) []byte {
		if d == "" {
			return append(b, "null"...)
		}
		return AppendString(b, string(d))
	})
}

// MarshalJSON is AppendJSON.
func (r Results) MarshalJSON() ([]byte, error) { return r.AppendJSON(nil), nil }
