package main

import (
	"errors"
	"fmt"
	"slices"
	"sort"

	"github.com/kauri-ledger/kauri/ledger/txn"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

// These bound the searches through earlier runs, since a faulty replica could claim them for ever.
const (
	mostImports    = 1 << 30
	importRefusals = 100
)

// An importPart is the rows of one of an import's transactions, counted from 0.
type importPart struct {
	name      string
	row, rows int
}

// nonce is that of the part's transaction after a number of refusals.
func (p importPart) nonce(refusals int) string {
	if refusals == 0 {
		return fmt.Sprintf("%s/%d", p.name, p.row)
	}
	return fmt.Sprintf("%s/%d/%d", p.name, p.row, refusals)
}

// halvesAfter gives nil unless the receipt says that the part was too costly, and it has more than one row.
func (p importPart) halvesAfter(receipt sdk.Receipt) []importPart {
	if receipt.Reason != txn.TooCostly.String() || p.rows < 2 {
		return nil
	}
	// The first half starts at the same row as the whole, so it needs another name.
	name, half := p.name+"-", p.rows/2
	return []importPart{{name, p.row, half}, {name, p.row + half, p.rows - half}}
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
		return r.outcome(importPart{name: r.name(n)}.nonce(0)).State != ""
	}
	low, high := 0, 0
	for high < mostImports && begun(high) {
		low, high = high+1, 2*high+1
	}
	return low + sort.Search(high-low, func(i int) bool { return !begun(low + i) })
}

func (r *importRuns) finished(n int) bool {
	end := r.rows
	for _, row := range slices.Backward(r.cuts) {
		if !r.wrote(importPart{r.name(n), row, end - row}) {
			return false
		}
		end = row
	}
	return true
}

func (r *importRuns) wrote(part importPart) bool {
	for refusals := range importRefusals {
		receipt := r.outcome(part.nonce(refusals))
		if halves := part.halvesAfter(receipt); halves != nil {
			return r.wrote(halves[1]) && r.wrote(halves[0])
		} else if receipt.State != sdk.Failed {
			return receipt.State == sdk.Committed
		}
	}
	return false
}

// outcome has no state unless the nonce was ordered. It takes a receipt that is pruned or hidden for a commit. At worst, rows are then written again.
func (r *importRuns) outcome(nonce string) sdk.Receipt {
	if r.err != nil {
		return sdk.Receipt{}
	}
	receipt, err := r.ownReceipt(r.from, nonce)
	if hasCode(err, "pruned") || hasCode(err, "forbidden") {
		return sdk.Receipt{State: sdk.Committed}
	}
	if !errors.Is(err, sdk.ErrNotFound) {
		r.err = err
	}
	if receipt.State != sdk.Committed && receipt.State != sdk.Failed {
		return sdk.Receipt{}
	}
	return receipt
}
