package consensus

import (
	"cmp"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/lanes"
)

// complaintLife is how many resends a complaint outlives. Without an end, passing
// troubles at different replicas would add up over months and depose a correct leader.
const complaintLife = 4

// complaints ends views: it counts who wants to leave which, joins them when a correct
// one must be among them, and moves on with a quorum.
type complaints struct {
	*seat
	voter   *voter
	timing  *timing
	contact *contact
	leader  interface{ stepDown() }
	peers   interface {
		epochChecker
		tell(peer chain.ID)
	}
	witnesses interface {
		toShow() []byte
		onWitness(from chain.ID, header []byte)
		caughtLeader() bool
	}
	// fail leaves a view that a quorum has complained about.
	fail func(view uint64, cause string)

	// views holds the highest view that each voter has complained about, and heardAt when it last did.
	views   []uint64
	heardAt []time.Duration
	// sentAt and cause are those of this replica's own, and causeAt is when it last had a cause in this view.
	sentAt, causeAt time.Duration
	cause           string
}

// A complainer is complaints, to the parts that find a cause.
type complainer interface {
	complain(cause string)
	accuse(cause string)
	resign(why string)
}

func (c *complaints) enterEpoch() {
	voters := len(c.epoch.Voters)
	c.views, c.heardAt, c.sentAt, c.cause = make([]uint64, voters), make([]time.Duration, voters), 0, ""
}

func (c *complaints) enterView() { c.causeAt = never }

// peerUp repeats this replica's complaint, which a new connection may have lost.
func (c *complaints) peerUp(peer chain.ID) {
	if e := c.epoch; e.self >= 0 && c.views[e.self] >= c.view.number {
		c.send(peer, &message.Complaint{Epoch: e.Epoch, View: c.views[e.self]})
	}
}

// highestWith is the highest view, from floor on, that count voters want to leave, or 0.
func (c *complaints) highestWith(count int, floor uint64) uint64 {
	if c.about(floor) < count {
		return 0
	}
	return slices.Sorted(slices.Values(c.views))[len(c.views)-count]
}

func (c *complaints) about(floor uint64) (count int) {
	for _, view := range c.views {
		if view >= floor {
			count++
		}
	}
	return count
}

// complain asks everyone to leave the current view. The replica goes on voting in it meanwhile.
func (c *complaints) complain(cause string) {
	c.causeAt = c.now()
	c.complainAbout(c.view.number, cause)
}

// accuse complains for what this replica has itself seen of the leader.
func (c *complaints) accuse(cause string) {
	c.suspect(c.view.leader, report.FailedLeader, cause)
	c.complain(cause)
}

// leaveFor asks everyone to give up each view before the given one.
func (c *complaints) leaveFor(view uint64, cause string) {
	c.causeAt = c.now()
	c.complainAbout(view-1, cause)
}

// resign is the leader's own complaint, which everyone joins at once.
func (c *complaints) resign(why string) {
	if c.isRoot() && !c.halted {
		c.leader.stepDown()
		c.complain("the leader resigned because " + why)
	}
}

func (c *complaints) complainAbout(view uint64, cause string) {
	e := c.epoch
	if e.self < 0 || view <= c.views[e.self] {
		return
	}
	c.cause = cause
	c.voter.noteComplaint(c.maySign())
	c.sendComplaint(view)
	c.count(e.self, view)
}

func (c *complaints) sendComplaint(view uint64) {
	m := &message.Complaint{Epoch: c.epoch.Epoch, View: view}
	if view == c.view.number && c.now()-c.contact.heardAt < c.timing.silence() {
		m.Witness = c.witnesses.toShow()
	}
	c.sentAt = c.now()
	c.broadcast(lanes.Control, m)
}

func (c *complaints) onComplaint(from chain.ID, m *message.Complaint) {
	position, votes := c.epoch.Position(from)
	if !c.peers.sameEpoch(from, m.Epoch) || !votes {
		return
	}
	// One that complains alone may only be behind. Just after a view change, it is merely late.
	if v := c.view; c.now()-c.contact.enteredAt > c.config.Timeout/2 && (m.View != v.number || c.views[position] == m.View) {
		c.peers.tell(from)
	}
	if len(m.Witness) > 0 {
		c.witnesses.onWitness(from, m.Witness)
	}
	c.count(position, m.View)
	c.standBy(m.View)
}

// sawInView counts a voter's word that it is in a view: to be there is to have given up the one before.
func (c *complaints) sawInView(position int, view uint64) {
	if view > 1 {
		c.count(position, view-1)
		c.standBy(view)
	}
}

// standBy repeats a withdrawn complaint when a voter has gone on to a later
// view. It may have counted that complaint, cannot come back, and would be left there alone.
func (c *complaints) standBy(theirView uint64) {
	if theirView > c.view.number && c.voter.complained {
		c.complain("another replica has left the view")
	}
}

func (c *complaints) count(position int, view uint64) {
	if view < c.view.number || view < c.views[position] {
		return
	}
	repeated := view == c.views[position]
	if c.views[position], c.heardAt[position] = view, c.now(); !repeated {
		c.act()
	}
}

// act joins the leader, or f+1 voters, one of whom is correct. With a quorum it moves on.
func (c *complaints) act() {
	e := c.epoch
	if c.leaderResigned() {
		c.complainAbout(c.view.number, "the leader resigned")
	}
	if e.self >= 0 {
		if shared := c.highestWith(chain.Faults(len(e.Voters))+1, max(c.view.number, c.views[e.self]+1)); shared > 0 {
			c.complainAbout(shared, "other replicas complained")
		}
	}
	if failed := c.highestWith(e.quorum, c.view.number); failed > 0 {
		c.fail(failed, cmp.Or(c.cause, "a quorum complained"))
		// The next leader may have resigned before this replica got here.
		c.act()
	}
}

func (c *complaints) leaderResigned() bool {
	return c.views[c.view.root] >= c.view.number
}

// tick resends this replica's complaint while it has cause, and forgets old ones.
func (c *complaints) tick() {
	e, v, now := c.epoch, c.view, c.now()
	if now-c.sentAt < c.config.Timeout {
		return
	}
	c.sentAt = now
	for position, view := range c.views {
		if view > 0 && position != e.self && now-c.heardAt[position] > complaintLife*c.config.Timeout {
			c.views[position] = 0
		}
	}
	if e.self < 0 || c.views[e.self] < v.number {
		return
	}
	own := c.views[e.self]
	leaderGone := c.leaderResigned() || c.witnesses.caughtLeader()
	if leaderGone || now-c.causeAt < c.config.Timeout || c.about(own) > max(1, chain.Faults(len(e.Voters))) {
		c.sendComplaint(own)
	} else {
		c.views[e.self] = 0
	}
}
