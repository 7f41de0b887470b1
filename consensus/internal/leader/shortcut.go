package leader

import (
	"cmp"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/internal/env"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/topology"
)

const (
	// maxStraightRounds keeps the wait for the next round to an eighth of a trip. More would only take the root's link.
	maxStraightRounds = 8
	// shortcutTrial is how many rounds judge the shortcut: enough for a median that one pause does not move.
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
func (s *shortcut) pace(t *env.Timing) (rounds int, gap time.Duration) {
	if s.least == 0 {
		return maxStraightRounds / 2, t.MinRoundTrip / (maxStraightRounds / 2)
	}
	rounds = min(max(int(s.least/max(5*(s.least-t.MinRoundTrip)/2, roundSpacing)), 1), maxStraightRounds)
	return rounds, s.least / time.Duration(rounds) * 3 / 4
}

func (s *shortcut) observe(took, treeTrip, now time.Duration, t *env.Timing) {
	s.least = min(cmp.Or(s.least, took), took)
	if s.took = append(s.took, took); len(s.took) < shortcutTrial {
		return
	}
	if slices.Sort(s.took); s.took[shortcutTrial/2] >= treeTrip {
		s.giveUp(now, t)
	}
	s.least, s.took = s.took[0], s.took[:0]
}

// giveUp keeps to the tree for half a term, which doubles each time up to ten terms.
func (s *shortcut) giveUp(now time.Duration, t *env.Timing) {
	s.failed.Impose(now, t.Term()/2, 10*t.Term())
}

// sketchOf gives what replicas that hold previews of a block's entries need to make its wave.
func sketchOf(header []byte, b *chain.Block) *message.Sketch {
	sketch := &message.Sketch{Header: header, Parent: b.ParentRef(), Time: b.Time}
	for _, entry := range b.Entries {
		sketch.Marks = append(sketch.Marks, message.MarkOf(entry))
	}
	return sketch
}
