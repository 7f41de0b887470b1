package reads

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
	// crowd is how many validators must poll within T for a roll call to be worth its hops.
	crowd = 16
	// crowdMemory is how long that then holds, in T: long enough for the calls themselves to show the crowd.
	crowdMemory = 4
	// callTrips is how long a roll call may take before its readers poll for themselves: one
	// trip to enrol, one to be called, one for the answer, and one to spare.
	callTrips = 4
)

var errBadAnswer = errors.New("the answer to its roll call is not a quorum's")

// enrolments is a reader's side of roll calls. A poll is quicker, but costs N² messages when everyone reads.
// The reader trusts nobody in the tree: it follows digests from its own token to a quorum's signature.
type enrolments struct {
	*Reads
	pending []*enrolment
	count   uint64
	lastAt  time.Duration
	// failed keeps it to polls after a call that did not answer it, for up to half a term.
	failed topology.Backoff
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
	if s.Since(s.askedFrom) > s.Config.Timeout {
		s.askers, s.askedFrom = nil, s.Now()
	}
	if position, votes := s.Epoch().Position(from); votes && !s.askers.Has(position) {
		s.askers.Add(position)
		s.noteCrowd(s.askers.Count() >= crowd)
	}
}

func (s *enrolments) noteCrowd(crowded bool) {
	if crowded {
		s.crowdedUntil = s.Now() + crowdMemory*s.Config.Timeout
	}
}

// wanted reports whether reads should wait for a roll call.
func (s *enrolments) wanted() bool {
	return s.Now() < s.crowdedUntil && !s.failed.Holds(s.Now()) && s.callsRoll()
}

// take reports false if it is too soon after the last.
func (s *enrolments) take(barriers []*barrier) bool {
	if s.Since(s.lastAt) < s.spacing() {
		return false
	}
	// If the root could foresee a token, it could have it answered before the read began. Nobody else can make this signature.
	s.count, s.lastAt = s.count+1, s.Now()
	seed := message.TokenSeed(s.Config.Chain, uint64(s.Wall().UnixNano()), s.count)
	secret := chain.Sum("kauri/token/v1", s.Config.Crypto.SignWave(seed))
	s.pending = append(s.pending, &enrolment{barriers: barriers, at: s.Now(), token: message.Token(secret[:])})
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
	s.noteCrowd(2*len(call.Tokens) >= s.Epoch().Shape.Fanout())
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
	e, signed, settle := s.Epoch(), a.Signed(s.Config.Chain), s.Verifier.Admit(s.View().Leader)
	if settle == nil {
		return
	}
	err := errBadAnswer
	s.Compute(func() {
		if a.Rank.Epoch == e.Epoch && a.Signers.Below(len(e.Voters)) && a.Signers.Count() >= e.Quorum && e.Keys.Verify(signed, a.Signers, a.Signature) {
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
		e, now, t := s.pending[0], s.Now(), s.Timing()
		proved := e.rank != nil && !s.Voter.High().Rank().Below(*e.rank)
		if !proved && now-e.at <= callTrips*t.Trip() {
			return
		}
		s.pending = slices.Delete(s.pending, 0, 1)
		if proved {
			s.await(e.barriers, *e.rank)
			continue
		}
		if !s.failed.Holds(now) {
			s.failed.Impose(now, crowdMemory*t.Base, t.Term()/2)
		}
		s.overdue = append(s.overdue, e.barriers...)
	}
}
