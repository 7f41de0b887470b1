package kauri

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/sdk/go/internal/checking"
)

// A failover takes one call from replica to replica.
type failover struct {
	client  *link
	replica uint64
	// inTurn is set once the call must ask every replica, wherever other calls move the client.
	inTurn   bool
	failures int
	// cause is the most telling failure so far.
	cause     error
	untrusted []uint64
}

func newFailover(c *link) *failover { return &failover{client: c, replica: c.current.Load()} }

// moveOn goes to the next replica at once.
func (f *failover) moveOn() {
	next := (f.replica + 1) % uint64(len(f.client.urls))
	// Another call may have moved the client on already.
	if !f.client.current.CompareAndSwap(f.replica, next) && !f.inTurn {
		next = f.client.current.Load()
	}
	f.replica = next
}

// isHopeless notes how the present replica failed, and reports whether each has shown a certificate that is not trusted.
func (f *failover) isHopeless(failure error) bool {
	if errors.As(failure, new(*tls.CertificateVerificationError)) && !slices.Contains(f.untrusted, f.replica) {
		f.untrusted = append(f.untrusted, f.replica)
	}
	return len(f.untrusted) == len(f.client.urls)
}

// retry moves on after a pause. It gives the call's error if there is no time or no hope for another try.
func (f *failover) retry(ctx context.Context, failure error) error {
	pause := backoff(f.failures)
	if refusal, ok := errors.AsType[*Error](failure); ok {
		pause = max(pause, refusal.retryAfter)
		if f.client.checker != nil {
			pause = min(pause, time.Second) // A faulty replica must not keep the client from the others.
		}
	}
	f.failures, f.cause = f.failures+1, moreTelling(ctx, f.cause, failure)
	if errors.Is(ctx.Err(), context.Canceled) {
		return ctx.Err()
	}
	hopeless := f.isHopeless(failure)
	f.moveOn()
	if deadline, _ := ctx.Deadline(); hopeless || time.Until(deadline) <= pause {
		return unavailable(f.cause)
	}
	if err := sleep(ctx, pause); errors.Is(err, context.Canceled) {
		return err
	}
	return nil
}

func unavailable(cause error) error { return fmt.Errorf("%w: %w", ErrUnavailable, cause) }

// moreTelling prefers a replica's own words, and then a try that the end of ctx did not cut short.
func moreTelling(ctx context.Context, earlier, later error) error {
	if earlier == nil || errors.As(later, new(*Error)) || ctx.Err() == nil && !errors.As(earlier, new(*Error)) {
		return later
	}
	return earlier
}

// searchRounds is how often a replica that does not answer is asked for what another has pruned.
const searchRounds = 3

// othersMayAnswer reports a refusal that is final only at its own replica. It is of
// a read of the past, which another may still have, or it is all that a checker got.
func othersMayAnswer(err error) bool {
	refusal, refused := errors.AsType[*Error](err)
	if errors.As(err, new(checking.Hearsay)) && (!refused || isFinal(err)) {
		return true
	}
	return refused && (refusal.Code == "pruned" || refusal.Code == "time_not_settled" || refusal.LowestHeight > 0)
}

// A search looks for a replica that has the answer that another lacks.
type search struct {
	// refusal is nil until a replica has said that it lacks it.
	refusal error
	lacking map[uint64]bool
	tries   int
}

// exhausted notes how the present replica failed, and reports whether there is no other left to ask.
func (s *search) exhausted(f *failover, failure error) bool {
	if othersMayAnswer(failure) {
		if s.refusal == nil {
			s.lacking = map[uint64]bool{}
		}
		f.inTurn = true
		// An honest replica's refusal says more than a faulty one's bad proof.
		if s.lacking[f.replica] = true; s.refusal == nil || !errors.Is(failure, checking.ErrUnproved) {
			s.refusal = failure
		}
	}
	if s.refusal == nil && f.client.checker != nil && errors.Is(failure, errOtherReply) {
		s.lacking, s.refusal = map[uint64]bool{}, fmt.Errorf("%w: %w", checking.ErrUnproved, failure)
	}
	if s.refusal == nil {
		return false
	}
	s.tries++
	return len(s.lacking) == len(f.client.urls) || s.tries > searchRounds*len(f.client.urls)
}

// backoff grows with the number of failures, and is random so that clients do not return in step.
func backoff(failures int) time.Duration {
	pause := min(10*time.Millisecond<<min(failures, 10), time.Second)
	return pause/2 + rand.N(pause/2)
}

func sleep(ctx context.Context, pause time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(pause):
		return nil
	}
}
