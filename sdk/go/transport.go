package kauri

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/kauri-ledger/kauri/sdk/go/internal/checking"

	"github.com/kauri-ledger/kauri/internal/chain"
)

const (
	// replicaWait is how long a replica may wait for a commit or a quorum before another is tried.
	replicaWait = 4 * time.Second
	// maxReplyBytes stops a faulty replica from filling memory.
	maxReplyBytes = 128 << 20
)

// requestID is a header that a replica repeats in its reply.
const requestID = "Kauri-Request-Id"

// A link takes requests to the replicas, whoever they are from.
type link struct {
	urls    []*url.URL
	http    *http.Client
	timeout time.Duration
	checker checking.Checker
	// current is the index of the replica in use.
	current atomic.Uint64
}

type request struct {
	path  string
	query url.Values
	token string
	// body makes it a POST.
	body []byte
	// digest is set if the reply must have that SHA-256, and so needs no other proof.
	digest *chain.Hash
}

func (r request) build(ctx context.Context, base url.URL) (*http.Request, error) {
	method, user := http.MethodGet, base.User
	if base.User = nil; r.body != nil {
		method = http.MethodPost
	}
	req, err := http.NewRequestWithContext(ctx, method, base.String()+r.path+"?"+r.query.Encode(), bytes.NewReader(r.body))
	if err != nil {
		return nil, err
	}
	req.Header.Set(requestID, rand.Text())
	if r.body != nil {
		req.Header.Set("Content-Type", "application/json")
	}
	if password, _ := user.Password(); user != nil {
		req.SetBasicAuth(user.Username(), password)
	} else if r.token != "" {
		req.Header.Set("Authorization", "Bearer "+r.token)
	}
	return req, nil
}

// send gives the body of the first successful reply, from whichever replica gives one. It is not for writes.
func (c *link) send(ctx context.Context, r request) ([]byte, error) {
	ctx, cancel := c.bounded(ctx)
	defer cancel()
	var past search
	for f := newFailover(c); ; {
		reply, err := c.consult(ctx, f.replica, r)
		switch {
		case err == nil || isFinal(err) && !othersMayAnswer(err):
			return reply, err
		case past.exhausted(f, err):
			return nil, past.refusal
		case othersMayAnswer(err):
			f.moveOn()
			continue
		}
		if err := f.retry(ctx, err); errors.Is(err, ErrUnavailable) {
			return nil, cmp.Or(past.refusal, err)
		} else if err != nil {
			return nil, err
		}
	}
}

// bounded applies the client's timeout to a context that has no deadline.
func (c *link) bounded(ctx context.Context) (context.Context, context.CancelFunc) {
	if _, ok := ctx.Deadline(); ok {
		return ctx, func() {}
	}
	return context.WithTimeout(ctx, c.timeout)
}

// An unsentError is the failure of a request of which no byte has left.
type unsentError struct{ error }

func (e unsentError) Unwrap() error { return e.error }

// attempt asks one replica once. Its ctx has a deadline.
func (c *link) attempt(ctx context.Context, replica uint64, r request) ([]byte, error) {
	if err := ctx.Err(); err != nil {
		return nil, unsentError{err}
	}
	// The replica gives up first, so that its answer names the transaction.
	deadline, _ := ctx.Deadline()
	wait := min(time.Until(deadline)/10*9, replicaWait)
	query := url.Values{}
	maps.Copy(query, r.query)
	query.Set("timeout", strconv.FormatInt(max(wait.Milliseconds(), 1), 10)+"ms")
	r.query = query
	// The allowance for a large body is that of a link of 2 Mb/s.
	body, err := c.open(ctx, replica, r, replicaWait+time.Second+time.Duration(len(r.body))*4*time.Microsecond)
	if err != nil {
		return nil, err
	}
	defer body.Close()
	reply, err := io.ReadAll(io.LimitReader(body, maxReplyBytes+1))
	if len(reply) > maxReplyBytes {
		return nil, fmt.Errorf("the reply is over %d MiB", maxReplyBytes>>20)
	}
	return reply, err
}

// open makes one request, which ends if the replica is ever silent for longer than patience.
func (c *link) open(ctx context.Context, replica uint64, r request, patience time.Duration) (io.ReadCloser, error) {
	body := watchBody(ctx, c.http, patience)
	req, err := r.build(body.ctx, *c.urls[replica])
	if err != nil {
		return nil, unsentError{errors.Join(err, body.Close())}
	}
	response, err := c.http.Do(req) //nolint:bodyclose // watchedBody closes it.
	if err != nil {
		body.Close()
		if err = fmt.Errorf("%s: %w", req.URL.Host, body.explain(cmp.Or(errors.Unwrap(err), err))); body.neverConnected() {
			err = unsentError{err}
		}
		return nil, err
	}
	body.ReadCloser = response.Body
	// A proxy's own refusal has no id.
	if id := response.Header.Get(requestID); id != "" && id != req.Header.Get(requestID) {
		body.hangUp()
		body.Close()
		return nil, fmt.Errorf("%s: %w", req.URL.Host, errOtherReply)
	}
	if response.StatusCode/100 == 2 {
		return body, nil
	}
	defer body.Close()
	text, err := io.ReadAll(io.LimitReader(body, 1<<20))
	if err != nil {
		return nil, err
	}
	refusal := &Error{}
	if json.Unmarshal(text, refusal) != nil || refusal.Code == "" {
		refusal = &Error{Code: codeUnexpected, Detail: fmt.Sprintf("%s answered %s: %.100q", req.URL.Host, response.Status, bytes.TrimSpace(text))}
	}
	refusal.Status = response.StatusCode
	if seconds, err := strconv.ParseUint(response.Header.Get("Retry-After"), 10, 16); err == nil {
		refusal.retryAfter = time.Duration(seconds) * time.Second
	}
	return nil, refusal
}
