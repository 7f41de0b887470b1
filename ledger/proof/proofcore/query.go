package proofcore

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// A Query is a request's parameters. A replica and a verifying client read them with the same code, so
// the client knows exactly which question must have been signed. Its errors name the parameter.
type Query struct{ url.Values }

// Number reads a parameter that is a whole number.
func (p Query) Number(name string, absent uint64) (uint64, error) {
	text := p.Get(name)
	if text == "" {
		return absent, nil
	}
	n, err := strconv.ParseUint(text, 10, 63)
	if err != nil {
		return 0, fmt.Errorf("%s is a whole number, not %.64q", name, text)
	}
	return n, nil
}

// Flag reads a parameter that is true or false. Its name alone means true.
func (p Query) Flag(name string, absent bool) (bool, error) {
	if !p.Has(name) {
		return absent, nil
	}
	switch text := p.Get(name); strings.ToLower(text) {
	case "", "true", "1":
		return true, nil
	case "false", "0":
		return false, nil
	default:
		return false, fmt.Errorf("%s is true or false, not %.64q", name, text)
	}
}

// Limit is the size of a page.
func (p Query) Limit() (int, error) {
	const usual = 100
	limit, err := p.Number("limit", usual)
	if err == nil && limit == 0 {
		err = errors.New("limit is at least 1")
	}
	return int(min(limit, MaxPageItems)), err
}

// Time reads at, in microseconds, or gives nil.
func (p Query) Time() (*int64, error) {
	if p.Has("at") && p.Get("height") != "" {
		return nil, errors.New("at and height both say which block to read; give one")
	}
	return p.Moment("at")
}

// Moment reads a parameter that is a time, in microseconds, or gives nil.
func (p Query) Moment(name string) (*int64, error) {
	if !p.Has(name) {
		return nil, nil
	}
	// An offset's + arrives as a space unless it is escaped.
	text := strings.ToUpper(p.Get(name))
	if i := len(text) - len("+00:00"); i > 0 && text[i] == ' ' {
		text = text[:i] + "+" + text[i+1:]
	}
	seconds, nanos, ok := txn.ParseTime(text)
	if !ok {
		return nil, fmt.Errorf("%s is a time in RFC 3339 with its zone, such as 2030-01-31T12:00:00Z, not %.64q", name, p.Get(name))
	}
	return new(seconds*1e6 + nanos/1e3), nil
}

// Question reads the parameters of a kind of question. It is given the keys, which may come in a path or a body.
func (p Query) Question(kind Kind, keys ...string) (q Question, err error) {
	q.Kind, q.Keys = kind, keys
	switch kind {
	case Value, Reads:
		err = p.readPast(&q)
	case List:
		err = p.readList(&q)
	case History:
		err = p.readHistory(&q)
	case Changes:
		err = p.readChanges(&q)
	case Blocks:
		q.From, err = p.Number("from", 0)
	case Accounts, Proposals:
		err = p.readAfter(&q)
	case Governance:
		err = p.readGovernance(&q)
	case Recipients:
		if q.Keys = strings.Split(p.Get("accounts"), ","); len(q.Keys) > txn.MaxReaders || slices.Contains(q.Keys, "") {
			err = fmt.Errorf("accounts is 1 to %d names, with commas between", txn.MaxReaders)
		}
	case Transaction, Receipts:
		q.Results, err = p.Flag("results", false)
	case Block:
		err = q.NameBlock(p.Get("block"))
	}
	if err == nil && slices.Contains([]Kind{List, History, Changes, Blocks, Accounts, Governance, Proposals}, kind) {
		q.Limit, err = p.Limit()
	}
	return q, err
}

func (p Query) readAfter(q *Question) error {
	position, err := ParseCursor(p.Get("cursor"))
	q.After = position.Key
	return err
}

func (p Query) readGovernance(q *Question) error {
	for _, subject := range []string{"rule", "account"} {
		if p.Has(subject) && (q.Prefix != "" || p.Get(subject) == "") {
			return errors.New("give the name of one rule or one account, or neither")
		} else if p.Has(subject) {
			q.Prefix = subject + "/" + p.Get(subject)
		}
	}
	return p.readAfter(q)
}

func (p Query) readPast(q *Question) (err error) {
	if q.At, err = p.Time(); err != nil || p.Get("height") == "" {
		return err
	}
	height, err := p.Number("height", 0)
	q.Height = &height
	return err
}

// order gives "asc", "desc" or, if there is none, "".
func (p Query) order() (string, error) {
	order := strings.ToLower(p.Get("order"))
	if order != "" && order != "asc" && order != "desc" {
		return "", fmt.Errorf("order is asc or desc, not %.64q", p.Get("order"))
	}
	return order, nil
}

func (p Query) readList(q *Question) error {
	order, err := p.order()
	if err != nil {
		return err
	}
	q.Selection = txn.Selection{Prefix: p.Get("prefix"), Start: p.Get("start"), End: p.Get("end"), Reverse: order == "desc"}
	if q.End != "" && q.End < q.Start {
		return fmt.Errorf("start %.100q is above end %.100q; start is the lower bound in either order", q.Start, q.End)
	}
	values, err := p.Flag("values", true)
	if q.KeysOnly = !values; err != nil {
		return err
	}
	position, err := ParseCursor(p.Get("cursor"))
	if err != nil {
		return err
	}
	if err := p.readPast(q); err != nil || position.Key == "" {
		return err
	}
	if position.scope != scopeOf(q.Selection) || q.At != nil && position.time != uint64(*q.At) {
		return errors.New("cursor is from a list with another order, range or time; give each page the same prefix, start, end, order and at")
	}
	if q.Height != nil && *q.Height != position.At || !strings.HasPrefix(position.Key, q.Prefix) {
		return ErrBadCursor
	}
	if q.After, q.Height = position.Key, &position.At; position.time != 0 {
		q.At = new(int64(position.time))
	}
	return nil
}

func (p Query) readHistory(q *Question) error {
	order, badOrder := p.order()
	since, badSince := p.Moment("since")
	until, badUntil := p.Moment("until")
	before, badBefore := p.Number("before", 0)
	position, badCursor := ParseCursor(p.Get("cursor"))
	q.OldestFirst, q.Since, q.Until, q.From = order == "asc", since, until, before
	switch err := cmp.Or(badOrder, badSince, badUntil, badBefore, badCursor); {
	case err != nil:
		return err
	case since != nil && until != nil && *until < *since:
		return errors.New("since is later than until; since is the earlier bound in either order")
	case position.Key == "":
		return nil
	case position.time != 0 || !slices.Contains(q.Keys, position.Key):
		return ErrBadCursor
	case position != q.HistoryCursor(position.At):
		return errors.New("cursor is from a history with another order or other times; give each page the same since, until and order")
	}
	q.goOnFrom(position.At)
	return nil
}

// goOnFrom makes the question that of the page of history after a version.
func (q *Question) goOnFrom(version uint64) {
	if q.OldestFirst {
		q.Above = version
	} else {
		q.From = version
	}
}

func (p Query) readChanges(q *Question) (err error) {
	q.Prefix = p.Get("prefix")
	if q.From, err = p.Number("from", 0); err != nil || !p.Has("after_block") {
		return err
	}
	q.IDs = make([]chain.Hash, 1)
	if q.IDs[0].UnmarshalText([]byte(p.Get("after_block"))) != nil || q.From == 0 {
		return errors.New("after_block is a block's hash of 64 hex digits, and needs from")
	}
	return nil
}

// NameBlock takes a height, a hash or "latest". It leaves the question as it is for the latest.
func (q *Question) NameBlock(name string) error {
	var hash chain.Hash
	if height, err := strconv.ParseUint(name, 10, 64); hash.UnmarshalText([]byte(name)) == nil {
		q.IDs = []chain.Hash{hash}
	} else if err == nil {
		q.Height = &height
	} else if !strings.EqualFold(name, "latest") {
		return fmt.Errorf("a block is named by its height, its hash of 64 hex digits, or latest, not %.80q", name)
	}
	return nil
}
