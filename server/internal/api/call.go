package api

import (
	"context"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-chi/chi/v5"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/server/internal/fair"
)

const (
	defaultCommitTimeout = 10 * time.Second
	defaultReadTimeout   = 5 * time.Second
	maxTimeout           = 10 * time.Minute

	// A client has patience, and then must keep up slowestRate bytes a second.
	patience    = 10 * time.Second
	slowestRate = 16 << 10

	maxPageBytes = 8 << 20
)

// A call is one request on its way through a handler.
type call struct {
	w     *visit
	r     *http.Request
	query url.Values
	// ctx ends at the request's timeout.
	ctx    context.Context
	cancel context.CancelFunc
	token  string
	caller caller
	// keys is the body of a read of many.
	keys []string
	// receipts is the body of a question about many transactions.
	receipts struct {
		IDs    []chain.Hash
		Nonces []string
	}
	// client is whose share the call takes: its account once that is known, or else its address.
	client fair.Client
	tenancy
	limits *limits
	// body is the call's part of limits.bodyBytes, and turn is what it has a turn of.
	body *fair.Hold
	turn *fair.Turns
}

func (c *call) release() {
	c.endTurn()
	c.body.Release()
	if c.cancel != nil {
		c.cancel()
	}
	c.end(nil)
}

func (c *call) parseQuery(known []string) (err error) {
	if c.r.URL.RawQuery == "" {
		return nil
	}
	if c.query, err = url.ParseQuery(c.r.URL.RawQuery); err != nil {
		return invalidParameter.because("the query is malformed (%.100v); write %% as %%25 and ; as %%3B", err)
	}
	for name, values := range c.query {
		if !slices.Contains(known, name) {
			return invalidParameter.because("unknown query parameter %.64q; %s", name, txn.Suggest(name, known))
		}
		if len(values) > 1 {
			return invalidParameter.because("the query parameter %q is given twice", name)
		}
	}
	return c.refuseEmpty(safeguards...)
}

// safeguards are the parameters that say how sure a request must be. An empty value is what an unset
// shell variable leaves, so to take it for the default would drop a safeguard that the caller meant.
var safeguards = []string{"timeout", "wait", "force", "dry_run", "consistency", "min_height", "height", "after_block", "challenge", "epoch"}

// flags may come with no equals sign, which is not an empty value.
var flags = []string{"wait", "force", "dry_run"}

func (c *call) refuseEmpty(names ...string) error {
	for _, name := range names {
		if !c.query.Has(name) || c.query.Get(name) != "" {
			continue
		}
		if !slices.Contains(flags, name) || !slices.Contains(strings.Split(c.r.URL.RawQuery, "&"), name) {
			return invalidParameter.because("%s is empty; give it a value, or leave it out", name)
		}
	}
	return nil
}

func (c *call) timeout(class class) (time.Duration, error) {
	text := c.query.Get("timeout")
	switch {
	case text == "" && class == write:
		return defaultCommitTimeout, nil
	case text == "":
		return defaultReadTimeout, nil
	}
	timeout, err := time.ParseDuration(strings.ToLower(text))
	if err != nil || timeout <= 0 {
		return 0, invalidParameter.because("timeout is a positive duration with a unit, such as 500ms or 10s, not %.64q", text)
	}
	return min(timeout, maxTimeout), nil
}

// startClock starts the timeout, or starts it again once a body has arrived.
func (c *call) startClock(class class) error {
	timeout, err := c.timeout(class)
	if err != nil {
		return err
	}
	if c.cancel != nil {
		c.cancel()
	}
	c.ctx, c.cancel = context.WithTimeout(c.life, timeout)
	return nil
}

// orInvalid turns an error about a parameter into its problem.
func orInvalid[T any](value T, err error) (T, error) {
	if err != nil {
		return value, invalidParameter.because("%v", err)
	}
	return value, nil
}

func (c *call) parameters() proofcore.Query { return proofcore.Query{Values: c.query} }

func (c *call) number(name string, absent uint64) (uint64, error) {
	return orInvalid(c.parameters().Number(name, absent))
}

func (c *call) flag(name string, absent bool) (bool, error) {
	return orInvalid(c.parameters().Flag(name, absent))
}

func (c *call) question(kind proofcore.Kind, keys ...string) (proofcore.Question, error) {
	return orInvalid(c.parameters().Question(kind, keys...))
}

// key is the rest of the path, as net/http unescaped it, or else ?key=.
func (c *call) key(route string) (string, error) {
	key := strings.TrimPrefix(strings.TrimPrefix(c.r.URL.Path, route), "/")
	if c.query.Has("key") {
		if key != "" {
			return "", invalidParameter.because("the key is in both the path and ?key=; give one")
		}
		key = c.query.Get("key")
	}
	if err := txn.CheckKey(key); err != nil {
		return "", invalidParameter.because("%v; give it in the path, or as ?key=", err)
	}
	return key, nil
}

// param is a part of the path. chi matches the escaped path only if net/http kept
// one, so only then is there anything left to unescape.
func (c *call) param(name string) string {
	text := chi.URLParam(c.r, name)
	if c.r.URL.RawPath != "" {
		text, _ = url.PathUnescape(text) // net/http has checked it.
	}
	return text
}

// A page builds {"items": […], "next": …}.
type page struct {
	json         []byte
	items, limit int
}

const lastPage = "null"

var errBadCursor = invalidParameter.because("%v", proofcore.ErrBadCursor)

func (c *call) newPage() (*page, error) {
	limit, err := orInvalid(c.parameters().Limit())
	return newPage(limit), err
}

func newPage(limit int) *page {
	return &page{json: append(make([]byte, 0, 4096), `{"items":[`...), limit: limit}
}

func (p *page) full() bool { return p.items == p.limit }

// add reports false, and adds nothing, if the item belongs on the next page.
func (p *page) add(appendItem func([]byte) []byte) bool {
	const roomForCursor = 2 << 10
	if p.full() {
		return false
	}
	longer := p.json
	if p.items > 0 {
		longer = append(longer, ',')
	}
	if longer = appendItem(longer); p.items > 0 && len(longer) > maxPageBytes-roomForCursor {
		return false
	}
	p.json, p.items = longer, p.items+1
	return true
}

// end leaves the object open for more fields. Next is JSON.
func (p *page) end(next string) []byte { return append(append(p.json, `],"next":`...), next...) }

// reply sends JSON. The line end is for people at a shell.
func (c *call) reply(status int, body []byte) error {
	return c.deliver(status, "application/json", append(body, '\n'))
}

// replyWith is for routes off the hot path that carry no stored value.
func (c *call) replyWith(value any) error {
	body, err := txn.Marshal(value)
	if err != nil {
		return err
	}
	return c.reply(http.StatusOK, body)
}

func send(w http.ResponseWriter, status int, contentType string, body []byte) {
	allowToWrite(w, len(body))
	respond(w, status, contentType, body)
}

func respond(w http.ResponseWriter, status int, contentType string, body []byte) {
	w.Header()["Content-Type"] = []string{contentType}
	w.Header()["Content-Length"] = []string{strconv.Itoa(len(body))}
	w.WriteHeader(status)
	_, _ = w.Write(body) // A client that has gone needs no answer.
}

func allowance(size int) time.Duration { return patience + time.Duration(size)*time.Second/slowestRate }

func allowToWrite(w http.ResponseWriter, size int) {
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(allowance(size)))
}
