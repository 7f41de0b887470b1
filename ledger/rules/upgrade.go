package rules

import (
	"strings"

	"github.com/kauri-ledger/kauri/ledger/txn"
)

// MayNeedReading reports whether the rule may now refuse writes by an account for want of a right to read.
// It goes by the text alone, so it errs on the side of yes.
func (r *Rule) MayNeedReading(a *txn.Account) bool {
	if a.MayReadAll("") {
		return false
	}
	writes, writesBlindly := false, false
	for _, right := range a.Write {
		narrower := max(right, r.Prefix)
		if strings.HasPrefix(narrower, min(right, r.Prefix)) {
			writes, writesBlindly = true, writesBlindly || !a.MayReadAll(narrower)
		}
	}
	if r.program == nil {
		return writesBlindly
	}
	return writesBlindly && (r.Conserve || r.program.LooksBack || r.program.NamesAfter()) || writes && r.program.ProbesBeyond(a.MayRead)
}
