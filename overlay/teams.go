package overlay

import (
	"bytes"
	"errors"
	"iter"

	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

var errBadTeams = errors.New("its stripe's teams do not fit the validators")

// A relay that passes its shard to a thousand peers fills its link for a second, and keeps its own vote
// waiting. So each shard gets a team: a relay, which passes it to about √N helpers, who pass it to as many each.
// Every uplink then has a little to send for every wave.
//
// A crew is the replicas from which teams are drawn, in a ring.
type crew struct {
	root    int
	spared  bitmap.Set
	members []int
	// places gives each position's among the members, or −1.
	places []int
}

// crews keeps the last crew, since it seldom changes.
type crews struct {
	root, size int
	last       *crew
}

func (cs *crews) without(spared bitmap.Set) *crew {
	if cs.last == nil || !bytes.Equal(cs.last.spared, spared) {
		// The clone lets go of the frame.
		c := &crew{root: cs.root, spared: bytes.Clone(spared), places: make([]int, cs.size)}
		for position := range c.places {
			if c.places[position] = -1; !spared.Has(position) && position != c.root {
				c.places[position], c.members = len(c.members), append(c.members, position)
			}
		}
		cs.last = c
	}
	return cs.last
}

// A roster gives the teams of one stripe. The ring's first members are the relays, and the pool after them
// supplies the helpers in turn. No replica stands between another and two shards, so one spare shard covers any one fault.
type roster struct {
	*crew
	waves.Teams
	shards, pool int
}

// roster gives nil for a wave without teams.
func (cs *crews) roster(t waves.Teams, shards int) (*roster, error) {
	if t.Helpers == 0 {
		return nil, nil
	}
	r := &roster{crew: cs.without(t.Spared), Teams: t, shards: shards}
	if r.pool = len(r.members) - shards; r.pool <= t.Helpers || t.First >= len(r.members) || !t.Spared.Below(len(r.places)) {
		return nil, errBadTeams
	}
	// Each time that the pool comes round again, a helper so serves other replicas.
	for gcd(r.pool, t.Helpers) > 1 {
		r.pool--
	}
	return r, nil
}

func gcd(a, b int) int {
	for b > 0 {
		a, b = b, a%b
	}
	return a
}

func (r *roster) relay(shard int) int { return r.members[(r.First+shard)%len(r.members)] }

func (r *roster) helper(shard, i int) int { return r.relay(r.shards + (shard*r.Helpers+i)%r.pool) }

// helping is the inverse of helper.
func (r *roster) helping(shard, position int) (i int, helps bool) {
	inPool := (r.places[position]+len(r.members)-r.First)%len(r.members) - r.shards
	i = (inPool + r.pool - shard*r.Helpers%r.pool) % r.pool
	return i, r.places[position] >= 0 && inPool >= 0 && inPool < r.pool && i < r.Helpers
}

// recipients gives those to whom a replica passes a shard. The root's signature fixes
// them, so nobody else can make it send more.
func (r *roster) recipients(shard, self int) iter.Seq[int] {
	return func(yield func(int) bool) {
		relay := r.relay(shard)
		for i := 0; self == relay && i < r.Helpers; i++ {
			if !yield(r.helper(shard, i)) {
				return
			}
		}
		for to, helps := r.helping(shard, self); helps && to < len(r.places); to += r.Helpers {
			if _, inTeam := r.helping(shard, to); !inTeam && to != relay && to != r.root && !yield(to) {
				return
			}
		}
	}
}
