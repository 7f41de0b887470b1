package consensus

import (
	"errors"
	"slices"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/multisig"
)

const (
	// maxOpenVoters is the most among whom votes go straight to everyone, since that takes N² messages.
	maxOpenVoters = 16
	// maxOpenVotes bounds the ballots that one voter has waiting for a quorum.
	maxOpenVotes = 64
)

var errBadVote = errors.New("its vote does not verify")

// A tally counts the votes that go straight to everyone, so that each replica makes the
// certificate itself, a trip sooner than the leader could show it.
type tally struct {
	*seat
	voter     *voter
	decisions *decisions
	// adopt is given each certificate that it makes.
	adopt func(*chain.Certificate)

	counts []*count
	// distrusted holds those that have sent a bad vote in this view.
	distrusted bitmap.Set
}

type count struct {
	chain.Certificate
	votes   multisig.Collection
	sealing bool
}

func (t *tally) enterView() { t.counts, t.distrusted = nil, nil }

// cast sends this replica's own vote.
func (t *tally) cast(m *message.Vote) {
	t.broadcast(lanes.Control, m)
	t.onVote(t.epoch.own, m)
}

func (t *tally) news(c *chain.Certificate) bool {
	return c.Outranks(&t.voter.high.Ballot) || t.decisions.advancedBy(c)
}

func (t *tally) onVote(from chain.ID, m *message.Vote) {
	position, votes := t.epoch.Position(from)
	if !votes || !t.epoch.opensVotes() || m.Epoch != t.epoch.Epoch || m.View != t.view.number || t.distrusted.Has(position) {
		return
	}
	t.counts = slices.DeleteFunc(t.counts, func(c *count) bool { return !t.news(&c.Certificate) })
	this, waiting := &count{Certificate: chain.Certificate{Ballot: m.Ballot}}, 0
	for _, c := range t.counts {
		if c.Equal(&m.Ballot) {
			this = c
		}
		if c.Signers.Has(position) {
			waiting++
		}
	}
	if this.Signers.Has(position) || waiting >= maxOpenVotes || !t.news(&this.Certificate) {
		return
	}
	if !slices.Contains(t.counts, this) {
		t.counts = append(t.counts, this)
	}
	this.Signers.Add(position)
	this.votes = append(this.votes, multisig.Aggregate{Signers: bitmap.Of(position), Signature: m.Signature})
	t.seal(this)
}

// seal verifies the sum once there is a quorum, of whom some correct voter has checked the ballot.
func (t *tally) seal(c *count) {
	if c.sealing || len(c.votes) < t.epoch.quorum || !t.news(&c.Certificate) {
		return
	}
	c.sealing = true
	e, votes := t.epoch, slices.Clone(c.votes)
	var sum multisig.Aggregate
	var bad multisig.Collection
	t.computeInView(func() { sum, bad = votes.Seal(e.keys, c.Signed(t.config.Chain)) }, func() {
		liars := bad.Signers()
		c.sealing, c.votes = false, c.votes.Without(liars)
		for position := range liars.All() {
			t.distrusted.Add(position)
			t.misbehaved(e.id(position), errBadVote)
		}
		if sum.Signers.Count() < e.quorum {
			t.seal(c)
		} else if t.news(&c.Certificate) {
			t.adopt(&chain.Certificate{Ballot: c.Ballot, Signers: sum.Signers, Signature: sum.Signature})
		}
	})
}
