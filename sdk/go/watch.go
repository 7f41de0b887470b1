package kauri

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"iter"
	"net/url"
	"strconv"
	"strings"
	"time"
)

// Replicas send progress at least every 5 s, so this much silence is a dead stream.
const watchPatience = 12 * time.Second

var (
	errStopped = errors.New("the caller stopped")
	errCutOff  = errors.New("the replica has no quorum")
)

// Watch yields changes under a prefix, with no gap and no repeat, whichever
// replicas fail. From is the first version wanted, or 0 to start from now. It
// ends only with an error: that of ctx, or a refusal.
func (c *Client) Watch(ctx context.Context, prefix string, from uint64) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		next := from
		for failures := 0; ; failures++ {
			replica := c.current.Load()
			heard, err := c.follow(ctx, replica, prefix, &next, yield)
			if errors.Is(err, errStopped) {
				return
			}
			if heard {
				failures = 0
			}
			if isFinal(err) {
				yield(Event{}, err)
				return
			}
			if err := sleep(ctx, backoff(failures)); err != nil {
				yield(Event{}, err)
				return
			}
			c.leave(replica)
		}
	}
}

// follow reads one replica's stream until it ends, and keeps next at the first version not yet seen.
func (c *Client) follow(ctx context.Context, replica uint64, prefix string, next *uint64, yield func(Event, error) bool) (heard bool, err error) {
	r := request{path: "/v1/events", query: url.Values{"prefix": {prefix}}}
	if *next > 0 {
		r.query.Set("from", strconv.FormatUint(*next, 10))
	}
	if r.token, err = c.bearer(ctx); err != nil {
		return false, err
	}
	body, err := c.open(ctx, replica, r, watchPatience)
	if err != nil {
		return false, err
	}
	defer body.Close()
	lines := bufio.NewScanner(body)
	lines.Buffer(nil, maxReplyBytes)
	// A replica that is cut off is left once it has had time to send what it has.
	fields, first := map[string]string{}, true
	for lines.Scan() {
		if name, value, ok := bytes.Cut(lines.Bytes(), []byte(": ")); ok && len(fields) < 8 {
			fields[string(name)] = string(value)
		}
		if len(lines.Bytes()) > 0 {
			continue
		}
		if fields["event"] == "transaction" {
			event, err := decode[Event]([]byte(fields["data"]), nil)
			if err != nil {
				return heard, err
			}
			if !yield(event, nil) {
				return true, errStopped
			}
		}
		if version, err := strconv.ParseUint(fields["id"], 10, 64); err == nil {
			heard, *next = true, version+1
		}
		if fields["event"] == "progress" && strings.Contains(fields["data"], `"no_quorum"`) && !first {
			return heard, errCutOff
		}
		first = false
		clear(fields)
	}
	return heard, lines.Err()
}
