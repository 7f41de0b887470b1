package consensus

import (
	"errors"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
	"github.com/kauri-ledger/kauri/overlay/topology"
)

const (
	// crowd is how many voters must poll within Config.Timeout for a roll call to be worth its hops.
	crowd = 16
	// crowdMemory is how long that then holds, in times Config.Timeout.
	crowdMemory = 4
	// callTrips is how long a roll call may take before its readers poll for themselves.
	callTrips = 4
)

var errBadAnswer = errors.New("the answer to its roll call is not a quorum's")

// enrolments is a reader's side of roll calls. A poll is quicker, but costs N² messages when everyone reads.
// The reader trusts nobody in the tree: it follows digests from its own token to a quorum's signature.
type enrolments struct {
	*seat
	voter    *voter
	timing   *timing
	roll     interface{ enrol(message.Token) }
	verifier interface {
		admitCheck(from chain.ID) (settle func(error))
	}
	reads interface {
		await(barriers []*barrier, rank chain.Rank)
		pollFor(barriers []*barrier)
	}

	pending []*enrolment
	count   uint64
	lastAt  time.Duration
	failed  topology.Backoff

	// askers have polled since askedFrom.
	askers                  bitmap.Set
	askedFrom, crowdedUntil time.Duration
}

// An enrolment is the reads that began before one token was made.
type enrolment struct {
	barriers []*barrier
	at       time.Duration
	// token gives way to the digest of its bundle, and that to the digest of the call.
	token           message.Token
	bundled, called bool
	// rank is set once a quorum has answered.
	rank *chain.Rank
}

func (s *enrolments) heardQuery(from chain.ID) {
	position, votes := s.epoch.Position(from)
	if now := s.now(); now-s.askedFrom > s.config.Timeout {
		s.askers, s.askedFrom = nil, now
	}
	if votes && !s.askers.Has(position) {
		if s.askers.Add(position); s.askers.Count() >= crowd {
			s.crowded()
		}
	}
}

func (s *enrolments) crowded() { s.crowdedUntil = s.now() + crowdMemory*s.config.Timeout }

// wanted reports whether reads should wait for a roll call.
func (s *enrolments) wanted() bool {
	return s.now() < s.crowdedUntil && !s.failed.Holds(s.now()) && s.callsRoll()
}

// take reports false if it is too soon after the last.
func (s *enrolments) take(barriers []*barrier) bool {
	if s.now()-s.lastAt < s.timing.enrolment() {
		return false
	}
	// If the root could foresee a token, it could have it answered before the read began. Nobody else can make this signature.
	s.count, s.lastAt = s.count+1, s.now()
	seed := message.TokenSeed(s.config.Chain, uint64(s.host.Wall().UnixNano()), s.count)
	secret := chain.Sum("kauri/token/v1", s.config.Crypto.SignWave(seed))
	s.pending = append(s.pending, &enrolment{barriers: barriers, at: s.now(), token: message.Token(secret[:])})
	s.roll.enrol(message.Token(secret[:]))
	return true
}

func (s *enrolments) onBundle(tokens message.Tokens) {
	for _, e := range s.pending {
		if !e.bundled && slices.Contains(tokens, e.token) {
			e.token, e.bundled = tokens.Digest(), true
		}
	}
}

func (s *enrolments) onCall(call *message.Call) {
	if 2*len(call.Tokens) >= s.epoch.shape.Fanout() {
		s.crowded()
	}
	var answered []*enrolment
	for _, e := range s.pending {
		switch {
		case !e.called && slices.Contains(call.Tokens, e.token):
			e.token, e.bundled, e.called = call.Tokens.Digest(), true, true
		case e.called && e.rank == nil && call.Answer != nil && call.Answer.Digest == e.token:
			answered = append(answered, e)
		}
	}
	if answered != nil {
		s.check(call.Answer, answered)
	}
}

func (s *enrolments) check(a *message.Answer, answered []*enrolment) {
	e, settle := s.epoch, s.verifier.admitCheck(s.view.leader)
	if settle == nil {
		return
	}
	err := errBadAnswer
	s.compute(func() {
		if a.Rank.Epoch == e.Epoch && a.Signers.Below(len(e.Voters)) && a.Signers.Count() >= e.quorum && e.keys.Verify(a.Signed(s.config.Chain), a.Signers, a.Signature) {
			err = nil
		}
	}, func() {
		if settle(err); err == nil {
			for _, enrolled := range answered {
				enrolled.rank = &a.Rank
			}
			s.tick()
		}
	})
}

// tick waits for a rank only once a certificate shows that it can commit, since the root may name any.
func (s *enrolments) tick() {
	for len(s.pending) > 0 {
		e, now := s.pending[0], s.now()
		proved := e.rank != nil && !s.voter.high.Rank().Below(*e.rank)
		if !proved && now-e.at <= callTrips*s.timing.trip() {
			return
		}
		if s.pending = slices.Delete(s.pending, 0, 1); proved {
			s.reads.await(e.barriers, *e.rank)
			continue
		}
		if !s.failed.Holds(now) {
			s.failed.Impose(now, crowdMemory*s.config.Timeout, firstBar*s.config.Timeout)
		}
		s.reads.pollFor(e.barriers)
	}
}

// abandon gives up what is under way, whose root has gone.
func (s *enrolments) abandon() (barriers []*barrier) {
	for _, e := range s.pending {
		barriers = append(barriers, e.barriers...)
	}
	s.pending, s.crowdedUntil = nil, 0
	return barriers
}

func (s *enrolments) cancel(b *barrier) {
	for _, e := range s.pending {
		e.barriers = slices.DeleteFunc(e.barriers, func(other *barrier) bool { return other == b })
	}
}
