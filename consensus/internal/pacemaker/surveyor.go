package pacemaker

import (
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/internal/env"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/topology"
)

const (
	// resurvey is how often an unchanged survey is sent again, in case it was lost, in times its least spacing.
	resurvey = 10
	// lagSpan is how long a peer's queue must stand before it counts as lagging, in T. A burst has cleared by then.
	lagSpan = 3
)

// A surveyor keeps the map: what each validator says of its round trips. Beside that hearsay
// it notes, from this replica's own queues, whose link falls short of the load.
type surveyor struct {
	*Pacemaker
	// surveys is by position. The map is made anew from them when one changes.
	surveys            []*message.Survey
	distances          topology.Map
	measuredAt, sentAt time.Duration
	// untold counts the validators that have yet to be sent frame, which is this replica's survey.
	untold int
	frame  []byte
	// keptUpAt is when each peer's queue was last as short as most, and laggedAt when it had last not been for lagSpan.
	keptUpAt, laggedAt []time.Duration
}

// Map gives the same slice until the map changes.
func (p *Pacemaker) Map() topology.Map {
	s := &p.surveyor
	if s.distances == nil {
		s.distances = make(topology.Map, len(s.surveys))
		for position, m := range s.surveys {
			if m != nil {
				s.distances[position] = m.RoundTrips
			}
		}
	}
	return s.distances
}

// Behind is a validator's own word that it is far behind, by which it can only deprive itself.
func (p *Pacemaker) Behind(position int) bool {
	return p.surveyor.surveys[position] != nil && p.surveyor.surveys[position].Behind
}

// Lagging reports whether a validator's link now falls short of the load.
func (p *Pacemaker) Lagging(position int) bool {
	return p.Since(p.surveyor.laggedAt[position]) <= p.surveyor.spacing()
}

// canLead reports whether a validator is connected, is not far behind, and has not lagged for a term.
func (s *surveyor) canLead(position int) bool {
	return (position == s.Epoch().Self || s.Reachable(position)) && !s.Behind(position) && s.Since(s.laggedAt[position]) > s.Timing().Term()
}

// active is false where the map could change nothing, and N² surveys would only cost.
func (s *surveyor) active() bool {
	return s.Epoch().Shortcuts && s.Epoch().Votes() && (!s.Epoch().Large() || s.Timing().Wide())
}

// spacing is T for each 32 validators, so that a replica gets about 32 surveys in T at most.
func (s *surveyor) spacing() time.Duration {
	return s.Config.Timeout * time.Duration((len(s.surveys)+env.MaxSpreading-1)/env.MaxSpreading)
}

func (s *surveyor) tick() {
	e, now := s.Epoch(), s.Now()
	// A large network's survey goes to one validator each tick. N copies of N distances at once would fill a link for seconds.
	if s.untold > 0 {
		s.SendFrame(e.ID((e.Self+s.untold)%len(s.surveys)), lanes.Control, s.frame)
		s.untold--
	}
	if !s.active() || now-s.measuredAt < s.spacing()/2 {
		return
	}
	s.measuredAt = now
	own := &message.Survey{Epoch: e.Epoch, Behind: s.FarBehind(), RoundTrips: make([]topology.Distance, len(s.surveys))}
	backlogs := make([]time.Duration, len(s.surveys))
	for position, peer := range e.Others {
		own.RoundTrips[position] = topology.Unreachable
		if link := s.Link(peer); link.Up {
			own.RoundTrips[position], backlogs[position] = topology.DistanceOf(link.MinRoundTrip), link.Backlog
		}
	}
	s.noteLags(backlogs)
	if now-s.sentAt >= resurvey*s.spacing() || now-s.sentAt >= s.spacing() && differ(s.surveys[e.Self], own) {
		s.sentAt = now
		s.onSurvey(e.Own, own)
		if e.Large() {
			s.untold, s.frame = len(s.surveys)-1, own.Frame()
		} else {
			s.Broadcast(lanes.Control, own)
		}
	}
}

// noteLags compares each queue with twice the longest that a quorum needs, and T/2. All stand alike when this replica's own link is the limit.
func (s *surveyor) noteLags(backlogs []time.Duration) {
	now, usual := s.Now(), slices.Sorted(slices.Values(backlogs))[s.Epoch().Quorum-1]
	for position, backlog := range backlogs {
		if backlog <= 2*usual+s.Config.Timeout/2 && !s.Behind(position) {
			s.keptUpAt[position] = now
		} else if now-s.keptUpAt[position] >= lagSpan*s.Config.Timeout {
			s.laggedAt[position] = now
			s.Suspect(s.Epoch().ID(position), report.Lagging, "its link falls short of the load")
		}
	}
}

// differ overlooks a change of a tenth, or of a millisecond.
func differ(a, b *message.Survey) bool {
	return a == nil || a.Behind != b.Behind || !slices.EqualFunc(a.RoundTrips, b.RoundTrips, func(x, y topology.Distance) bool {
		return max(x, y)-min(x, y) <= max(min(x, y)/10, topology.DistanceOf(time.Millisecond))
	})
}

func (s *surveyor) onSurvey(from chain.ID, m *message.Survey) {
	position, votes := s.Epoch().Position(from)
	if votes && m.Epoch == s.Epoch().Epoch && len(m.RoundTrips) == len(s.surveys) && differ(s.surveys[position], m) {
		s.surveys[position], s.distances = m, nil
	}
}
