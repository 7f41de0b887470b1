package consensus

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
)

const (
	cachedCertificates = 32
	// maxChecks bounds the verifications that one peer may have waiting.
	maxChecks = 4
	// maxDecisions bounds the commits that wait for their blocks or for the Ledger.
	maxDecisions = 64
)

// certificates verifies each certificate once, off the loop.
type certificates struct {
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

func newCertificates() certificates {
	return certificates{waiting: map[chain.ID]int{}, shunned: map[chain.ID]time.Duration{}}
}

func (cs *certificates) remember(c *chain.Certificate) {
	if len(cs.valid) == cachedCertificates {
		cs.valid = slices.Delete(cs.valid, 0, 1)
	}
	cs.valid = append(cs.valid, c)
}

// known gives a valid certificate for the ballot, if there is one at hand.
func (e *epoch) known(ballot *chain.Ballot) *chain.Certificate {
	for _, c := range slices.Backward(e.certificates.valid) {
		if c.Equal(ballot) {
			return c
		}
	}
	if e.anchor.Equal(ballot) {
		return e.anchor
	}
	return nil
}

// admitCheck charges a peer for one verification, and gives the function that
// settles it. It gives nil if the peer has too many waiting or has just lied.
func (r *Replica) admitCheck(from chain.ID) (settle func(error)) {
	cs, limit := &r.epoch.certificates, maxChecks
	if from == r.view.leader {
		limit = maxPendingRounds
	}
	if at, lied := cs.shunned[from]; cs.waiting[from] >= limit || lied && r.now()-at < r.config.Timeout {
		return nil
	}
	cs.waiting[from]++
	return func(err error) {
		cs.waiting[from]--
		if err != nil {
			cs.shunned[from] = r.now()
			r.misbehaved(from, err)
		}
	}
}

// verify adopts a peer's certificate if it is valid. It calls then with a valid
// certificate for the same ballot or with nil, unless the epoch ends first.
func (r *Replica) verify(from chain.ID, c *chain.Certificate, then func(*chain.Certificate)) {
	e := r.epoch
	if known := e.known(&c.Ballot); known != nil {
		then(known)
		return
	}
	settle := r.admitCheck(from)
	if settle == nil {
		then(nil)
		return
	}
	r.check(c, func(err error) {
		if settle(err); err != nil {
			then(nil)
		} else {
			then(c)
		}
	})
}

func (r *Replica) check(c *chain.Certificate, waiter func(error)) {
	e, cs := r.epoch, &r.epoch.certificates
	for _, other := range cs.checking {
		if o := other.certificate; o.Equal(&c.Ballot) && bytes.Equal(o.Signers, c.Signers) && bytes.Equal(o.Signature, c.Signature) {
			other.waiters = append(other.waiters, waiter)
			return
		}
	}
	this := &check{c, []func(error){waiter}}
	cs.checking = append(cs.checking, this)
	var err error
	r.compute(func() { err = c.Verify(r.config.Chain, r.config.Phases, e.Validators, e.keys) }, func() {
		if r.epoch != e {
			return
		}
		cs.checking = slices.DeleteFunc(cs.checking, func(other *check) bool { return other == this })
		if err == nil {
			r.adopt(c)
		}
		for _, waiter := range this.waiters {
			waiter(err)
		}
	})
}

// learn verifies a certificate only if it would be news. It calls then unless the
// certificate is news that does not prove true.
func (r *Replica) learn(from chain.ID, c *chain.Certificate, then func()) {
	if c == nil || !c.Outranks(&r.voter.high.Ballot) && !r.decides(c) {
		then()
		return
	}
	r.verify(from, c, func(valid *chain.Certificate) {
		if valid != nil {
			then()
		}
	})
}

func ignore() {}

// decides reports whether a certificate would take the commit further than any known.
func (r *Replica) decides(c *chain.Certificate) bool {
	return commits(c.Ladder, r.config.Phases) && commitRank(r.epoch.decided).Below(commitRank(c))
}

// adopt acts on a valid certificate of this epoch.
func (r *Replica) adopt(c *chain.Certificate) {
	e := r.epoch
	e.certificates.remember(c)
	r.voter.observe(c)
	if c.View > r.view.number {
		r.enterView(c.View, fmt.Sprintf("view %d has a certificate", c.View))
	}
	if c.View == r.view.number {
		r.compareWitness(c.Tip())
	}
	if !r.decides(c) {
		return
	}
	if len(e.decisions) == maxDecisions {
		e.decisions = e.decisions[:maxDecisions-1]
	}
	e.decided, e.decisions = c, append(e.decisions, c)
	if c.View == r.view.number {
		r.view.progressed()
	}
}
