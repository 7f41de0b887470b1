package api

import (
	"iter"
	"net/http"
	"slices"

	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

var listParameters = []string{"prefix", "start", "end", "order", "values", "limit", "cursor"}

func (c *call) refuseListParameters() error {
	if i := slices.IndexFunc(listParameters, c.query.Has); i >= 0 {
		return invalidParameter.because("?key= reads one key, and ?%s= is for lists; give one of them", listParameters[i])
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

// selected gives the items of a list from where its page begins, under the parts of its prefix that may be read.
func (k *keyReader) selected(q *proofcore.Question, parts []txn.Part, height uint64) iter.Seq2[txn.Item, error] {
	selection, order := q.Selection, slices.All(parts)
	if q.Reverse {
		order = slices.Backward(parts)
	}
	if q.After != "" {
		selection = selection.After(q.After)
	}
	return func(yield func(txn.Item, error) bool) {
		for _, part := range order {
			for item, err := range k.store.Select(selection.Within(part), height) {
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
	for item, err := range k.selected(&q, parts, height) {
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
