package kauri

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	// Replicas send progress at least every 5 s, so this much silence is a dead stream.
	watchPatience = 12 * time.Second
	// longestOutage is what a watch rides out once it has connected, unless the timeout is longer.
	longestOutage = 5 * time.Minute
)

var (
	errStopped = errors.New("the caller stopped")
	errEnded   = errors.New("the stream of events ended")
)

// A watcher is a watch's place in the ledger.
type watcher struct {
	client *Client
	prefix string
	yield  func(step Step, isTransaction bool) bool

	// next is the first version not yet seen, and block ordered the one before it.
	next  uint64
	block string

	connected bool
	// failures counts the streams that have ended since one last worked.
	failures int
}

// Watch yields changes under a prefix, with no gap and no repeat, whichever
// replicas fail. From is the first version wanted, or 0 to start from now.
//
// It ends only with an error: that of ctx; a refusal, as when the ledger has lost
// versions that the watch has passed, or the keys that it may read have changed; or
// ErrUnavailable, if it cannot connect within Config.Timeout, or later finds no
// working replica for five minutes or that timeout, whichever is longer.
func (c *Client) Watch(ctx context.Context, prefix string, from uint64) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		w := &watcher{client: c, prefix: prefix, next: from}
		w.yield = func(step Step, isTransaction bool) bool { return !isTransaction || yield(step.Event, nil) }
		if err := w.run(ctx); !errors.Is(err, errStopped) {
			yield(Event{}, err)
		}
	}
}

// A Step is an event or, if it has no Changes, word that nothing more changed up
// to its Version. Its Height is then the replica's.
type Step struct {
	Event
	// Block is the hash of the block that ordered Version.
	Block string `json:"block,omitempty"`
}

// Follow is Watch for a program that saves its place. It starts after the Version
// and Block of an earlier step, or after 0 and "", and is refused if the ledger no
// longer has that block. Steps come every few seconds even if the prefix is quiet,
// so that the saved place keeps ahead of pruning.
func (c *Client) Follow(ctx context.Context, prefix string, version uint64, block string) iter.Seq2[Step, error] {
	return func(yield func(Step, error) bool) {
		w := &watcher{client: c, prefix: prefix, next: version + 1, block: block}
		w.yield = func(step Step, _ bool) bool { return yield(step, nil) }
		if err := w.run(ctx); !errors.Is(err, errStopped) {
			yield(Step{}, err)
		}
	}
}

func (w *watcher) run(ctx context.Context) error {
	var past search
	for f, since := newFailover(&w.client.link), time.Now(); ; w.failures++ {
		wasConnected := w.connected
		err := w.follow(ctx, f.replica)
		if w.failures == 0 {
			past = search{} // The stream worked, so what is missing now is another matter.
		}
		switch {
		case errors.Is(err, errStopped) || isFinal(err) && !othersMayAnswer(err):
			return err
		case past.exhausted(f, err):
			return past.refusal
		case othersMayAnswer(err):
			f.moveOn()
			continue
		}
		limit := w.client.timeout
		if w.connected {
			if limit = max(limit, longestOutage); w.failures == 0 || !wasConnected {
				since = time.Now()
			}
		}
		if ctx.Err() == nil && (time.Since(since) >= limit || !w.connected && f.isHopeless(err)) {
			return cmp.Or(past.refusal, unavailable(err))
		}
		if end := sleep(ctx, backoff(w.failures)); errors.Is(end, context.DeadlineExceeded) && !w.connected {
			return fmt.Errorf("%w: %w", end, err)
		} else if end != nil {
			return end
		}
		f.moveOn()
	}
}

// request asks for what comes after the watch's place.
func (w *watcher) request(ctx context.Context, path string, query url.Values) (r request, err error) {
	r = request{path: path, query: query}
	if query.Set("prefix", w.prefix); w.next > 0 {
		query.Set("from", strconv.FormatUint(w.next, 10))
	}
	if w.block != "" {
		query.Set("after_block", w.block)
	}
	r.token, err = w.client.bearer(ctx)
	return r, err
}

// follow reads one replica's stream, and says why it ended.
func (w *watcher) follow(ctx context.Context, replica uint64) error {
	if w.client.checker != nil {
		return w.poll(ctx, replica)
	}
	r, err := w.request(ctx, "/v1/events", url.Values{})
	if err != nil {
		return err
	}
	body, err := w.client.open(ctx, replica, r, watchPatience)
	if err != nil {
		return err
	}
	defer body.Close()
	lines := bufio.NewScanner(body)
	lines.Buffer(nil, maxReplyBytes)
	fields, first := map[string]string{}, true
	for lines.Scan() {
		if name, value, ok := bytes.Cut(lines.Bytes(), []byte(": ")); ok && len(fields) < 8 {
			fields[string(name)] = string(value)
		}
		if len(lines.Bytes()) > 0 {
			continue
		}
		if fields["event"] == "error" {
			return streamError(fields["data"])
		}
		if version, err := strconv.ParseUint(fields["id"], 10, 63); err == nil {
			if err := w.pass(ctx, version, fields["event"] == "transaction", fields["data"], first); err != nil {
				return err
			}
			first = false
		}
		clear(fields)
	}
	return cmp.Or(lines.Err(), errEnded)
}

// streamError reads an error event. Most are left for the next connection to confirm, since a
// fresh token may get past them. A change of rights is not, since a replica of the second release would resume past it.
func streamError(data string) error {
	refusal, err := decode[Error]([]byte(data), nil)
	if err != nil || refusal.Code != codeRightsChanged {
		return fmt.Errorf("%w: %.200q", errEnded, refusal.Detail)
	}
	refusal.Status = http.StatusForbidden
	return &refusal
}

// pass takes an event that has an id.
func (w *watcher) pass(ctx context.Context, version uint64, isTransaction bool, text string, first bool) error {
	data, err := decode[struct {
		Step
		State string
	}]([]byte(text), nil)
	advanced := version >= w.next
	foreign := slices.ContainsFunc(data.Changes, func(c Change) bool { return !strings.HasPrefix(c.Key, w.prefix) })
	switch {
	case err != nil:
		return err
	case foreign || version+1 < w.next || isTransaction && !advanced:
		return errOtherReply
	case !first && !advanced && cmp.Or(data.State, "ready") != "ready":
		// It has had time to send what it has, and others may have more.
		return fmt.Errorf("the replica's state is %.32q", data.State)
	case advanced || !first:
		w.failures = 0
	}
	data.Version = version
	if err := w.open(ctx, data.Step); err != nil {
		return err
	}
	if w.next, w.block, w.connected = version+1, data.Block, true; !w.yield(data.Step, isTransaction) {
		return errStopped
	}
	return nil
}

// open comes before the watch moves on, so a body that cannot be fetched yet is tried again with its event.
func (w *watcher) open(ctx context.Context, steps ...Step) error {
	var sealed []sealedChange
	for _, step := range steps {
		for i := range step.Changes {
			sealed = withSealed(sealed, &step.Changes[i], step.Version, step.Height)
		}
	}
	return w.client.sealer.openAll(ctx, sealed)
}
