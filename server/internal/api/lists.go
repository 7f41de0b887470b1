package api

import (
	"net/http"
	"slices"
	"strings"

	"github.com/kauri-ledger/kauri/internal/state/txn"
)

func (c *call) selection() (s txn.Selection, err error) {
	s = txn.Selection{Prefix: c.query.Get("prefix"), Start: c.query.Get("start"), End: c.query.Get("end")}
	switch order := c.query.Get("order"); strings.ToLower(order) {
	case "", "asc":
	case "desc":
		s.Reverse = true
	default:
		return s, invalidParameter.because("order is asc or desc, not %.64q", order)
	}
	if s.End != "" && s.End < s.Start {
		return s, invalidParameter.because("start %.100q is above end %.100q; start is the lower bound in either order", s.Start, s.End)
	}
	values, err := c.flag("values", true)
	s.KeysOnly = !values
	return s, err
}

// listPosition fixes the height that all pages of a list show.
func (k *keyReader) listPosition(c *call, s txn.Selection) (cursor, error) {
	position, err := parseCursor(c.query.Get("cursor"))
	if err != nil {
		return position, err
	}
	time, timed, err := c.time()
	if err != nil {
		return position, err
	}
	if position.key == "" {
		height, err := k.readHeight(c)
		return cursor{at: height, scope: scopeOf(s), time: uint64(time)}, err
	}
	if position.scope != scopeOf(s) || timed && position.time != uint64(time) {
		return position, invalidParameter.because("cursor is from a list with another order, range or time; give each page the same prefix, start, end, order and at")
	}
	if height, err := c.number("height", position.at); err != nil || height != position.at || !strings.HasPrefix(position.key, s.Prefix) {
		return position, errBadCursor
	}
	if position.at <= k.fresh.height() {
		return position, nil
	}
	c.endTurn()
	if err := k.fresh.awaitHeight(c, position.at); err != nil {
		return position, err
	}
	if !c.takeTurn(c.limits.readTurns) {
		return position, errTooManyReads
	}
	return position, k.callers.identify(c) // As after any wait, the caller's rights may have changed.
}

func (k *keyReader) listKeys(c *call) error {
	if c.query.Has("raw") {
		return invalidParameter.because("?raw is for one key, not a list")
	}
	selection, err := c.selection()
	if err != nil {
		return err
	}
	page, err := c.newPage()
	if err != nil {
		return err
	}
	position, err := k.listPosition(c, selection)
	if err != nil {
		return err
	}
	parts, err := c.caller.readable(selection.Prefix)
	if err != nil {
		return err
	}
	if selection.Reverse {
		slices.Reverse(parts)
	}
	if position.key != "" {
		selection = selection.After(position.key)
	}
	render, next := appendItem, lastPage
	if selection.KeysOnly {
		render = appendBareItem
	}
fill:
	for _, part := range parts {
		for item, err := range k.store.Select(selection.Within(part), position.at) {
			if err != nil {
				return err
			}
			if !page.add(func(b []byte) []byte { return render(b, &item) }) {
				next = position.json()
				break fill
			}
			position.key = item.Key
		}
	}
	return c.reply(http.StatusOK, append(appendNumber(page.end(next), "height", position.at), '}'))
}
