package pacemaker

import (
	"fmt"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/topology"
)

const (
	// settling is how long the map has to fill in an epoch's first view, and a handover to come in a later one, in T.
	settling = 3
	// preferenceLife is how long a preference counts once heard, in the surveys' spacings, so that two may be lost.
	preferenceLife = 3
	// leastGain is the least that a write must gain by a move. Less is lost in the time of syncs and signatures.
	leastGain = 20 * time.Millisecond
)

// A mover hands the lead to a replica that is much better placed. Each validator judges for itself, and says whom it
// would rather have. Once a quorum agree on one, they complain their way to its next view. After an epoch's first view
// it waits until a term is over and nobody has asked for a handover, and it moves the lead at most once in a rotation:
// a term for each validator. In between the leaders come in order, so lying about the map gains the faulty no more terms.
type mover struct {
	*Pacemaker
	// leads is how long a write would take under each validator, by the map ratedBy.
	leads    []time.Duration
	ratedBy  topology.Map
	rating   bool
	judgedAt time.Duration
	// preferences is by position, for this view, and agreedAt is when a quorum last agreed.
	preferences []preference
	agreedAt    time.Duration
	// movedAt is when a view, other than the first, last ended while this replica preferred another leader.
	movedAt time.Duration
}

type preference struct {
	leaders bitmap.Set
	at      time.Duration
}

func (m *mover) tick() {
	v, wait := m.View(), settling*m.Config.Timeout
	if v.Number > 1 {
		wait += m.Timing().Term()
	}
	// Rating takes a moment, so it begins a little early.
	if !m.surveyor.active() || m.Since(m.judgedAt) < m.surveyor.spacing() || m.Since(v.EnteredAt) < wait-2*m.surveyor.spacing() {
		return
	}
	m.judgedAt = m.Now()
	m.rate()
	if m.leads == nil || m.Since(v.EnteredAt) < wait || m.terms.requested() || m.Since(m.movedAt) < time.Duration(len(m.leads))*m.Timing().Term() {
		return
	}
	if leaders := m.better(); len(leaders) > 0 {
		own := &message.Preference{Epoch: m.Epoch().Epoch, View: v.Number, Leaders: leaders}
		m.Broadcast(lanes.Control, own)
		m.onPreference(m.Epoch().Own, own)
	}
}

// rate takes N² steps, so it is done off the loop, and only for a new map.
func (m *mover) rate() {
	e, distances, phases := m.Epoch(), m.Map(), m.Config.Phases
	if m.rating || m.ratedBy != nil && &m.ratedBy[0] == &distances[0] {
		return
	}
	m.rating = true
	leads := make([]time.Duration, len(distances))
	m.Compute(func() {
		for position := range leads {
			leads[position] = distances.Lead(position, e.Quorum, phases, 0)
		}
	}, func() {
		if m.Epoch() == e {
			m.leads, m.ratedBy, m.rating = leads, distances, false
		}
	})
}

// better gives the validators that are within a quarter of the best placed, and a fifth better than the leader.
// The margins let replicas whose maps differ agree. Any will do in place of a leader whose link falls short of the load.
func (m *mover) better() (leaders bitmap.Set) {
	e, v := m.Epoch(), m.View()
	if m.ratedBy[v.Root] == nil {
		return nil // Nothing is known of the leader yet.
	}
	// The leader has the benefit of the doubt and the others none, so liars cannot keep the lead moving.
	present, best := m.ratedBy.Lead(v.Root, e.Quorum, m.Config.Phases, e.Faults), topology.Unreachable.Duration()
	var fit []int
	for position, lead := range m.leads {
		_, scheduled := e.Shape.NextView(v.Number, position)
		if scheduled && position != v.Root && m.surveyor.canLead(position) {
			fit, best = append(fit, position), min(best, lead)
		}
	}
	for _, position := range fit {
		if lead := m.leads[position]; lead <= best*5/4+leastGain && (m.Lagging(v.Root) || lead < present*4/5 && present-lead > leastGain) {
			leaders.Add(position)
		}
	}
	return leaders
}

func (m *mover) onPreference(from chain.ID, p *message.Preference) {
	e, spacing := m.Epoch(), m.surveyor.spacing()
	position, votes := e.Position(from)
	if !votes || !m.surveyor.active() || p.Epoch != e.Epoch || p.View != m.View().Number || !p.Leaders.Below(len(e.Voters)) {
		return
	}
	// Counting takes N² steps, so a flood is not counted.
	repeat := m.Since(m.preferences[position].at) < spacing/2
	m.preferences[position] = preference{p.Leaders, m.Now()}
	// Replicas' maps may differ, so the choice among those with a quorum goes by the schedule.
	var view uint64
	for leader := range p.Leaders.All() {
		if next, scheduled := e.Shape.NextView(p.View, leader); !repeat && scheduled && m.support(leader) >= e.Quorum && (view == 0 || next < view) {
			view = next
		}
	}
	if view == 0 {
		return
	}
	m.agreedAt = m.Now()
	// The leader's own complaint would read as a resignation, which leads to the next view in order.
	if !m.IsRoot() {
		m.complaints.leaveFor(view, fmt.Sprintf("replica %d is better placed", e.ID(e.Shape.Root(view))))
	}
}

func (m *mover) support(leader int) (voters int) {
	since := m.Now() - preferenceLife*m.surveyor.spacing()
	for _, p := range m.preferences {
		if p.leaders.Has(leader) && p.at > since {
			voters++
		}
	}
	return voters
}
