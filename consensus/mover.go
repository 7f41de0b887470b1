package consensus

import (
	"fmt"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/topology"
)

// These are in times Config.Timeout.
const (
	// settling is how long a view lasts, and the map fills, before its leader is judged.
	settling = 3
	// firstMoveGap is the least time between two moves, and firstBar how long the leader of a
	// view that failed is not moved to. Each doubles whenever it recurs, up to longestWait.
	firstMoveGap = 4
	firstBar     = 30
	longestWait  = 600
	// preferenceLife is how long a preference counts once heard.
	preferenceLife = 3
)

// A mover hands the lead to a replica that is much better placed. Each voter judges for itself, and
// says whom it would rather have; once a quorum agree on one, they complain their way to its next view.
// It acts only in a view that commits, so after a failed one the schedule runs in order.
type mover struct {
	*seat
	decisions *decisions
	contact   *contact
	surveyor  interface {
		active() bool
		spacing() time.Duration
		chart() topology.Map
		behind(position int) bool
		lagging(position int) bool
		hasLagged(position int) bool
	}
	auditor    interface{ foundSlow() bool }
	stopwatch  interface{ foundSlow() bool }
	pleas      interface{ foundSlow() bool }
	complaints interface {
		leaveFor(view uint64, cause string)
	}

	// leads is how long a write would take under each voter, by the map ratedBy.
	leads    []time.Duration
	ratedBy  topology.Map
	rating   bool
	judgedAt time.Duration
	// preferences is by position, for this view.
	preferences []preference
	// agreedAt is when a quorum last agreed.
	agreedAt time.Duration
	gap      topology.Backoff
	bars     []topology.Backoff
}

type preference struct {
	leaders bitmap.Set
	at      time.Duration
}

func (m *mover) enterEpoch() {
	m.leads, m.ratedBy, m.gap, m.bars = nil, nil, topology.Backoff{}, make([]topology.Backoff, len(m.epoch.Voters))
}

func (m *mover) enterView() {
	m.preferences, m.agreedAt = make([]preference, len(m.epoch.Voters)), never
}

// leaving is told that the view ends, and reports whether that is by choice.
func (m *mover) leaving() (chosen bool) {
	now, t, slow := m.now(), m.config.Timeout, m.stopwatch.foundSlow()
	if chosen = now-m.agreedAt < preferenceLife*m.surveyor.spacing(); chosen {
		m.gap.Impose(now, firstMoveGap*t, longestWait*t)
	} else if slow || m.auditor.foundSlow() || m.pleas.foundSlow() {
		m.bars[m.view.root].Impose(now, longestWait*t, longestWait*t)
	} else {
		m.bars[m.view.root].Impose(now, firstBar*t, longestWait*t)
	}
	return chosen
}

func (m *mover) tick() {
	now := m.now()
	if !m.surveyor.active() || now-m.judgedAt < m.surveyor.spacing() {
		return
	}
	m.judgedAt = now
	m.rate()
	commits := m.view.number <= max(1, m.decisions.best.View)
	if m.leads == nil || !commits || now-m.contact.enteredAt < settling*m.config.Timeout || m.gap.Holds(now) {
		return
	}
	if leaders := m.better(); len(leaders) > 0 {
		own := &message.Preference{Epoch: m.epoch.Epoch, View: m.view.number, Leaders: leaders}
		m.broadcast(lanes.Control, own)
		m.onPreference(m.epoch.own, own)
	}
}

// rate takes N² steps, so it is done off the loop, and only for a new map.
func (m *mover) rate() {
	e, distances := m.epoch, m.surveyor.chart()
	if m.rating || m.ratedBy != nil && &m.ratedBy[0] == &distances[0] {
		return
	}
	m.rating = true
	leads := make([]time.Duration, len(distances))
	m.compute(func() {
		for position := range leads {
			leads[position] = distances.Lead(position, e.quorum, m.config.Phases, 0)
		}
	}, func() {
		if m.rating = false; m.epoch == e {
			m.leads, m.ratedBy = leads, distances
		}
	})
}

// better gives the voters that are nearly the best placed, and much better than the leader.
// Any will do in place of a leader whose link falls short of the load.
func (m *mover) better() (leaders bitmap.Set) {
	const leastGain = 20 * time.Millisecond
	// The leader has the benefit of the doubt and the others none, so liars cannot keep the lead moving.
	e, now := m.epoch, m.now()
	present := m.ratedBy.Lead(m.view.root, e.quorum, m.config.Phases, chain.Faults(len(e.Voters)))
	if m.ratedBy[m.view.root] == nil {
		return nil // Nothing is known of the leader yet.
	}
	var fit []int
	best := topology.Unreachable.Duration()
	for position, lead := range m.leads {
		_, scheduled := e.shape.NextView(m.view.number, position)
		able := !m.bars[position].Holds(now) && !m.surveyor.hasLagged(position) && !m.surveyor.behind(position)
		if scheduled && position != m.view.root && able && (position == e.self || m.reachable(position)) {
			fit, best = append(fit, position), min(best, lead)
		}
	}
	for _, position := range fit {
		lead := m.leads[position]
		if lead <= best*5/4+leastGain && (m.surveyor.lagging(m.view.root) || lead < present*4/5 && present-lead > leastGain) {
			leaders.Add(position)
		}
	}
	return leaders
}

func (m *mover) onPreference(from chain.ID, p *message.Preference) {
	e, now := m.epoch, m.now()
	position, votes := e.Position(from)
	if !votes || !m.surveyor.active() || p.Epoch != e.Epoch || p.View != m.view.number || !p.Leaders.Below(len(e.Voters)) {
		return
	}
	repeat := now-m.preferences[position].at < m.surveyor.spacing()/2
	if m.preferences[position] = (preference{p.Leaders, now}); repeat {
		return
	}
	// Replicas' maps may differ, so the choice among those with a quorum goes by the schedule.
	var view uint64
	for leader := range p.Leaders.All() {
		if next, scheduled := e.shape.NextView(m.view.number, leader); scheduled && m.support(leader) >= e.quorum && (view == 0 || next < view) {
			view = next
		}
	}
	if view == 0 {
		return
	}
	// The leader's own complaint would read as a resignation, which leads to the next view in order.
	if m.agreedAt = now; !m.isRoot() {
		m.complaints.leaveFor(view, fmt.Sprintf("replica %d is better placed", e.id(e.shape.Root(view))))
	}
}

func (m *mover) support(leader int) (voters int) {
	for _, p := range m.preferences {
		if p.leaders.Has(leader) && m.now()-p.at < preferenceLife*m.surveyor.spacing() {
			voters++
		}
	}
	return voters
}
