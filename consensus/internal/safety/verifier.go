package safety

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/internal/env"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
)

const (
	// cachedCertificates covers the rounds that are usually in flight, each of which shows one again.
	cachedCertificates = 32
	// maxChecks bounds the verifications that one peer may have waiting. A correct one shows two certificates at a time.
	maxChecks = 4
	// MaxPendingRounds bounds the rounds that wait for a vote, and so the leader's verifications: two full pipelines.
	MaxPendingRounds = 2 * env.MaxStretch
)

// A Verifier checks each certificate of one epoch once, off the loop, and bounds what a peer can make it check.
type Verifier struct {
	core     *Core
	epoch    *env.Epoch
	valid    []*chain.Certificate
	checking []*check
	// waiting counts each peer's checks, and shunned is when it last sent a bad one.
	waiting map[chain.ID]int
	shunned map[chain.ID]time.Duration
}

type check struct {
	certificate *chain.Certificate
	waiters     []func(error)
}

func (v *Verifier) remember(c *chain.Certificate) {
	if len(v.valid) == cachedCertificates {
		v.valid = slices.Delete(v.valid, 0, 1)
	}
	v.valid = append(v.valid, c)
}

// known gives a valid certificate for the ballot, if there is one at hand.
func (v *Verifier) known(ballot *chain.Ballot) *chain.Certificate {
	for _, c := range slices.Backward(v.valid) {
		if c.Equal(ballot) {
			return c
		}
	}
	if v.epoch.Anchor.Equal(ballot) {
		return v.epoch.Anchor
	}
	return nil
}

// Admit charges a peer for one verification, and gives the function that settles
// it. It gives nil if the peer has too many waiting, or has lied within the last T.
func (v *Verifier) Admit(from chain.ID) (settle func(error)) {
	limit := maxChecks
	if from == v.core.View().Leader {
		limit = MaxPendingRounds
	}
	if at, lied := v.shunned[from]; v.waiting[from] >= limit || lied && v.core.Since(at) < v.core.Config.Timeout {
		return nil
	}
	v.waiting[from]++
	return func(err error) {
		v.waiting[from]--
		if err != nil {
			v.shunned[from] = v.core.Now()
			v.core.Misbehaved(from, err)
		}
	}
}

// Verify adopts a peer's certificate if it is valid. It calls then with a valid
// certificate for the same ballot or with nil, unless the epoch ends first.
func (v *Verifier) Verify(from chain.ID, c *chain.Certificate, then func(*chain.Certificate)) {
	if known := v.known(&c.Ballot); known != nil && !v.core.ShowsForgottenVote(c) {
		then(known)
		return
	}
	settle := v.Admit(from)
	if settle == nil {
		then(nil)
		return
	}
	v.check(c, func(err error) {
		if settle(err); err != nil {
			c = nil
		}
		then(c)
	})
}

func (v *Verifier) check(c *chain.Certificate, waiter func(error)) {
	for _, other := range v.checking {
		if o := other.certificate; o.Equal(&c.Ballot) && bytes.Equal(o.Signers, c.Signers) && bytes.Equal(o.Signature, c.Signature) {
			other.waiters = append(other.waiters, waiter)
			return
		}
	}
	this, config := &check{c, []func(error){waiter}}, &v.core.Config
	v.checking = append(v.checking, this)
	var err error
	v.core.Compute(func() { err = c.Verify(config.Chain, config.Phases, v.epoch.Validators, v.epoch.Keys) }, func() {
		if v.core.Epoch() != v.epoch {
			return
		}
		v.checking = slices.DeleteFunc(v.checking, func(other *check) bool { return other == this })
		if err == nil {
			v.core.Adopt(c)
		}
		for _, waiter := range this.waiters {
			waiter(err)
		}
	})
}

// Learn verifies a certificate, which may be nil, only if it would be news. It calls
// then unless the certificate is news that does not prove true.
func (v *Verifier) Learn(from chain.ID, c *chain.Certificate, then func()) {
	if c == nil || !v.core.IsNews(c) && !v.core.ShowsForgottenVote(c) {
		then()
		return
	}
	v.Verify(from, c, func(valid *chain.Certificate) {
		if valid != nil {
			then()
		}
	})
}

// CheckNewViews verifies a new-view certificate, on which the rule for a view's first vote rests.
func CheckNewViews(chainID chain.Hash, e *env.Epoch, view uint64, certificate message.NewViewCertificate) error {
	var signers bitmap.Set
	for _, votes := range certificate {
		switch {
		case votes.Rank.Epoch != e.Epoch:
			return errors.New("invalid new-view certificate: it is of another epoch")
		case signers.Overlaps(votes.Signers) || !votes.Signers.Below(len(e.Voters)):
			return errors.New("invalid new-view certificate: a signer is unknown, or counted twice")
		}
		signers = signers.Union(votes.Signers)
	}
	if signers.Count() < e.Quorum {
		return fmt.Errorf("invalid new-view certificate: %d signers, and a quorum is %d", signers.Count(), e.Quorum)
	}
	for _, votes := range certificate {
		if !e.Keys.Verify(message.NewViewSigned(chainID, view, votes.Rank), votes.Signers, votes.Signature) {
			return errors.New("invalid new-view certificate: a signature does not match")
		}
	}
	return nil
}
