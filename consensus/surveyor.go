package consensus

import (
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/topology"
)

const (
	// resurvey is how often an unchanged survey is sent again, in times its least spacing.
	resurvey = 10
	// lagSpan is how long a peer's queue must stand before it counts as lagging, and
	// lagMemory how long that then keeps it from leading. Both are in times Config.Timeout.
	lagSpan   = 3
	lagMemory = 600
)

// A surveyor keeps the map: what each voter says of its round trips. Beside that hearsay
// it notes, from this replica's own queues, whose link falls short of the load.
type surveyor struct {
	*seat
	timing    *timing
	decisions *decisions

	// surveys is by position. The map is made anew from them when one changes.
	surveys            []*message.Survey
	distances          topology.Map
	measuredAt, sentAt time.Duration
	// untold counts the voters that have yet to be sent frame, which is this replica's survey.
	untold int
	frame  []byte
	// keptUpAt is when each peer's queue was last as short as most, and laggedAt when it had last not been for lagSpan.
	keptUpAt, laggedAt []time.Duration
}

func (s *surveyor) enterEpoch() {
	n := len(s.epoch.Voters)
	s.surveys, s.distances, s.measuredAt, s.sentAt = make([]*message.Survey, n), nil, never, never
	s.untold = 0
	s.keptUpAt, s.laggedAt = slices.Repeat([]time.Duration{s.now()}, n), slices.Repeat([]time.Duration{never}, n)
}

// active is false where the map could change nothing, and N² surveys would only cost.
func (s *surveyor) active() bool {
	return s.epoch.shortcuts && s.epoch.self >= 0 && (len(s.surveys) <= maxSpreading || s.timing.wide())
}

// spacing keeps the surveys that a replica gets to about 32 in Config.Timeout.
func (s *surveyor) spacing() time.Duration {
	return s.config.Timeout * time.Duration((len(s.surveys)+maxSpreading-1)/maxSpreading)
}

func (s *surveyor) tick() {
	now := s.now()
	if s.tellNext(); !s.active() || now-s.measuredAt < s.spacing()/2 {
		return
	}
	s.measuredAt = now
	own := &message.Survey{Epoch: s.epoch.Epoch, Behind: s.decisions.farBehind(), RoundTrips: make([]topology.Distance, len(s.surveys))}
	backlogs := make([]time.Duration, len(s.surveys))
	for position, voter := range s.epoch.Voters {
		if link := s.host.Link(voter.ID); position == s.epoch.self {
			continue
		} else if link.Up {
			own.RoundTrips[position], backlogs[position] = topology.DistanceOf(link.MinRoundTrip), link.Backlog
		} else {
			own.RoundTrips[position] = topology.Unreachable
		}
	}
	s.noteLags(backlogs)
	if last := s.surveys[s.epoch.self]; now-s.sentAt >= resurvey*s.spacing() || now-s.sentAt >= s.spacing() && differ(last, own) {
		s.sentAt = now
		s.keep(s.epoch.self, own)
		if s.epoch.large() {
			s.untold, s.frame = len(s.surveys)-1, own.Frame()
		} else {
			s.broadcast(lanes.Control, own)
		}
	}
}

// tellNext sends the survey to one voter each tick. N copies of N distances at once would fill a link for seconds.
func (s *surveyor) tellNext() {
	if s.untold > 0 {
		s.host.Send(s.epoch.id((s.epoch.self+s.untold)%len(s.surveys)), lanes.Control, s.frame)
		s.untold--
	}
}

// noteLags compares each queue with the longest that a quorum needs. All stand alike when this replica's own link is the limit.
func (s *surveyor) noteLags(backlogs []time.Duration) {
	now, usual := s.now(), slices.Sorted(slices.Values(backlogs))[s.epoch.quorum-1]
	for position, backlog := range backlogs {
		if backlog <= 2*usual+s.config.Timeout/2 && !s.behind(position) {
			s.keptUpAt[position] = now
		} else if now-s.keptUpAt[position] >= lagSpan*s.config.Timeout {
			s.laggedAt[position] = now
			s.suspect(s.epoch.id(position), report.Lagging, "its link falls short of the load")
		}
	}
}

// differ overlooks a change of a tenth, or of a millisecond.
func differ(a, b *message.Survey) bool {
	return a == nil || a.Behind != b.Behind || !slices.EqualFunc(a.RoundTrips, b.RoundTrips, func(x, y topology.Distance) bool {
		return max(x, y)-min(x, y) <= max(min(x, y)/10, topology.DistanceOf(time.Millisecond))
	})
}

func (s *surveyor) keep(position int, m *message.Survey) {
	if differ(s.surveys[position], m) {
		s.surveys[position], s.distances = m, nil
	}
}

func (s *surveyor) peerUp(peer chain.ID) {
	if s.active() && s.surveys[s.epoch.self] != nil {
		s.send(peer, s.surveys[s.epoch.self])
	}
}

func (s *surveyor) onSurvey(from chain.ID, m *message.Survey) {
	if position, votes := s.epoch.Position(from); votes && s.epoch.shortcuts && m.Epoch == s.epoch.Epoch && len(m.RoundTrips) == len(s.surveys) {
		s.keep(position, m)
	}
}

// chart gives the map, which is the same slice until it changes.
func (s *surveyor) chart() topology.Map {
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

// behind is a voter's own word, by which it can only deprive itself.
func (s *surveyor) behind(position int) bool {
	return s.surveys[position] != nil && s.surveys[position].Behind
}

func (s *surveyor) lagging(position int) bool { return s.now()-s.laggedAt[position] <= s.spacing() }

func (s *surveyor) hasLagged(position int) bool {
	return s.now()-s.laggedAt[position] < lagMemory*s.config.Timeout
}
