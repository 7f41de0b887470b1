package api

import (
	"iter"
	"net/http"
	"runtime"
	"slices"

	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

var listParameters = []string{"prefix", "start", "end", "order", "values", "limit", "cursor"}

// listDefaults are the specification's, which some generated clients send with every request.
var listDefaults = []string{"order=asc", "values=true", "limit=100"}

// refuseListParameters is for a request whose parameter one, such as key, asks for a single thing.
func (c *call) refuseListParameters(one string, names ...string) error {
	for _, name := range names {
		if c.query.Has(name) && !slices.Contains(listDefaults, name+"="+c.query.Get(name)) {
			return invalidParameter.because("?%[1]s= reads one %[1]s, and ?%s= is for lists; give one of them", one, name)
		}
	}
	return nil
}

// listHeight fixes the height that all pages of a list show.
func (k *keyReader) listHeight(c *call, q *proofcore.Question) (uint64, error) {
	if q.After == "" {
		return k.readHeight(c)
	}
	height := *q.Height
	if height <= k.fresh.height() {
		return height, nil
	}
	c.endTurn()
	if err := k.fresh.awaitHeight(c, height); err != nil {
		return 0, err
	}
	if !c.takeTurn(c.limits.readTurns) {
		return 0, errTooManyReads
	}
	return height, k.callers.identify(c) // As after any wait, the caller's rights may have changed.
}

var errScanTimedOut = overloaded.because("the read did not finish within its timeout; try again, or give a longer timeout")

// pause comes between two parts of a long read. It ends one whose client has gone or whose timeout has passed, and
// otherwise lets those who wait have the turn and the processor.
func (c *call) pause() error {
	c.endTurn()
	runtime.Gosched()
	if c.ctx.Err() != nil {
		return errScanTimedOut
	}
	if !c.takeTurn(c.limits.readTurns) {
		return errTooManyReads
	}
	return nil
}

// selected gives the items of a list from where its page begins, under the parts of its prefix that may be read.
// A page never ends early for the work that it takes, since that differs among validators and would tell of deleted keys.
func (k *keyReader) selected(q *proofcore.Question, parts []txn.Part, height uint64, pause func() error) iter.Seq2[txn.Item, error] {
	selection, order := q.Selection, slices.All(parts)
	if q.Reverse {
		order = slices.Backward(parts)
	}
	if q.After != "" {
		selection = selection.After(q.After)
	}
	return func(yield func(txn.Item, error) bool) {
		for _, part := range order {
			for item, err := range k.store.Select(selection.Within(part), height, pause) {
				if !yield(item, err) {
					return
				}
			}
		}
	}
}

func (k *keyReader) listKeys(c *call) error {
	if c.query.Has("raw") {
		return invalidParameter.because("?raw is for one key, not a list")
	}
	q, err := c.question(proofcore.List)
	if err != nil {
		return err
	}
	height, err := k.listHeight(c, &q)
	if err != nil {
		return err
	}
	parts, err := c.caller.readable(q.Prefix)
	if err != nil {
		return err
	}
	page, render, next, last := newPage(q.Limit), appendItem, lastPage, ""
	if q.KeysOnly {
		render = appendBareItem
	}
	for item, err := range k.selected(&q, parts, height, c.pause) {
		if err != nil {
			return err
		}
		if !page.add(func(b []byte) []byte { return render(b, &item) }) {
			next = q.ListCursor(height, last).JSON()
			break
		}
		last = item.Key
	}
	return c.reply(http.StatusOK, append(appendNumber(page.end(next), "height", height), '}'))
}
