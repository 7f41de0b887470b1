// Package pacemaker decides when a view ends, and begins the next. A view ends when a quorum complains of it,
// and a validator complains for one of five causes: a timer on the leader runs out (leadertimeouts.go), the
// leader has signed two tips (equivocation.go) or resigns, a member asks for a handover after a term (terms.go),
// or a quorum would rather have a better placed leader (mover.go). Nothing here can break safety.
package pacemaker

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/internal/env"
	"github.com/kauri-ledger/kauri/consensus/internal/safety"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
)

// Hooks is what a Pacemaker needs of the other parts.
type Hooks struct {
	Peers interface {
		SameEpoch(from chain.ID, epoch uint64) bool
		Tell(peer chain.ID)
		Standing() *message.Standing
	}
	// OldestEntry and OldestRead give when the oldest of this replica's began to wait for a commit, if any waits.
	OldestEntry, OldestRead func() (since time.Duration, waits bool)
	// StepDown ends this replica's waves for the view that it leads.
	StepDown func()
	// Enter moves the replica to a later view.
	Enter func(report.ViewChanged)
}

// A Pacemaker is one replica's watch on its leader.
type Pacemaker struct {
	*safety.Core
	hooks        Hooks
	timeouts     leaderTimeouts
	terms        terms
	reports      reports
	equivocation equivocationDetector
	complaints   complaints
	newViews     newViews
	surveyor     surveyor
	mover        mover
	// lastPlan is why the last view ended by choice, or nothing if it failed.
	lastPlan string
}

// New gives a Pacemaker that is in no epoch yet.
func New(core *safety.Core, hooks Hooks) *Pacemaker { return &Pacemaker{Core: core, hooks: hooks} }

// EnterEpoch forgets all that was known of the last validators. EnterView must follow.
func (p *Pacemaker) EnterEpoch() {
	n := len(p.Epoch().Voters)
	p.equivocation.lastCaught = 0
	p.complaints = complaints{Pacemaker: p, views: make([]uint64, n), heardAt: make([]time.Duration, n)}
	p.newViews.held = map[int]*message.NewView{}
	p.surveyor = surveyor{
		Pacemaker: p, surveys: make([]*message.Survey, n), measuredAt: env.Never, sentAt: env.Never,
		keptUpAt: slices.Repeat([]time.Duration{p.Now()}, n), laggedAt: slices.Repeat([]time.Duration{env.Never}, n),
	}
	p.mover = mover{Pacemaker: p, movedAt: env.Never}
}

// EnterView starts every timer afresh. The wait for the first commit allows for the load that the last view left in flight,
// since the new leader may have to fetch that before it can begin. A faulty leader gains nothing: it can claim any load.
func (p *Pacemaker) EnterView() {
	p.timeouts = leaderTimeouts{Pacemaker: p, waiting: true, waitingSince: p.Now(), peakLoad: p.timeouts.peakLoad, sharedAt: env.Never}
	p.terms = terms{Pacemaker: p, satisfiedAt: p.Now(), askedAt: env.Never, heardAt: env.Never}
	p.reports = reports{Pacemaker: p, reportedAt: env.Never, fit: map[int]bool{}}
	p.equivocation = equivocationDetector{Pacemaker: p, lastCaught: p.equivocation.lastCaught}
	p.newViews = newViews{Pacemaker: p, held: p.newViews.held}
	p.complaints.causeAt, p.complaints.accusedAt = env.Never, env.Never
	p.mover.preferences, p.mover.agreedAt = make([]preference, len(p.Epoch().Voters)), env.Never
}

// Receive handles a message, if it is one of this package's.
func (p *Pacemaker) Receive(from chain.ID, m message.Message) {
	switch m := m.(type) {
	case *message.Complaint:
		p.complaints.onComplaint(from, m)
	case *message.Handover:
		p.terms.onHandover(from, m)
	case *message.NewView:
		p.newViews.onNewView(from, m)
	case *message.Report:
		p.reports.onReport(from, m)
	case *message.Evidence:
		p.equivocation.onEvidence(from, m)
	case *message.Survey:
		p.surveyor.onSurvey(from, m)
	case *message.Preference:
		p.mover.onPreference(from, m)
	}
}

// Step makes the root's new-view certificate, once it has a quorum.
func (p *Pacemaker) Step() { p.newViews.gather() }

// Tick applies the timers.
func (p *Pacemaker) Tick() {
	p.timeouts.tick()
	p.terms.tick()
	p.complaints.tick()
	p.newViews.sendOwn()
	p.surveyor.tick()
	p.mover.tick()
}

// PeerUp sends again what the old connection may have lost. It restarts no
// timer, or a leader could keep its place for good by reconnecting.
func (p *Pacemaker) PeerUp(peer chain.ID) {
	e := p.Epoch()
	if e.Votes() && p.complaints.views[e.Self] >= p.View().Number {
		p.Send(peer, &message.Complaint{Epoch: e.Epoch, View: p.complaints.views[e.Self]})
	}
	if p.surveyor.active() && p.surveyor.surveys[e.Self] != nil {
		p.Send(peer, p.surveyor.surveys[e.Self])
	}
	if peer == p.View().Leader {
		p.reports.reportedAt, p.newViews.dueAt = env.Never, env.Never
	}
}

// Adopted takes a valid certificate, which may show a later view. It decides if it takes the commit further.
func (p *Pacemaker) Adopted(c *chain.Certificate, decides bool) {
	if c.View > p.View().Number {
		p.leave(c.View, fmt.Sprintf("view %d has a certificate", c.View))
	}
	if c.View == p.View().Number {
		p.equivocation.compare(c.Tip())
		p.timeouts.waiting = p.timeouts.waiting && !decides
	}
}

// planned gives why the present view may end by choice, or nothing if its end would be a failure. One
// that has lasted a term ends by choice unless this replica has itself seen something wrong with the leader.
func (p *Pacemaker) planned() (cause string) {
	t := p.Timing()
	sound := p.Since(p.complaints.accusedAt) > complaintLife*t.Base && !p.equivocation.caughtLeader() && (p.IsRoot() || p.Since(p.Contact().HeardAt) < t.Silence()*3/4)
	switch {
	case p.Since(p.mover.agreedAt) < preferenceLife*p.surveyor.spacing():
		return "a quorum chose a better placed leader"
	case p.terms.requested() && sound:
		return fmt.Sprintf("the leader's term is over, and replica %d asked for another", p.terms.asker)
	case p.Since(p.View().EnteredAt) >= t.Term()-t.Silence() && sound:
		return "the leader's term is over"
	case p.Since(p.View().EnteredAt) < t.Silence()/2 && sound:
		return p.lastPlan // Validators that differ on the next leader get there by way of this view.
	}
	return ""
}

// leave moves to a later view, which a quorum has entered or is about to.
func (p *Pacemaker) leave(next uint64, cause string) {
	e := p.Epoch()
	p.lastPlan = p.planned()
	// Its own preference counts, and not a quorum's, since the faulty could hide theirs from it.
	if p.View().Number > 1 && e.Votes() && len(p.mover.preferences[e.Self].leaders) > 0 {
		p.mover.movedAt = p.Now()
	}
	p.hooks.Enter(report.ViewChanged{Epoch: e.Epoch, View: next, Leader: e.ID(e.Shape.Root(next)), Cause: cmp.Or(p.lastPlan, cause), Handover: p.lastPlan != ""})
}
