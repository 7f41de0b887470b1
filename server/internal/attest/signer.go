package attest

import (
	"context"
	"crypto/ed25519"
	"strconv"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/server/internal/fair"
)

const (
	// Each peer may have so many bytes of requests waiting, and each counts for at least leastRequestBytes.
	peerBytes, leastRequestBytes = 2 << 20, 4 << 10
	// allBytes bounds them for all peers together. When it is full, the peer that has the most loses its latest.
	allBytes = 16 << 20
	// requestLife is how long a request waits for its height and its turn, which is as long as a read waits by default.
	requestLife = 5 * time.Second
	// Peers together get half of one core, and may be a second ahead of that. Time is counted in microseconds.
	busyPerSecond, busyBurst = 500_000, 1_000_000
)

// A signer answers peers' requests, within a budget that they share equally.
type signer struct {
	service *Service
	ctx     context.Context
	room    *fair.Pool
	turns   *fair.Turns
	budget  *rate.Limiter

	mu      sync.Mutex
	waiting map[chain.ID]int
	working sync.WaitGroup
}

func (s *signer) init(ctx context.Context, service *Service) {
	s.service, s.ctx, s.waiting = service, ctx, map[chain.ID]int{}
	// With two turns, one costly question holds up nobody else's.
	s.room, s.turns, s.budget = fair.NewPool(allBytes), fair.NewTurns(2), rate.NewLimiter(busyPerSecond, busyBurst)
}

func (s *signer) wait() {
	<-s.ctx.Done()
	s.mu.Lock() // No request is taken after this.
	defer s.working.Wait()
	s.mu.Unlock()
}

// take drops a request from one that is no longer a member, since a signature would let it test a guess.
func (s *signer) take(from chain.ID, request *message, size int) {
	if _, member := s.service.Ledger.Validators().Member(from); !member {
		return
	}
	size = max(size, leastRequestBytes)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() != nil || s.waiting[from]+size > peerBytes {
		s.service.Peers.SendAttest(from, refusalOf(request).encode())
		return
	}
	s.waiting[from] += size
	s.working.Go(func() {
		s.service.Peers.SendAttest(from, s.answer(fair.Account(strconv.Itoa(int(from))), request, size).encode())
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.waiting[from] -= size; s.waiting[from] == 0 {
			delete(s.waiting, from)
		}
	})
}

// refusalOf lets the asker stop waiting. Each kind of answer is numbered after its request.
func refusalOf(request *message) *message {
	return &message{kind: request.kind + 1, serial: request.serial}
}

func (s *signer) answer(peer fair.Client, request *message, size int) *message {
	ctx, cancel := context.WithTimeout(s.ctx, requestLife)
	defer cancel()
	room := s.room.Take(peer, size, cancel)
	if room == nil {
		return refusalOf(request)
	}
	defer room.Release()
	work := turn{signer: s, peer: peer}
	defer work.end()
	if request.kind == kindQuestion && !s.awaitHeight(ctx, request) || work.take(ctx) != nil {
		return refusalOf(request)
	}
	if request.kind == kindChallenge {
		return s.service.pledge(request)
	}
	return s.sign(request, func() error { return work.take(ctx) })
}

// A turn is one request's share of the signer's time.
type turn struct {
	signer *signer
	peer   fair.Client
	// began is zero unless the turn is held.
	began time.Time
}

// take gives up the turn if it is held, and waits for the next.
func (t *turn) take(ctx context.Context) error {
	t.end()
	if !t.signer.turns.Take(ctx, t.peer) {
		return ctx.Err()
	}
	// The debt of earlier work is paid first, with the turn held, so that the turns share out the budget.
	err := t.signer.budget.Wait(ctx)
	t.began = time.Now()
	return err
}

func (t *turn) end() {
	if t.began.IsZero() {
		return
	}
	t.signer.budget.ReserveN(time.Now(), int(min(time.Since(t.began).Microseconds(), busyBurst)))
	t.signer.turns.End()
	t.began = time.Time{}
}

func (s *signer) awaitHeight(ctx context.Context, question *message) bool {
	for {
		height, committed := s.service.Ledger.Height()
		if height >= question.subject.Height {
			return true
		}
		select {
		case <-committed:
		case <-ctx.Done():
			return false
		}
	}
}

// sign never speaks for an epoch that this replica knows has ended, so validators that have left cannot pass off its last state as the present.
func (s *signer) sign(question *message, pause func() error) *message {
	answer, service := refusalOf(question), s.service
	v := service.Ledger.Validators()
	if v.Epoch != question.subject.Epoch || service.position(v) < 0 {
		return answer
	}
	if statement, err := service.Ledger.Answer(&question.subject, pause); err == nil {
		answer.signature = ed25519.Sign(service.KeyIn(v), statement.Signed(service.Chain))
	}
	return answer
}
