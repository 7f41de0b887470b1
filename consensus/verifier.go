package consensus

import (
	"bytes"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
)

const (
	cachedCertificates = 32
	// maxChecks bounds the verifications that one peer may have waiting.
	maxChecks = 4
)

// A verifier checks each certificate once, off the loop, and bounds what a peer can make it check.
type verifier struct {
	*seat
	voter     *voter
	decisions *decisions
	recovery  interface{ showsForgottenVote(*chain.Certificate) bool }
	// adopt is given each certificate that proves valid.
	adopt func(*chain.Certificate)

	*checks
}

// checks is a verifier's work in one epoch.
type checks struct {
	valid    []*chain.Certificate
	checking []*check
	// waiting counts each peer's checks, and shunned is when it last sent a bad one.
	waiting map[chain.ID]int
	shunned map[chain.ID]time.Duration
}

// A learner is a verifier, to the parts that only pass on what peers show them.
type learner interface {
	learn(from chain.ID, c *chain.Certificate, then func())
}

type check struct {
	certificate *chain.Certificate
	waiters     []func(error)
}

func (v *verifier) enterEpoch() {
	v.checks = &checks{waiting: map[chain.ID]int{}, shunned: map[chain.ID]time.Duration{}}
}

func (cs *checks) remember(c *chain.Certificate) {
	if len(cs.valid) == cachedCertificates {
		cs.valid = slices.Delete(cs.valid, 0, 1)
	}
	cs.valid = append(cs.valid, c)
}

// known gives a valid certificate for the ballot, if there is one at hand.
func (v *verifier) known(ballot *chain.Ballot) *chain.Certificate {
	for _, c := range slices.Backward(v.valid) {
		if c.Equal(ballot) {
			return c
		}
	}
	if v.epoch.anchor.Equal(ballot) {
		return v.epoch.anchor
	}
	return nil
}

// admitCheck charges a peer for one verification, and gives the function that
// settles it. It gives nil if the peer has too many waiting or has just lied.
func (v *verifier) admitCheck(from chain.ID) (settle func(error)) {
	cs, limit := v.checks, maxChecks
	if from == v.view.leader {
		limit = maxPendingRounds
	}
	if at, lied := cs.shunned[from]; cs.waiting[from] >= limit || lied && v.now()-at < v.config.Timeout {
		return nil
	}
	cs.waiting[from]++
	return func(err error) {
		cs.waiting[from]--
		if err != nil {
			cs.shunned[from] = v.now()
			v.misbehaved(from, err)
		}
	}
}

// verify adopts a peer's certificate if it is valid. It calls then with a valid
// certificate for the same ballot or with nil, unless the epoch ends first.
func (v *verifier) verify(from chain.ID, c *chain.Certificate, then func(*chain.Certificate)) {
	if known := v.known(&c.Ballot); known != nil && !v.recovery.showsForgottenVote(c) {
		then(known)
		return
	}
	settle := v.admitCheck(from)
	if settle == nil {
		then(nil)
		return
	}
	v.check(c, func(err error) {
		if settle(err); err != nil {
			then(nil)
		} else {
			then(c)
		}
	})
}

func (v *verifier) check(c *chain.Certificate, waiter func(error)) {
	e, cs := v.epoch, v.checks
	for _, other := range cs.checking {
		if o := other.certificate; o.Equal(&c.Ballot) && bytes.Equal(o.Signers, c.Signers) && bytes.Equal(o.Signature, c.Signature) {
			other.waiters = append(other.waiters, waiter)
			return
		}
	}
	this := &check{c, []func(error){waiter}}
	cs.checking = append(cs.checking, this)
	var err error
	v.compute(func() { err = c.Verify(v.config.Chain, v.config.Phases, e.Validators, e.keys) }, func() {
		if v.epoch != e {
			return
		}
		cs.checking = slices.DeleteFunc(cs.checking, func(other *check) bool { return other == this })
		if err == nil {
			v.adopt(c)
		}
		for _, waiter := range this.waiters {
			waiter(err)
		}
	})
}

// learn verifies a certificate only if it would be news. It calls then unless the
// certificate is news that does not prove true.
func (v *verifier) learn(from chain.ID, c *chain.Certificate, then func()) {
	if c == nil || !c.Outranks(&v.voter.high.Ballot) && !v.decisions.advancedBy(c) && !v.recovery.showsForgottenVote(c) {
		then()
		return
	}
	v.verify(from, c, func(valid *chain.Certificate) {
		if valid != nil {
			then()
		}
	})
}

func ignore() {}
