package overlay

import (
	"errors"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/multisig"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

var (
	errForeignSigner = errors.New("it sent votes from outside its subtree")
	errBadAggregate  = errors.New("its votes do not verify")
)

// A gathering is the votes for one wave at one node.
type gathering struct {
	// message is what the votes sign. It is nil until this node has voted.
	message  []byte
	deadline time.Duration
	votes    multisig.Collection
	signers  bitmap.Set
	// answered holds the children that have sent something.
	answered bitmap.Set
	// passed is the number of signers that have been sent up, or given to the host.
	passed  int
	sealing bool
}

// Aggregate adds this replica's vote for a wave, and starts to wait for its children's.
func (o *Overlay) Aggregate(seq uint64, message, signature []byte) {
	p := o.waves[seq]
	if p == nil || p.message != nil {
		return
	}
	p.message = message
	own := multisig.Aggregate{Signers: bitmap.Of(o.Self), Signature: signature}
	height := p.tree.Height(o.Self)
	if height == 0 {
		o.pass(p, own)
		return
	}
	p.add(own)
	if !o.isRoot() {
		p.deadline = o.host.Now() + time.Duration(height)*o.host.Patience(p.bulkSize)
		o.waiting = append(o.waiting, p)
	}
	o.advance(p)
}

func (g *gathering) add(a multisig.Aggregate) {
	// An honest child overlaps itself only after it drops a bad child. The earlier one will do.
	if votes, err := g.votes.Combine(multisig.Collection{a}); err == nil {
		g.votes, g.signers = votes, g.signers.Union(a.Signers)
	}
}

func (o *Overlay) takeVotes(p *passage, from int, votes multisig.Aggregate) {
	switch {
	case p.tree.Parent(from) != o.Self || o.distrusted.Has(from):
		return
	case !p.tree.Covers(from, votes.Signers):
		o.distrust(from, errForeignSigner)
		return
	case o.isRoot() && p.passed > 0:
		return
	}
	if p.message == nil || o.host.Now() < p.deadline {
		delete(o.late, from)
	}
	p.answered.Add(from)
	p.add(votes)
	o.advance(p)
}

// advance seals the votes if there are more than were passed on, and it is time:
// at the root a quorum, and elsewhere word from each child that is worth waiting for.
func (o *Overlay) advance(p *passage) {
	count := p.signers.Count()
	if p.message == nil || p.sealing || count <= p.passed {
		return
	}
	awaited := func(child int) bool {
		return !p.answered.Has(child) && !o.late[child] && !o.distrusted.Has(child) && o.host.Reachable(child)
	}
	awaitsChild := !o.isRoot() && o.host.Now() < p.deadline && slices.ContainsFunc(p.tree.Children(o.Self), awaited)
	if o.isRoot() && (count < o.Quorum || p.passed > 0) || awaitsChild && !p.hasMost(&o.Config) {
		return
	}
	p.sealing = true
	votes, message := p.votes, p.message
	var sum multisig.Aggregate
	var bad multisig.Collection
	o.host.Compute(func() { sum, bad = votes.Seal(o.Scheme, message) }, func() {
		p.sealing = false
		o.expel(p, bad)
		if count := sum.Signers.Count(); count > p.passed && (!o.isRoot() || count >= o.Quorum) {
			o.pass(p, sum)
		}
		o.advance(p)
	})
}

// hasMost lets the votes for a stripe go up before the last few, which follow. Among many children,
// some nearly always wait for a lost packet, or have their vote behind shards.
// So it is with a view's first wave, which the root takes for an empty trip, though stripes follow it and a child has often just crashed.
func (p *passage) hasMost(c *Config) bool {
	amongShards := p.stripe != nil && p.stripe.teams != nil || c.Teams && p.seq == 1
	return p.passed == 0 && amongShards && 4*p.answered.Count() >= 3*len(p.tree.Children(c.Self))
}

func (o *Overlay) pass(p *passage, sum multisig.Aggregate) {
	p.passed = sum.Signers.Count()
	if o.isRoot() {
		if p.votes = nil; p.lone {
			o.health.delivered(p.tree, o.host.Now()-p.openedAt)
		}
		o.host.Collected(p.seq, sum)
		return
	}
	votes := waves.Votes{Stamp: waves.Stamp{Epoch: o.Epoch, View: o.View, Seq: p.seq}, Aggregate: sum}
	o.host.Send(p.tree.Parent(o.Self), lanes.Control, votes.Frame())
}

// expel drops bad aggregates, and takes nothing more in this view from who sent them.
func (o *Overlay) expel(p *passage, bad multisig.Collection) {
	if len(bad) == 0 {
		return
	}
	signers := bad.Signers()
	p.votes = p.votes.Without(signers)
	p.signers = p.votes.Signers()
	for _, child := range p.tree.Children(o.Self) {
		if p.tree.Subtree(child).Overlaps(signers) {
			o.distrust(child, errBadAggregate)
		}
	}
}

func (o *Overlay) distrust(child int, why error) {
	if !o.distrusted.Has(child) {
		o.distrusted.Add(child)
		o.host.Misbehaved(child, why)
	}
}

// expireDeadlines makes the channels impatient: a child that misses a deadline is not
// waited for again until it has met one.
func (o *Overlay) expireDeadlines() {
	now := o.host.Now()
	for _, p := range o.waiting {
		for _, child := range p.tree.Children(o.Self) {
			if now >= p.deadline && !p.answered.Has(child) {
				o.late[child] = true
			}
		}
	}
	o.waiting = slices.DeleteFunc(o.waiting, func(p *passage) bool {
		o.advance(p)
		return now >= p.deadline || p.answered.Count() == len(p.tree.Children(o.Self)) || o.waves[p.seq] != p
	})
}
