package attest

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
)

// firstRoundLife is how long a round has before its challenges go into another. A frame may have been lost,
// or a pledged tip left behind by a change of leader. It doubles each time, so no network is too slow for it.
const firstRoundLife = time.Second

// rounds puts challenges to the validators. Those that come while a round awaits its pledges share the next.
type rounds struct {
	service *Service

	mu sync.Mutex
	// open is the round that still takes challenges, or nil, and last is the one before.
	open, last *round
}

type round struct {
	challenges proofcore.Round
	// life is the longest that any of its challengers allows.
	life time.Duration
	// full closes when it has no room, pledged when the next round may go, and done when it has its result.
	full, pledged, done chan struct{}

	fresh Fresh
	err   error
}

// Fresh is a height that is committed here, and a quorum's pledges that nothing higher had committed before some challenges.
type Fresh struct {
	Validators *chain.Validators
	Height     uint64
	proofcore.Freshness
}

// Challenge waits until this replica holds whatever had committed anywhere, and can prove it to whoever made the challenge.
func (s *Service) Challenge(ctx context.Context, challenge string) (Fresh, error) {
	for life := firstRoundLife; ; life *= 2 {
		r := s.rounds.join(proofcore.ChallengeDigest(challenge), life)
		select {
		case <-r.done:
		case <-ctx.Done():
			return Fresh{}, fmt.Errorf("%w: no quorum pledged a height that this replica reached in time", ErrCannotAttest)
		}
		if fresh := r.fresh; r.err != nil || fresh.Validators != nil {
			fresh.Challenge = challenge
			return fresh, r.err
		}
	}
}

func (rs *rounds) join(challenge chain.Hash, life time.Duration) *round {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	r := rs.open
	if r == nil {
		r = &round{full: make(chan struct{}), pledged: make(chan struct{}), done: make(chan struct{})}
		go rs.run(r, rs.last)
		rs.open, rs.last = r, r
	}
	if r.challenges, r.life = append(r.challenges, challenge), max(r.life, life); len(r.challenges) == proofcore.MaxRound {
		rs.open = nil
		close(r.full)
	}
	return r
}

// run leaves a round with no result and no error if another should be tried.
func (rs *rounds) run(r, before *round) {
	defer close(r.done)
	if before != nil {
		select {
		case <-before.pledged:
		case <-r.full:
		case <-time.After(firstRoundLife):
		}
	}
	rs.mu.Lock()
	if rs.open == r {
		rs.open = nil
	}
	rs.mu.Unlock()
	letNextGo := sync.OnceFunc(func() { close(r.pledged) })
	defer letNextGo()
	r.fresh, r.err = rs.service.gatherPledges(r.challenges, r.life, letNextGo)
}

func (s *Service) gatherPledges(challenges proofcore.Round, life time.Duration, pledged func()) (Fresh, error) {
	v := s.Ledger.Validators()
	quorum, request := chain.Quorum(len(v.Voters)), &message{kind: kindChallenge, epoch: v.Epoch, round: challenges.Digest()}
	replies, awaited, end := s.ask(v, request)
	defer end()
	var pledges []proofcore.Pledge
	add := func(position int, m *message) {
		pledges = append(pledges, proofcore.Pledge{Signer: position, Height: m.height, Bytes: m.signature})
	}
	if self := s.position(v); self >= 0 {
		if own := s.pledge(request); own.signature != nil {
			add(self, own)
		}
	}
	if len(pledges)+awaited < quorum {
		return Fresh{}, fmt.Errorf("%w: only %d are connected and speak wire version %d, and a quorum is %d", ErrCannotAttest, len(pledges)+awaited, WireVersion, quorum)
	}
	expired := time.NewTimer(life)
	defer expired.Stop()
	for {
		height, committed := s.Ledger.Height()
		if s.Ledger.Validators().Epoch != v.Epoch {
			return Fresh{}, nil
		}
		// Any quorum will do, so a faulty validator gains nothing by pledging a height that never comes.
		slices.SortFunc(pledges, func(a, b proofcore.Pledge) int { return cmp.Compare(a.Height, b.Height) })
		if len(pledges) >= quorum {
			if pledged(); pledges[quorum-1].Height <= height {
				pledges = pledges[:quorum]
				slices.SortFunc(pledges, func(a, b proofcore.Pledge) int { return cmp.Compare(a.Signer, b.Signer) })
				return Fresh{v, height, proofcore.Freshness{Round: challenges, Pledges: pledges}}, nil
			}
		}
		select {
		case r := <-replies:
			if len(r.signature) > 0 && ed25519.Verify(v.Voters[r.position].Identity[:], proofcore.PledgeSigned(s.Chain, v.Epoch, request.round, r.height), r.signature) {
				add(r.position, r.message)
			}
		case <-committed:
		case <-expired.C:
			return Fresh{}, nil
		}
	}
}

// pledge answers a challenge, with no signature if this replica is in another epoch or cannot be sure.
func (s *Service) pledge(challenge *message) *message {
	answer := &message{kind: kindPledge, serial: challenge.serial}
	if epoch, height, known := s.Peers.Certified(); known && epoch == challenge.epoch {
		answer.height, answer.signature = height, ed25519.Sign(s.KeyIn(s.Ledger.Validators()), proofcore.PledgeSigned(s.Chain, epoch, challenge.round, height))
	}
	return answer
}
