package kauri

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"

	"github.com/kauri-ledger/kauri/ledger/txn"
)

// fruitlessTries is the least number of useless answers in a row after which a write in doubt is
// given up. The pauses between them come to a few seconds, in which a pending write may commit.
const fruitlessTries = 10

// A delivery sends writes to one replica after another, until each has its outcome.
type delivery struct {
	client *Client
	writes []*write
	// post makes one attempt, and gives a receipt for each write.
	post func(ctx context.Context, replica uint64, writes []*write) ([]Receipt, error)

	// answered is set once a replica has given receipts.
	answered bool
	// unanswered is why an attempt may have left a write in doubt.
	unanswered error
	// seen is set, with a checker, once a replica may have seen the writes.
	seen bool
}

// settle gives nil if every write is settled. Otherwise it says why it stopped.
func (d *delivery) settle(ctx context.Context) error {
	if d.client.checker != nil {
		return d.runChecked(ctx)
	}
	return d.run(ctx, newFailover(&d.client.link), d.writes)
}

func (d *delivery) run(ctx context.Context, f *failover, writes []*write) error {
	open := slices.Clone(writes)
	for fruitless := 0; len(open) > 0; {
		receipts, err := d.post(ctx, f.replica, open)
		hopeful := d.note(ctx, open, receipts, err)
		if err == nil || !mayHaveOrdered(err) && errors.As(err, new(*Error)) {
			lookUp(ctx, d.client, f.replica, open)
		}
		if open = slices.DeleteFunc(open, func(w *write) bool { return w.settled }); len(open) == 0 {
			break
		}
		if err == nil {
			err = errors.New("the replica has not committed all of the batch")
		}
		if fruitless++; hopeful {
			fruitless = 0
		} else if f.inTurn = true; fruitless >= max(fruitlessTries, 2*len(d.client.urls)) {
			return ErrUnavailable
		}
		if err := f.retry(ctx, err); err != nil {
			return err
		}
	}
	return nil
}

// note takes the result of an attempt, and reports whether waiting may bring a better one.
func (d *delivery) note(ctx context.Context, open []*write, receipts []Receipt, err error) (hopeful bool) {
	refusal, refused := errors.AsType[*Error](err)
	switch {
	case err == nil:
		d.answered = true
		for i, r := range receipts {
			passing := r.State == Pending || r.Code == "overloaded" || r.Code == "unavailable"
			open[i].take(r, nil, passing)
			hopeful = hopeful || passing
		}
		return hopeful
	case mayHaveOrdered(err):
		d.unanswered = moreTelling(ctx, d.unanswered, err)
		for _, w := range open {
			w.doubt.raise("")
		}
		if refused && len(open) == 1 {
			open[0].doubt.raise(refusal.ID)
		}
	case refused:
		receipt := Receipt{State: Rejected, ID: refusal.ID, Code: refusal.Code, Detail: refusal.Detail}
		if refusal.Receipt != nil {
			receipt = *refusal.Receipt
		}
		for _, w := range open {
			w.take(receipt, err, !isFinal(err))
		}
	}
	return !isFinal(err) && !errors.Is(err, errOtherReply) && !errors.Is(err, errForeignReply)
}

// unknown gives the error for a write that is still in doubt when run has ended with stop.
func (d *delivery) unknown(w *write, stop error) *UnknownOutcomeError {
	cause := stop
	if errors.Is(stop, ErrUnavailable) {
		// A refusal is only quoted, so that no caller takes it for the outcome.
		cause = unavailable(cmp.Or(d.unanswered, errors.New("an attempt is still open")))
		if w.receipt.State == Rejected {
			cause = fmt.Errorf("%w; another attempt was refused: %s (%s)", cause, w.receipt.Detail, w.receipt.Code)
		}
	}
	return &UnknownOutcomeError{Err: cause}
}

// mayHaveOrdered reports a failed attempt after which a replica may hold the write.
func mayHaveOrdered(err error) bool {
	refusal, ok := errors.AsType[*Error](err)
	switch {
	case !ok:
		return !errors.As(err, new(unsentError))
	case refusal.Code == codeUnexpected:
		// A proxy may give any 5xx after it has passed the request on, and a 409 has lost its receipt.
		return refusal.Status >= http.StatusInternalServerError || refusal.Status == http.StatusConflict
	}
	return refusal.Status >= http.StatusInternalServerError && refusal.Status != http.StatusServiceUnavailable
}

// deliver sends one write.
func (w *write) deliver(ctx context.Context, c *Client, query url.Values) (Receipt, error) {
	ctx, cancel := c.bounded(ctx)
	defer cancel()
	r := request{path: "/v1/transactions", query: query, token: writeToken(ctx, c, []*write{w}), body: w.body}
	d := &delivery{client: c, writes: []*write{w}}
	d.post = func(ctx context.Context, replica uint64, _ []*write) ([]Receipt, error) {
		receipt, err := decode[Receipt](c.attempt(ctx, replica, r))
		if err == nil && (receipt.State != Committed || receipt.DryRun) {
			err = errOtherReply
		}
		return []Receipt{receipt}, err
	}
	switch stop := d.settle(ctx); {
	case w.settled && w.receipt.State == Rejected:
		return Receipt{}, w.err
	case w.settled:
		return w.receipt, w.err
	case w.doubt.raised():
		unknown := d.unknown(w, stop)
		unknown.Nonce, unknown.ID, unknown.Transaction = w.nonce, w.id(c), w.transaction
		return Receipt{}, unknown
	default:
		return Receipt{}, stop
	}
}

// A request carries at most so many transactions, and so many bytes of the 16 MiB that a replica allows.
const maxBatchItems, maxBatchBytes = 10_000, 15 << 20

// size is at least what the write takes in a request, however it is signed.
func (w *write) size() int {
	if w.unsigned {
		return len(w.body)*4/3 + 400
	}
	return len(w.body)
}

// settleInParts gives up at the first part that finds no replica, or no time.
func (d *delivery) settleInParts(ctx context.Context, rest []*write) (stop error) {
	for len(rest) > 0 {
		count, size := 1, rest[0].size()
		for ; count < min(len(rest), maxBatchItems) && size+rest[count].size() < maxBatchBytes; count++ {
			size += rest[count].size()
		}
		d.writes, rest = rest[:count], rest[count:]
		part, cancel := d.client.bounded(ctx)
		err := d.settle(part)
		cancel()
		if stop = cmp.Or(err, stop); errors.Is(err, ErrUnavailable) || ctx.Err() != nil {
			break
		}
	}
	return stop
}

func deliverBatch(ctx context.Context, c *Client, writes []*write) ([]Receipt, error) {
	d := &delivery{client: c, post: c.postBatch}
	stop := d.settleInParts(ctx, writes)
	receipts, allRefused := make([]Receipt, len(writes)), len(writes) > 0 && !d.answered
	for i, w := range writes {
		if receipts[i] = w.receipt; !w.settled && w.doubt.raised() {
			receipts[i] = Receipt{State: Pending, ID: w.id(c), Nonce: w.nonce}
		} else if w.receipt.State == "" {
			receipts[i] = Receipt{State: Rejected, Code: "unavailable", Detail: "no replica could be reached"}
		}
		allRefused = allRefused && receipts[i].State == Rejected
	}
	switch {
	case allRefused:
		return nil, cmp.Or(stop, writes[0].err)
	case stop == nil || d.answered && (d.seen || errors.Is(stop, ErrUnavailable)):
		return receipts, nil
	}
	return receipts, d.unknown(writes[0], stop)
}

const signedBatchPath = "/v1/batches"

// batchBody puts the writes under one signature if it can.
func batchBody(c *Client, writes []*write) (path string, body []byte, err error) {
	payloads := make([][]byte, 0, len(writes))
	for _, w := range writes {
		if w.unsigned {
			payloads = append(payloads, w.body)
		}
	}
	if len(payloads) == len(writes) && !c.signsEach.Load() {
		body, err = txn.SignBatch(*c.chain.Load(), c.account, c.key, payloads)
		return signedBatchPath, body, err
	}
	body = []byte(`{"transactions":[`)
	for _, w := range writes {
		if w.unsigned {
			if err := w.sign(*c.chain.Load(), c.key, nil); err != nil {
				return "", nil, err
			}
		}
		body = append(append(body, w.body...), ',')
	}
	return "/v1/transactions/batch", append(body[:len(body)-1], "]}"...), nil
}

// lacksRoute holds what an older replica, a chain at an older protocol, or a proxy that lists the routes would answer.
var lacksRoute = []int{http.StatusUnauthorized, http.StatusForbidden, http.StatusNotFound, http.StatusMethodNotAllowed, http.StatusUnprocessableEntity}

func (c *Client) postBatch(ctx context.Context, replica uint64, writes []*write) ([]Receipt, error) {
	path, body, err := batchBody(c, writes)
	if err != nil {
		// Nothing was sent, and no other replica would do better.
		return nil, &Error{Status: http.StatusUnauthorized, Code: "unauthenticated", Detail: "the batch could not be signed: " + err.Error()}
	}
	reply, err := decode[struct{ Receipts []Receipt }](c.attempt(ctx, replica, request{path: path, token: writeToken(ctx, c, writes), body: body}))
	if refusal, ok := errors.AsType[*Error](err); ok && path == signedBatchPath && slices.Contains(lacksRoute, refusal.Status) {
		c.signsEach.Store(true)
		receipts, err := c.postBatch(ctx, replica, writes)
		if c.checker != nil && errors.As(err, new(unsentError)) {
			err = errors.New(err.Error()) // The replica has seen the first signature, whatever it said.
		}
		return receipts, err
	}
	garbled := func(r Receipt) bool { return !slices.Contains([]State{Committed, Failed, Pending, Rejected}, r.State) }
	if err == nil && (len(reply.Receipts) != len(writes) || slices.ContainsFunc(reply.Receipts, garbled)) {
		err = errOtherReply
	}
	return reply.Receipts, err
}
