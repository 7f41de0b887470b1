package main

import (
	"errors"
	"fmt"
	"slices"
	"sort"

	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

// These bound the searches through earlier runs, since a faulty replica could claim them for ever.
const (
	mostImports    = 1 << 30
	importRefusals = 100
)

// importNonce is that of an import's transaction that starts at a row, after a number of refusals.
func importNonce(name string, row, refusals int) string {
	if refusals == 0 {
		return fmt.Sprintf("%s/%d", name, row)
	}
	return fmt.Sprintf("%s/%d/%d", name, row, refusals)
}

// importRuns finds the earlier imports of the same rows by the same account. Their nonces
// come from the rows, so the ledger itself remembers what is done.
type importRuns struct {
	*importJob
	from sender
	// err is the first failure to ask, after which nothing more is found.
	err error
}

// chooseName gives the name of the latest import of the rows if that is unfinished, and otherwise the next.
func (j *importJob) chooseName() (string, error) {
	if j.flags.nonce != "" {
		return j.flags.nonce, nil
	}
	runs := &importRuns{importJob: j}
	runs.from, runs.err = j.sender()
	n := runs.count()
	if n > 0 && !j.flags.again && !runs.finished(n-1) {
		n--
	}
	return runs.name(n), runs.err
}

// name starts the nonces of the nth import, counting from 0.
func (r *importRuns) name(n int) string {
	if n == 0 {
		return fmt.Sprintf("import/%x", r.digest[:16])
	}
	return fmt.Sprintf("import/%x.%d", r.digest[:16], n)
}

// count gives the number of imports whose first transaction has been ordered.
func (r *importRuns) count() int {
	begun := func(n int) bool {
		ordered, _ := r.outcome(importNonce(r.name(n), 0, 0))
		return ordered
	}
	low, high := 0, 0
	for high < mostImports && begun(high) {
		low, high = high+1, 2*high+1
	}
	return low + sort.Search(high-low, func(i int) bool { return !begun(low + i) })
}

func (r *importRuns) finished(n int) bool {
	for _, row := range slices.Backward(r.cuts) {
		for refusals := 0; ; refusals++ {
			ordered, failed := r.outcome(importNonce(r.name(n), row, refusals))
			if !ordered || refusals == importRefusals {
				return false
			} else if !failed {
				break
			}
		}
	}
	return true
}

// outcome takes a receipt that is pruned or hidden for a commit. At worst, rows are then written again.
func (r *importRuns) outcome(nonce string) (ordered, failed bool) {
	if r.err != nil {
		return false, false
	}
	receipt, err := r.ownReceipt(r.from, nonce)
	if hasCode(err, "pruned") || hasCode(err, "forbidden") {
		return true, false
	}
	if !errors.Is(err, sdk.ErrNotFound) {
		r.err = err
	}
	return receipt.State == sdk.Committed || receipt.State == sdk.Failed, receipt.State == sdk.Failed
}
