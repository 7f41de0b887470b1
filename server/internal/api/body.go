package api

import (
	"bufio"
	"compress/gzip"
	"errors"
	"io"
	"net/http"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/kauri-ledger/kauri/internal/files/textfile"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// maxBodyBytes bounds the bodies of all requests under way together.
const maxBodyBytes = 96 << 20

// A bodyLimit is how large a body may be once it is UTF-8.
type bodyLimit struct {
	bytes int
	// text is set for JSON, which may come in UTF-16 with a byte-order mark.
	text bool
	rule string
}

var (
	// A signed transaction is a third larger, in base64, and has its signatures too.
	transactionLimit = bodyLimit{txn.MaxTransactionBytes/3*4 + 128<<10, true, "a transaction is at most 2 MiB, with its bodies"}
	batchLimit       = bodyLimit{txn.MaxBatchBytes, true, "a batch is at most 16 MiB"}
	bytesLimit       = bodyLimit{txn.MaxValueBytes, false, "a value is at most 1 MiB"}
	// White space and escapes do not count towards a value's size.
	jsonValueLimit = bodyLimit{txn.MaxTransactionBytes, true, bytesLimit.rule}
)

// given is the limit on a body that starts with head. Until that is known, it may be UTF-16.
func (l bodyLimit) given(head []byte) int {
	if l.text && (len(head) == 0 || head[0] >= 0xFE) { // Both marks of UTF-16 start so, and UTF-8 never does.
		return 2*l.bytes + 2
	}
	return l.bytes
}

func (l bodyLimit) exceeded() error { return tooLarge.because("%s; split it", l.rule) }

// readBody stops as soon as the body, or what it inflates to, is known to pass the limit.
func (c *call) readBody(limit bodyLimit) ([]byte, error) {
	gzipped := false
	switch encoding := strings.Join(c.r.Header["Content-Encoding"], ", "); strings.ToLower(encoding) {
	case "", "identity":
	case "gzip", "x-gzip":
		gzipped = true
	default:
		return nil, unsupportedEncoding.because("the Content-Encoding %.64q is not supported; use gzip, or none", encoding)
	}
	sent := int64(limit.given(nil))
	if gzipped {
		sent += sent / 100 // What does not compress grows a little.
	}
	if c.r.ContentLength > sent {
		return nil, limit.exceeded()
	}
	paced := &pacedReader{body: http.MaxBytesReader(c.w.ResponseWriter, c.r.Body, sent), control: http.NewResponseController(c.w), deadline: time.Now().Add(patience)}
	c.blockOn(paced.control.SetReadDeadline)
	source := bufio.NewReaderSize(paced, 16)
	head, err := source.Peek(1)
	var body []byte
	switch {
	case err != nil && !errors.Is(err, io.EOF):
	case gzipped:
		var inflated *gzip.Reader
		if inflated, err = gzip.NewReader(source); err == nil {
			body, err = c.readAll(inflated, -1, limit)
		}
	case c.r.ContentLength > int64(limit.given(head)):
		err = limit.exceeded()
	default:
		body, err = c.readAll(source, int(c.r.ContentLength), limit)
	}
	if c.blockOn(nil); c.evicted() {
		c.w.Header().Set("Connection", "close") // The deadline may have spoilt it.
		return nil, errEvicted
	} else if err != nil {
		return nil, bodyProblem(err, limit)
	}
	// Left in place, the deadline would cancel the request while it waits for its commit.
	_ = paced.control.SetReadDeadline(time.Time{})
	if limit.text {
		if body, err = textfile.DecodeJSON(body); err != nil {
			return nil, invalidEncoding.because("%v, and name any compression in Content-Encoding", err)
		}
	}
	if len(body) > limit.bytes {
		return nil, limit.exceeded()
	}
	return body, c.startClock(write)
}

// readAll takes memory as bytes arrive, not as Content-Length promises them.
func (c *call) readAll(r io.Reader, promised int, limit bodyLimit) ([]byte, error) {
	var body []byte
	for {
		if len(body) == cap(body) {
			more := max(len(body), 4<<10)
			if promised >= len(body) {
				more = min(max(3*len(body), 64<<10), promised+1-len(body))
			}
			more = min(more, limit.given(body)+1-len(body))
			if !c.holdBody(more) {
				return nil, errOverloaded
			}
			body = slices.Grow(body, more)[: len(body) : len(body)+more]
		}
		n, err := r.Read(body[len(body):cap(body)])
		switch body = body[:len(body)+n]; {
		case len(body) > limit.given(body):
			return nil, limit.exceeded()
		case errors.Is(err, io.EOF):
			return body, nil
		case err != nil:
			return nil, err
		case c.evicted(): // The read has just put off the deadline that was to end it.
			return nil, errEvicted
		}
	}
}

func (c *call) holdBody(more int) bool {
	if c.body != nil {
		return c.body.Grow(more)
	}
	c.body = c.hold(c.limits.bodyBytes, more)
	return c.body != nil
}

func bodyProblem(err error, limit bodyLimit) error {
	switch {
	case errors.As(err, new(*problem)):
		return err
	case errors.As(err, new(*http.MaxBytesError)):
		return limit.exceeded()
	case errors.Is(err, os.ErrDeadlineExceeded):
		return slowRequest.because("the body came too slowly; nothing was submitted, so send it again")
	}
	return invalidEncoding.because("the body is cut short, or is not the gzip that it claims to be: %v", err)
}

// A pacedReader lets a body fall at most patience behind the slowest rate. A fast
// start earns no more than that, or a stalled body could hold its memory for long.
type pacedReader struct {
	body     io.Reader
	control  *http.ResponseController
	deadline time.Time
}

func (p *pacedReader) Read(into []byte) (int, error) {
	n, err := p.body.Read(into)
	if err == nil {
		earned := time.Until(p.deadline) + time.Duration(n)*time.Second/slowestRate
		p.deadline = time.Now().Add(min(earned, patience))
		_ = p.control.SetReadDeadline(p.deadline)
	}
	return n, err
}

// linger discards the rest of a refused body for a while. Closing at once would
// reset the connection, and a client that is still sending would lose the refusal.
func linger(w http.ResponseWriter, r *http.Request) {
	control := http.NewResponseController(w)
	_ = control.EnableFullDuplex()
	_ = control.SetReadDeadline(time.Now().Add(3 * time.Second))
	if control.Flush() == nil {
		_, _ = io.CopyN(io.Discard, r.Body, 4*txn.MaxBatchBytes)
	}
}
