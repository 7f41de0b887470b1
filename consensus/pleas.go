package consensus

import (
	"fmt"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/topology"
)

// These are in times Config.Timeout.
const (
	// A replica is starved while its oldest entry is starvedBy later than its fair turn explains.
	// It pleads once that has been so for pleaAfter longer than it has not.
	starvedBy, pleaAfter = 8, 15
	// leastTerm is how long a view lasts before a plea can end it.
	leastTerm = 60
)

// pleas lets one validator have the leader changed. A leader can starve up to f gateways, and be prompt with the little
// that others relay for them. Nobody else can tell that from a lie, so a plea blames nobody, and is heard only late
// in a view. A liar so gets one change in leastTerm. It may stop at a faulty leader, whom the stopwatch still holds.
type pleas struct {
	*seat
	pool       *pool
	decisions  *decisions
	timing     *timing
	complaints complainer

	// hunger is how much longer this replica has been starved than not, in the view that began at since.
	hunger, since time.Duration
	// pleadedAt is when it last pleaded in this view, and heard is set once it has acted on anyone's plea.
	pleadedAt time.Duration
	heard     bool
	// rest grows while one leader after another starves it, since the cause may be its own.
	rest topology.Backoff
}

func (p *pleas) enterView() {
	now, t := p.now(), p.config.Timeout
	if p.heard && p.pleadedAt != never {
		p.rest.Impose(now, leastTerm*t, longestWait*t)
	} else if p.hunger == 0 && now-p.since >= leastTerm*t {
		p.rest = topology.Backoff{}
	}
	p.hunger, p.since, p.pleadedAt, p.heard = 0, now, never, false
}

func (p *pleas) foundSlow() bool { return p.heard }

func (p *pleas) tick() {
	if p.epoch.self < 0 || p.isRoot() {
		return
	}
	now, t := p.now(), p.config.Timeout
	if p.starved() {
		p.hunger = min(p.hunger+p.timing.tick(), leastTerm*t)
	} else {
		p.hunger = max(p.hunger-p.timing.tick(), 0)
	}
	if p.hunger >= pleaAfter*t && p.termServed() && !p.rest.Holds(now) && now-p.pleadedAt >= t {
		m := &message.Plea{Epoch: p.epoch.Epoch, View: p.view.number}
		p.pleadedAt = now
		p.broadcast(lanes.Control, m)
		p.onPlea(p.epoch.own, m)
	}
}

// excess is the auditor's, but with a limit to what the others' entries explain, since a leader can supply those for ever.
func (p *pleas) excess(e *pooled) time.Duration {
	own := max(p.pool.committedOwn-e.first.committedOwn, e.share())
	bytes := min(p.pool.committedBytes-e.first.committedBytes, (len(p.epoch.Voters)-1)*own)
	work := min(ownWork*(p.worked-e.first.worked), starvedBy*p.config.Timeout)
	due := p.timing.delivery(p.config.Phases, len(e.Bytes), bytes)
	if p.epoch.large() {
		// That is at the plain tree's rate, by which a light load would explain any wait.
		due = p.timing.delivery(p.config.Phases, len(e.Bytes), 0) + p.timing.throughLeader(bytes, 0)
	}
	return p.now() - e.first.at - due - work
}

// starved rules out this replica's own disk, lag and links.
func (p *pleas) starved() bool {
	own := p.pool.own
	if own.sent == 0 || p.diskFull || p.decisions.lag() > maxStretch || p.excess(own.entries[0]) < starvedBy*p.config.Timeout {
		return false
	}
	unhindered := 0
	for position, voter := range p.epoch.Voters {
		if link := p.host.Link(voter.ID); position == p.epoch.self || link.Up && roomy(link) {
			unhindered++
		}
	}
	return unhindered >= p.epoch.quorum
}

func (p *pleas) termServed() bool { return p.now()-p.since >= leastTerm*p.config.Timeout }

func (p *pleas) onPlea(from chain.ID, m *message.Plea) {
	e := p.epoch
	if _, votes := e.Position(from); !votes || m.Epoch != e.Epoch || m.View != p.view.number {
		return
	}
	if p.termServed() && !p.isRoot() {
		p.heard = true
		p.complaints.complain(fmt.Sprintf("replica %d says that it is starved, and another leader may be quicker", from))
	}
}
