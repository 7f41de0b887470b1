package overlay

import (
	"bytes"
	"math"
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/overlay/topology"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

const (
	// shardTarget keeps a shard's proof and packet headers to a tenth of it, while
	// a relay's copies for hundreds of peers still leave in a fraction of a second.
	shardTarget = 2560
	minShards   = 12
	// minStripedFanout is the least at which the plain tree costs the root much more than a stripe.
	minStripedFanout = 4
	// relayStride is a prime above any number of validators, so its steps visit them
	// all. They scatter a stripe's relays over the subtrees, which fail as one.
	relayStride = 4139
	// teamShardBytes keeps a shard's proof and its last packet to a few percent of it.
	teamShardBytes = 8 << 10
	leastTeamData  = 8
)

// A striper is the root's choice of how to cut each wave, and of who passes on its shards.
type striper struct {
	*Config
	health *health
	crews  *crews
	tree   func() *topology.Tree

	margin    margin
	nextRelay int
	// order is drawn anew after a stall, in case it had too many faulty in a row.
	order []int
}

// stripes reports whether the root would now stripe a wave that is large enough.
func (s *striper) stripes() bool {
	return s.Striping && s.Shape.Size() >= topology.SmallestTree && s.tree().Shape().Fanout() >= minStripedFanout && !s.health.plain.Holds(s.health.host.Now())
}

// leastStriped is smaller in a large network's star, whose root would send a small block to hundreds.
// Such a block has the most parity, so that the star still depends on nobody.
func (s *striper) leastStriped() int {
	if !s.Teams {
		return MinStripedBytes
	}
	return MinStripedBytes * s.Shape.Fanout() / s.tree().Shape().Fanout()
}

// stripeFor gives no shards if the bulk should take the plain tree.
func (s *striper) stripeFor(size int) (_ waves.Stripe, teams bool) {
	switch grade := s.grade(); {
	case size < s.leastStriped() || !s.stripes():
		return waves.Stripe{}, false
	case !s.Teams:
		return cuts[grade].stripe(min(max(size/shardTarget*5/4, cuts[grade].leastShards), waves.MaxShards, s.Shape.Size()-1)), false
	case grade < lastGrade && size >= MinStripedBytes:
		return s.teamStripe(size, grade), true
	}
	return s.sureStripe(waves.MaxShards), false
}

func (s *striper) sureStripe(shards int) waves.Stripe {
	n := s.Shape.Size()
	candidates := n - s.spared()
	return sureStripe(min(shards, candidates), candidates, n)
}

// spared is how many of the first slots pass on no shards: the inner nodes', if they are few. Shards
// hold up whatever follows them on a link, and so all the waves and votes that those pass on.
func (s *striper) spared() int {
	most := s.Shape.Size() / 8
	if s.Teams {
		most /= 2
	}
	if inner := len(s.tree().Inner()); inner <= most {
		return inner
	}
	return 1
}

func (s *striper) mayPassShards(position int) bool {
	return s.tree().Slot(position) >= s.spared() && s.health.mayRelay(position) && !s.health.reports[position].CutOff
}

// pickRelays sets the wave's stripe, and takes the next replicas in turn that the root
// hears from. It gives none if the bulk should take the plain tree.
func (s *striper) pickRelays(w *waves.Wave) (relays []int) {
	stripe, teams := s.stripeFor(w.BulkSize)
	if stripe.Shards == 0 {
		return nil
	}
	if teams {
		if w.Teams, relays = s.pickTeams(stripe.Shards); relays != nil {
			w.Stripe = stripe
			return relays
		}
	}
	if s.Teams {
		relays = s.drawRelays()
		stripe = s.sureStripe(len(relays))
	} else {
		relays = s.nextRelays(stripe.Shards)
		stripe = cuts[s.grade()].stripe(len(relays))
	}
	if len(relays) < minStripedFanout {
		return nil
	}
	w.Stripe = stripe
	return relays
}

func (s *striper) nextRelays(count int) (relays []int) {
	n := s.Shape.Size()
	for i := 0; i < n && len(relays) < count; i++ {
		if s.nextRelay = (s.nextRelay + relayStride) % n; s.mayPassShards(s.nextRelay) {
			relays = append(relays, s.nextRelay)
		}
	}
	return relays
}

// drawRelays is for a sureStripe, whose odds hold only if the faulty can neither choose
// their places in the order, nor get correct replicas left out by making them late.
func (s *striper) drawRelays() (relays []int) {
	n := s.Shape.Size()
	if s.order == nil {
		s.order = shuffled(n, s.Secret())
	}
	for i := 0; i < n && len(relays) < waves.MaxShards; i++ {
		s.nextRelay = (s.nextRelay + 1) % n
		if position := s.order[s.nextRelay]; s.tree().Slot(position) >= s.spared() && s.health.alive(position) {
			relays = append(relays, position)
		}
	}
	return relays
}

func shuffled(n int, secret []byte) []int {
	order, lots := make([]int, n), make([]chain.Hash, n)
	for position := range n {
		order[position], lots[position] = position, chain.Sum("kauri/relay-order/v1", wire.Uint64(slices.Clip(secret), uint64(position)))
	}
	slices.SortFunc(order, func(a, b int) int { return bytes.Compare(lots[a][:], lots[b][:]) })
	return order
}

func (s *striper) helpers() int { return int(math.Sqrt(float64(s.Shape.Size()))) }

// pickTeams takes the next replicas in turn, and gives each shard's relay. A view often begins because somebody
// has crashed, so it takes none that it has yet to hear from in this one.
func (s *striper) pickTeams(shards int) (t waves.Teams, relays []int) {
	for position := range s.Shape.Size() {
		if position != s.Self && (!s.mayPassShards(position) || !s.health.present.Has(position)) {
			t.Spared.Add(position)
		}
	}
	size := max(len(s.crews.without(t.Spared).members), 1)
	t.Helpers, t.First = s.helpers(), s.nextRelay%size
	r, err := s.crews.roster(t, shards)
	if err != nil {
		return waves.Teams{}, nil
	}
	// Steps of the golden ratio round the ring spread the work most evenly, over a few waves and over many.
	step := int(float64(size) / math.Phi)
	for gcd(size, step) > 1 {
		step++
	}
	s.nextRelay = t.First + step
	for shard := range shards {
		relays = append(relays, r.relay(shard))
	}
	return t, relays
}
