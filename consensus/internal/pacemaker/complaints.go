package pacemaker

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/lanes"
)

// complaintLife is how long a complaint counts after it was last heard, in T, so that three resends may be lost.
// Without an end, passing troubles at different replicas would add up over months and depose a correct leader.
const complaintLife = 4

// complaints ends views: it counts who wants to leave which, joins them when a correct
// one must be among them, and moves on with a quorum. A complaint binds nobody, and its sender goes on voting.
type complaints struct {
	*Pacemaker
	// views holds the highest view that each validator has complained about, and heardAt when it last did.
	views   []uint64
	heardAt []time.Duration
	// sentAt and cause are those of this replica's own. causeAt is when it last had
	// a cause in this view, and accusedAt when that was a fault of the leader's.
	sentAt, causeAt, accusedAt time.Duration
	cause                      string
}

// Resign is the leader's own complaint, which everyone joins at once. It does nothing at any other replica.
func (p *Pacemaker) Resign(why string) {
	if p.IsRoot() && !p.Halted() {
		p.hooks.StepDown()
		p.complaints.complain("the leader resigned because " + why)
	}
}

// SawInView counts a validator's word that it is in a view: to be there is to have given up the one before.
func (p *Pacemaker) SawInView(position int, view uint64) {
	if view > 1 {
		p.complaints.count(position, view-1)
		p.complaints.standBy(view)
	}
}

// accuse complains for what this replica has itself seen of the leader.
func (c *complaints) accuse(cause string) {
	c.accusedAt = c.Now()
	c.Suspect(c.View().Leader, report.FailedLeader, cause)
	c.complain(cause)
}

func (c *complaints) complain(cause string) { c.leaveFor(c.View().Number+1, cause) }

// leaveFor asks everyone to give up each view before the given one.
func (c *complaints) leaveFor(view uint64, cause string) {
	c.causeAt = c.Now()
	c.complainAbout(view-1, cause)
}

func (c *complaints) complainAbout(view uint64, cause string) {
	if e := c.Epoch(); e.Votes() && view > c.views[e.Self] {
		c.cause = cause
		c.Voter.NoteComplaint(c.MaySign())
		c.send(view)
		c.count(e.Self, view)
	}
}

// send quotes a round, by which a leader that has signed two is caught. A handover does without, since N² of them would slow it.
func (c *complaints) send(view uint64) {
	m, shown := &message.Complaint{Epoch: c.Epoch().Epoch, View: view}, c.equivocation.shown.header
	if view == c.View().Number && len(shown) <= maxShownBytes && c.Since(c.Contact().HeardAt) < c.Timing().Silence() && (c.equivocation.disputed || c.planned() == "") {
		m.Witness = shown
	}
	c.sentAt = c.Now()
	c.Broadcast(lanes.Control, m)
}

func (c *complaints) onComplaint(from chain.ID, m *message.Complaint) {
	position, votes := c.Epoch().Position(from)
	if !c.hooks.Peers.SameEpoch(from, m.Epoch) || !votes {
		return
	}
	// One that complains alone may only be behind. Just after a view change, it is merely late.
	if v := c.View(); c.Since(v.EnteredAt) > c.Timing().Silence()/2 && (m.View != v.Number || c.views[position] == m.View) && !c.terms.requested() {
		c.hooks.Peers.Tell(from)
	}
	if len(m.Witness) > 0 {
		c.equivocation.onWitness(from, m.Witness)
	}
	c.count(position, m.View)
	c.standBy(m.View)
}

// standBy repeats a withdrawn complaint when a validator has gone on to a later
// view. It may have counted that complaint, cannot come back, and would be left there alone.
func (c *complaints) standBy(theirView uint64) {
	if theirView > c.View().Number && c.Voter.Complained() {
		c.complain("another replica has left the view")
	}
}

func (c *complaints) count(position int, view uint64) {
	if view < c.View().Number || view < c.views[position] {
		return
	}
	repeated := view == c.views[position]
	c.views[position], c.heardAt[position] = view, c.Now()
	if !repeated {
		c.act()
	}
}

// about counts the validators that want to leave a view, or a later one.
func (c *complaints) about(floor uint64) (count int) {
	for _, view := range c.views {
		if view >= floor {
			count++
		}
	}
	return count
}

// highestWith is the highest view, from floor on, that so many validators want to leave, or 0.
func (c *complaints) highestWith(count int, floor uint64) uint64 {
	if c.about(floor) < count {
		return 0
	}
	return slices.Sorted(slices.Values(c.views))[len(c.views)-count]
}

func (c *complaints) leaderResigned() bool { return c.views[c.View().Root] >= c.View().Number }

// act joins the leader, or f+1 validators, one of whom is correct. With a quorum it moves on.
func (c *complaints) act() {
	e := c.Epoch()
	if c.leaderResigned() {
		c.complainAbout(c.View().Number, "the leader resigned")
	}
	if e.Votes() {
		c.complainAbout(c.highestWith(e.Faults+1, max(c.View().Number, c.views[e.Self]+1)), "other replicas complained")
	}
	if ended := c.highestWith(e.Quorum, c.View().Number); ended > 0 {
		if c.planned() == "" {
			c.GrowTimers()
		}
		c.leave(ended+1, fmt.Sprintf("view %d failed: %s", ended, cmp.Or(c.cause, "a quorum complained")))
		c.newViews.sendOwn()
		// The next leader may have resigned before this replica got here.
		c.act()
	}
}

// tick resends this replica's complaint each T while it has cause, and forgets old ones.
func (c *complaints) tick() {
	e, t := c.Epoch(), c.Config.Timeout
	if c.Since(c.sentAt) < t {
		return
	}
	c.sentAt = c.Now()
	for position := range e.Others {
		if c.sentAt-c.heardAt[position] > complaintLife*t {
			c.views[position] = 0
		}
	}
	if !e.Votes() || c.views[e.Self] < c.View().Number {
		return
	}
	if own := c.views[e.Self]; c.leaderResigned() || c.equivocation.caughtLeader() || c.Since(c.causeAt) < t || c.about(own) > max(1, e.Faults) {
		c.send(own)
	} else {
		c.views[e.Self] = 0
	}
}
