package consensus

import (
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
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
	*seat
	decisions *decisions
	timing    *timing
	contact   *contact
	poller    *poller
	leader    interface{ leading() bool }
	catchUp   interface{ holdsSpans() bool }

	// current is set while commits are applied promptly. A replica that has been out of touch must show that anew.
	current bool
	// timed is the commit whose wait is being measured, if any, since timedFrom.
	timed     *chain.Certificate
	timedFrom time.Duration
	// tickedAt is by the host's clock, which runs on while the process is paused.
	tickedAt time.Duration
	// poll checks a leader's claim that a quorum is silent. It began at polledAt.
	poll     *poll
	polledAt time.Duration
}

func (r *readiness) state() report.State {
	inTouch := r.led() && r.connected() && !r.quorumSilent() && r.view.number <= max(1, r.decisions.best.View)
	switch {
	case r.diskFull:
		return report.DiskFull
	case r.decisions.farBehind() || !inTouch && r.catchUp.holdsSpans() && r.epoch.self >= 0:
		return report.CatchingUp
	case r.halted || !inTouch:
		return report.NoQuorum
	case r.recovering || !r.current && !r.applied(r.decisions.best):
		return report.CatchingUp
	}
	return report.Ready
}

func (r *readiness) led() bool {
	return r.leader.leading() || r.contact.heard && r.now()-r.contact.heardAt < r.timing.silence()
}

// connected reports whether this replica and those that it has links to are a quorum.
func (r *readiness) connected() bool {
	present := 0
	for position := range r.epoch.Voters {
		if position == r.epoch.self || r.reachable(position) {
			present++
		}
	}
	return present >= r.epoch.quorum
}

func (r *readiness) applied(c *chain.Certificate) bool {
	return !commitRank(r.decisions.applied).Below(commitRank(c))
}

func (r *readiness) tick() {
	r.timeCommits()
	r.checkLeadersClaim()
}

// timeCommits times one commit after another, and always picks the newest that is known.
func (r *readiness) timeCommits() {
	now, paused := r.now(), r.host.Now()-r.tickedAt > max(behindAfter, r.timing.silence())
	r.tickedAt = r.host.Now()
	switch {
	case paused || !r.led() || r.decisions.farBehind() || !r.current && !r.connected():
		r.current, r.timed = false, nil
	case r.timed != nil && !r.applied(r.timed):
		r.current = r.current && now-r.timedFrom < behindAfter
	default:
		// The commit may have been applied as much as a tick ago.
		r.current = r.current || r.timed != nil && now-r.timedFrom < caughtUpWithin+r.timing.tick()
		r.timed, r.timedFrom = r.decisions.best, now
	}
}

// claimsSilence reports whether the leader says that it hears from too few. It learns that long before links time out.
func (r *readiness) claimsSilence() bool {
	return len(r.epoch.Voters)-r.contact.pulse.Silent.Count() < r.epoch.quorum
}

// quorumSilent believes another's claim only once a quorum has failed to answer this replica too.
func (r *readiness) quorumSilent() bool {
	unanswered := r.poll != nil && !r.pollAnswered() && r.now()-r.polledAt > 2*r.timing.trip()
	return r.claimsSilence() && (r.isRoot() || unanswered)
}

func (r *readiness) checkLeadersClaim() {
	if !r.claimsSilence() || r.isRoot() || !r.led() {
		r.poll = nil
		return
	}
	if r.poll == nil || r.pollAnswered() && r.now()-r.polledAt >= r.config.Timeout {
		r.poll, r.polledAt = r.poller.newPoll(), r.now()
		if r.epoch.self >= 0 {
			r.poll.answered.Add(r.epoch.self)
		}
	}
	if !r.pollAnswered() {
		r.poller.ask(r.poll)
	}
}

func (r *readiness) pollAnswered() bool { return r.poll.answered.Count() >= r.epoch.quorum }

func (r *readiness) countAnswer(from chain.ID, m *message.Standing) {
	if position, votes := r.epoch.Position(from); votes && r.poll != nil && r.poll.nonce == m.Nonce {
		r.poll.count(position, m)
	}
}
