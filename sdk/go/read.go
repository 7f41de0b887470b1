package kauri

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"iter"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/kauri-ledger/kauri/ledger/txn"
)

// A ReadOption changes a read. Without any, reads are linearizable.
type ReadOption func(url.Values)

func setText(name, text string) ReadOption { return func(query url.Values) { query.Set(name, text) } }

func setNumber(name string, n uint64) ReadOption { return setText(name, strconv.FormatUint(n, 10)) }

// Local answers from one replica alone, so the answer may be stale.
func Local() ReadOption { return setText("consistency", "local") }

// MinHeight waits until the replica has this height.
func MinHeight(height uint64) ReadOption { return setNumber("min_height", height) }

// AtHeight makes Get, GetMany and List read the past.
func AtHeight(height uint64) ReadOption { return setNumber("height", height) }

// AtTime makes them read as of the last block at or before a time.
func AtTime(t time.Time) ReadOption { return setText("at", t.UTC().Format(time.RFC3339Nano)) }

// Range keeps List to the keys from start up to, but not including, end. An empty one is no limit.
func Range(start, end string) ReadOption {
	return func(query url.Values) { query.Set("start", start); query.Set("end", end) }
}

// Reverse makes List begin with the highest key.
func Reverse() ReadOption { return setText("order", "desc") }

// Before makes History begin below a version.
func Before(version uint64) ReadOption { return setNumber("before", version) }

// Since makes History leave out the blocks that are dated before a time.
func Since(t time.Time) ReadOption { return setText("since", t.UTC().Format(time.RFC3339Nano)) }

// Until makes History leave out those that are dated at a time or later.
func Until(t time.Time) ReadOption { return setText("until", t.UTC().Format(time.RFC3339Nano)) }

// OldestFirst makes History begin with the oldest version.
func OldestFirst() ReadOption { return setText("order", "asc") }

// KeysOnly makes List leave the values out.
func KeysOnly() ReadOption { return setText("values", "false") }

// PageSize sets how many items an iterator fetches at a time.
func PageSize(items int) ReadOption { return setNumber("limit", uint64(max(items, 1))) }

// Fetch gives the JSON of any GET route, such as /v1/proofs, with failover and credentials.
func (c *Client) Fetch(ctx context.Context, path string, query url.Values, options ...ReadOption) ([]byte, error) {
	return c.ask(ctx, path, query, nil, options)
}

func (c *Client) ask(ctx context.Context, path string, query url.Values, body []byte, options []ReadOption) ([]byte, error) {
	all := url.Values{}
	for _, option := range options {
		option(all)
	}
	maps.Copy(all, query)
	token, err := c.bearer(ctx)
	if err != nil {
		return nil, err
	}
	return c.send(ctx, request{path: path, query: all, token: token, body: body})
}

func read[T any](ctx context.Context, c *Client, path string, query url.Values, options []ReadOption) (T, error) {
	return decode[T](c.Fetch(ctx, path, query, options...))
}

// readChecked refuses a reply that does not answer the question.
func readChecked[T any](ctx context.Context, c *Client, path string, query url.Values, options []ReadOption, answers func(T) bool) (T, error) {
	reply, err := read[T](ctx, c, path, query, options)
	if err == nil && !answers(reply) {
		return *new(T), errOtherReply
	}
	return reply, err
}

func decode[T any](reply []byte, err error) (T, error) {
	var result T
	if err == nil {
		if err = json.Unmarshal(reply, &result); err != nil {
			err = fmt.Errorf("%w: %w", errForeignReply, err)
		}
	}
	return result, err
}

func pages[T any](ctx context.Context, c *Client, path string, first url.Values, cursor string, options []ReadOption, belongs func(T) bool) iter.Seq2[T, error] {
	type page struct {
		Items []T
		Next  *json.RawMessage
		// Readable comes from a checker, and is what part of the prefix the page covers.
		Readable json.RawMessage
	}
	return func(yield func(T, error) bool) {
		query := maps.Clone(first)
		for covered := json.RawMessage(nil); ; {
			p, err := readChecked(ctx, c, path, query, options, func(p page) bool {
				return p.Items != nil && !slices.ContainsFunc(p.Items, func(item T) bool { return !belongs(item) })
			})
			if err == nil && query.Has("cursor") && !bytes.Equal(p.Readable, covered) {
				err = &Error{Status: http.StatusForbidden, Code: codeRightsChanged, Detail: "the keys that the account may read changed between two pages; list them again"}
			}
			if items, ok := any(p.Items).([]Item); ok && err == nil {
				err = c.sealer.openItems(ctx, pointersTo(items)...)
			}
			if covered = p.Readable; err != nil {
				yield(*new(T), err)
				return
			}
			for _, item := range p.Items {
				if !yield(item, nil) {
					return
				}
			}
			if p.Next == nil {
				return
			}
			query.Set(cursor, strings.Trim(string(*p.Next), `"`))
		}
	}
}

// Get gives a key's item, or an error that is ErrNotFound. A sealed value that
// is not opened gives its item, and an error that is ErrSealed or ErrErased.
func (c *Client) Get(ctx context.Context, key string, options ...ReadOption) (Item, error) {
	item, err := readChecked(ctx, c, "/v1/kv", url.Values{"key": {key}}, options, func(item Item) bool { return item.Key == key })
	if err == nil {
		err = c.sealer.openItems(ctx, &item)
	}
	if err != nil {
		return Item{}, err
	}
	return item, item.Err()
}

// GetMany gives the items of up to 1,000 keys, all as of one height.
func (c *Client) GetMany(ctx context.Context, keys []string, options ...ReadOption) (Reading, error) {
	// JSON would put another character in place of such bytes, and so name another key.
	if i := slices.IndexFunc(keys, func(key string) bool { return !utf8.ValidString(key) }); i >= 0 {
		return Reading{}, fmt.Errorf("keys[%d]: a key must be valid UTF-8", i)
	}
	body, err := txn.Marshal(map[string][]string{"keys": append([]string{}, keys...)})
	if err != nil {
		return Reading{}, err
	}
	reading, err := decode[Reading](c.ask(ctx, "/v1/reads", nil, body, options))
	answers := func(item *Item, key string) bool { return item == nil || item.Key == key }
	if err == nil && (reading.Items == nil || !slices.EqualFunc(reading.Items, keys, answers)) {
		err = errOtherReply
	}
	if err == nil {
		err = c.sealer.openItems(ctx, reading.Items...)
	}
	if err != nil {
		return Reading{}, err
	}
	return reading, nil
}

// List yields the keys under a prefix in byte order or its Reverse, all as of one height.
func (c *Client) List(ctx context.Context, prefix string, options ...ReadOption) iter.Seq2[Item, error] {
	return pages(ctx, c, "/v1/kv", url.Values{"prefix": {prefix}}, "cursor", options, func(item Item) bool { return strings.HasPrefix(item.Key, prefix) })
}

// History yields a key's values and deletions, newest first or OldestFirst.
func (c *Client) History(ctx context.Context, key string, options ...ReadOption) iter.Seq2[Item, error] {
	return pages(ctx, c, "/v1/history", url.Values{"key": {key}}, "cursor", options, func(item Item) bool { return item.Key == key })
}

// Blocks yields headers from a height up to the latest.
func (c *Client) Blocks(ctx context.Context, from uint64, options ...ReadOption) iter.Seq2[Header, error] {
	query := url.Values{"from": {strconv.FormatUint(from, 10)}}
	return pages(ctx, c, "/v1/blocks", query, "from", options, func(h Header) bool { return h.Hash != "" && h.Height >= from })
}

// Block gives a block by its height in decimal, its hash, or "latest".
func (c *Client) Block(ctx context.Context, at string, options ...ReadOption) (Block, error) {
	return readChecked(ctx, c, "/v1/blocks/"+url.PathEscape(at), nil, options, func(b Block) bool {
		height, err := strconv.ParseUint(at, 10, 64)
		return b.Hash != "" && (err == nil && height == b.Height || strings.EqualFold(at, b.Hash) || strings.EqualFold(at, "latest"))
	})
}

// Receipt gives a transaction's outcome. ErrNotFound does not mean that it will never commit.
func (c *Client) Receipt(ctx context.Context, id string, options ...ReadOption) (Receipt, error) {
	return readChecked(ctx, c, "/v1/transactions/"+url.PathEscape(id), nil, options, func(r Receipt) bool { return r.State != "" && strings.EqualFold(r.ID, id) })
}

// Rules gives the rules in force, in order of name.
func (c *Client) Rules(ctx context.Context, options ...ReadOption) ([]Rule, error) {
	type list struct{ Items []Rule }
	reply, err := readChecked(ctx, c, "/v1/rules", nil, options, func(l list) bool {
		return l.Items != nil && !slices.ContainsFunc(l.Items, func(r Rule) bool { return r.Name == "" })
	})
	return reply.Items, err
}

// Tree gives the tree in use.
func (c *Client) Tree(ctx context.Context) (Tree, error) {
	return readChecked(ctx, c, "/v1/tree", nil, nil, func(t Tree) bool { return t.Nodes != nil })
}

// Status says where one replica stands.
func (c *Client) Status(ctx context.Context) (Status, error) {
	return readChecked(ctx, c, "/v1/status", nil, nil, func(s Status) bool { return s.Chain != "" })
}
