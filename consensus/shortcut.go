package consensus

import (
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/overlay/topology"
)

const (
	// maxStraightVoters is about where sending to everyone takes the root longer than the hops that it saves.
	maxStraightVoters = 256
	maxStraightRounds = 8
	// shortcutTrial is how many rounds judge the shortcut.
	shortcutTrial = 9
)

// A shortcut is a leader's sending of small rounds straight to everyone, past the tree. It
// knows nothing of the root's link but what such rounds take, and lasts while they beat the tree.
type shortcut struct {
	// least is the shortest time of a round in the last trial, or in this one if that is less.
	least  time.Duration
	took   []time.Duration
	failed topology.Backoff
}

// pace gives the rounds to keep in flight, and the least time between two. What a round takes beyond the round trip is
// mostly the root's sending, which so keeps its link half free. They fill a trip evenly, so that each certificate finds the next due.
func (s *shortcut) pace(t *timing) (rounds int, gap time.Duration) {
	if s.least == 0 {
		return maxStraightRounds / 2, t.minRoundTrip / (maxStraightRounds / 2)
	}
	rounds = min(max(int(s.least/max(5*(s.least-t.minRoundTrip)/2, roundSpacing)), 1), maxStraightRounds)
	return rounds, s.least / time.Duration(rounds) * 3 / 4
}

func (s *shortcut) observe(took, treeTrip, now time.Duration, t *timing) {
	if s.least == 0 || took < s.least {
		s.least = took
	}
	if s.took = append(s.took, took); len(s.took) < shortcutTrial {
		return
	}
	if slices.Sort(s.took); s.took[shortcutTrial/2] >= treeTrip {
		s.giveUp(now, t)
	}
	s.least, s.took = s.took[0], s.took[:0]
}

func (s *shortcut) giveUp(now time.Duration, t *timing) {
	s.failed.Impose(now, firstBar*t.base, longestWait*t.base)
}
