package consensus

import (
	"time"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/consensus/internal/reads"
	"github.com/kauri-ledger/kauri/consensus/internal/safety"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
)

// A replica is behind once a commit has waited behindAfter for its Ledger, which is half of a read's default timeout.
// It has caught up once one waits less than caughtUpWithin. The gap between the two keeps the state from flapping.
const behindAfter, caughtUpWithin = 2500 * time.Millisecond, time.Second

// readiness decides whether clients should be sent to this replica.
//
// It measures lag as a linearizable read meets it: in the time from learning of a commit to applying it. So it makes
// no difference whether the replica lacks many blocks, a few large ones, a snapshot, or only the time to execute.
// Only certificates count as commits, so no peer can make a replica look behind by a claim.
type readiness struct {
	*safety.Core
	r *Replica
	// host has the clock that runs on while the process is paused, by which tickedAt is.
	host     contract.Host
	tickedAt time.Duration
	// current is set while commits are applied promptly. A replica that has been out of touch must show that anew.
	current bool
	// timed is the commit whose wait is being measured, if any, since timedFrom.
	timed     *chain.Certificate
	timedFrom time.Duration
	// steadyUntil is how long a replica that was ready stays so for a handover, so that load balancers see no gap in each term.
	steadyUntil time.Duration
	// poll checks a leader's claim that a quorum is silent. It began at polledAt.
	poll     *reads.Poll
	polledAt time.Duration
}

func (c *readiness) state() report.State {
	begun := c.View().Number <= max(1, c.Decisions.Best().View) || c.Now() < c.steadyUntil
	inTouch := c.led() && begun && c.connected() && !c.quorumSilent()
	_, span := c.r.sync.NextSpan()
	switch {
	case c.DiskFull():
		return report.DiskFull
	case c.FarBehind() || !inTouch && span != nil && c.Epoch().Votes():
		return report.CatchingUp
	case c.Halted() || !inTouch:
		return report.NoQuorum
	case c.Recovering() || !c.current && !c.Decisions.HasApplied(c.Decisions.Rank()):
		return report.CatchingUp
	}
	return report.Ready
}

// leaveView allows a handover two trips for each phase, and as long again for the new-views.
func (c *readiness) leaveView(handover bool) {
	var until time.Duration
	if handover && c.state() == report.Ready {
		until = c.Now() + time.Duration(2*c.Config.Phases+2)*c.Timing().Trip()
	}
	c.steadyUntil = until
}

func (c *readiness) led() bool {
	return c.r.leader.Leading() || c.Now() < c.steadyUntil || c.Contact().Heard && c.Since(c.Contact().HeardAt) < c.Timing().Silence()
}

// isQuorum reports whether so many other validators are a quorum, with this replica if it votes.
func (c *readiness) isQuorum(others int) bool {
	return others >= c.Epoch().Quorum || c.Epoch().Votes() && others+1 == c.Epoch().Quorum
}

func (c *readiness) connected() bool {
	up := 0
	for position := range c.Epoch().Others {
		if c.Reachable(position) {
			up++
		}
	}
	return c.isQuorum(up)
}

func (c *readiness) tick() {
	c.timeCommits()
	c.checkLeadersClaim()
}

// timeCommits times one commit after another, and always picks the newest that is known.
func (c *readiness) timeCommits() {
	paused := c.host.Now()-c.tickedAt > max(behindAfter, c.Timing().Silence())
	c.tickedAt = c.host.Now()
	switch {
	case paused || !c.led() || c.FarBehind() || !c.current && !c.connected():
		c.current, c.timed = false, nil
	case c.timed != nil && !c.Decisions.HasApplied(safety.CommitRank(c.timed)):
		c.current = c.current && c.Since(c.timedFrom) < behindAfter
	default:
		// The commit may have been applied as much as a tick ago.
		c.current = c.current || c.timed != nil && c.Since(c.timedFrom) < caughtUpWithin+c.Timing().Tick()
		c.timed, c.timedFrom = c.Decisions.Best(), c.Now()
	}
}

// claimsSilence reports whether the leader says that it hears from too few. It learns that long before links time out.
func (c *readiness) claimsSilence() bool {
	return len(c.Epoch().Voters)-c.Contact().Pulse.Silent.Count() < c.Epoch().Quorum
}

// quorumSilent believes another's claim only once a quorum has failed to answer this replica too, for two trips.
func (c *readiness) quorumSilent() bool {
	return c.claimsSilence() && (c.IsRoot() || c.poll != nil && !c.isQuorum(c.poll.Answered()) && c.Since(c.polledAt) > 2*c.Timing().Trip())
}

func (c *readiness) checkLeadersClaim() {
	switch {
	case !c.claimsSilence() || c.IsRoot() || !c.led():
		c.poll = nil
	case c.poll == nil || c.isQuorum(c.poll.Answered()) && c.Since(c.polledAt) >= c.Config.Timeout:
		c.poll, c.polledAt = c.r.reads.NewPoll(), c.Now()
		c.poll.Ask()
	case !c.isQuorum(c.poll.Answered()):
		c.poll.Ask()
	}
}
