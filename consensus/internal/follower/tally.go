package follower

import (
	"errors"
	"slices"

	"github.com/kauri-ledger/kauri/consensus/internal/env"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
	"github.com/kauri-ledger/kauri/overlay/multisig"
)

// maxOpenVotes bounds the ballots that one validator has waiting for a quorum: a full pipeline.
const maxOpenVotes = env.MaxStretch

var errBadVote = errors.New("its vote does not verify")

// A tally counts the votes that go straight to everyone, so that each replica makes the
// certificate itself, a trip sooner than the leader could show it.
type tally struct {
	*Follower
	counts []*count
	// distrusted holds those that have sent a bad vote in this view.
	distrusted bitmap.Set
}

type count struct {
	chain.Certificate
	votes   multisig.Collection
	sealing bool
}

func (t *tally) onVote(from chain.ID, m *message.Vote) {
	e := t.Epoch()
	position, votes := e.Position(from)
	if !votes || !e.OpensVotes() || m.Epoch != e.Epoch || m.View != t.View().Number || t.distrusted.Has(position) {
		return
	}
	t.counts = slices.DeleteFunc(t.counts, func(c *count) bool { return !t.IsNews(&c.Certificate) })
	this, waiting := &count{Certificate: chain.Certificate{Ballot: m.Ballot}}, 0
	for _, c := range t.counts {
		if c.Equal(&m.Ballot) {
			this = c
		}
		if c.Signers.Has(position) {
			waiting++
		}
	}
	if this.Signers.Has(position) || waiting >= maxOpenVotes || !t.IsNews(&this.Certificate) {
		return
	}
	if !slices.Contains(t.counts, this) {
		t.counts = append(t.counts, this)
	}
	this.Signers.Add(position)
	this.votes = append(this.votes, multisig.Aggregate{Signers: bitmap.Of(position), Signature: m.Signature})
	t.seal(this)
}

// seal verifies the sum once there is a quorum, of whom some correct validator has checked the ballot.
func (t *tally) seal(c *count) {
	e := t.Epoch()
	if c.sealing || len(c.votes) < e.Quorum || !t.IsNews(&c.Certificate) {
		return
	}
	c.sealing = true
	votes, signed := slices.Clone(c.votes), c.Signed(t.Config.Chain)
	var sum multisig.Aggregate
	var bad multisig.Collection
	t.ComputeInView(func() { sum, bad = votes.Seal(e.Keys, signed) }, func() {
		c.sealing, c.votes = false, c.votes.Without(bad.Signers())
		for position := range bad.Signers().All() {
			t.distrusted.Add(position)
			t.Misbehaved(e.ID(position), errBadVote)
		}
		if sum.Signers.Count() < e.Quorum {
			t.seal(c)
		} else if t.IsNews(&c.Certificate) {
			t.Adopt(&chain.Certificate{Ballot: c.Ballot, Signers: sum.Signers, Signature: sum.Signature})
		}
	})
}
