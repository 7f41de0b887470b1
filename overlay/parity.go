package overlay

import (
	"math"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/topology"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

// A stripe's grade is how much it can spare. The root picks live relays, so it starts with
// no margin for all f, and goes up a grade each time that a stripe fails.
const lastGrade = 2

// A cut needs so many twentieths of its shards. It has at least so many, since fewer would too often fall to the faulty by chance.
type cut struct{ twentieths, leastShards int }

var (
	// cuts are a small network's grades.
	cuts = [lastGrade + 1]cut{{16, minShards}, {13, 2 * minShards}, {10, 4 * minShards}}
	// teamTwentieths are a large one's. Its last grade has no teams, in which a shard has two chances to meet a faulty replica.
	teamTwentieths = [lastGrade]int{19, 15}
)

func (c cut) stripe(shards int) waves.Stripe {
	return waves.Stripe{Shards: shards, Needed: max(shards*c.twentieths/20, (shards+1)/2)}
}

// teamStripe gives the shards for a grade. Most replicas are left to be helpers.
func (c *Config) teamStripe(size, grade int) waves.Stripe {
	twentieths := teamTwentieths[grade]
	needed := min(max(size/teamShardBytes, leastTeamData), c.Shape.Size()/4, waves.MaxShards*twentieths/20)
	return waves.Stripe{Shards: max(needed*20/twentieths, needed+1), Needed: needed}
}

// sureStripe can spare as many shards as f faulty candidates get, in all but about one draw in 500.
func sureStripe(shards, candidates, voters int) waves.Stripe {
	drawn, all := float64(shards), float64(candidates)
	faulty := float64(chain.Faults(voters)) / all
	deviation := math.Sqrt(drawn * faulty * (1 - faulty) * (all - drawn) / (all - 1))
	// The half keeps rounding from costing a shard where all candidates are drawn.
	spare := int(drawn*faulty + max(3*deviation, 0.5))
	return waves.Stripe{Shards: shards, Needed: max(shards-spare, (shards+1)/2)}
}

// gradeOf is for a large network's stripes.
func (c *Config) gradeOf(w *waves.Wave) int {
	switch lean := c.teamStripe(w.BulkSize, 0); {
	case w.Teams.Helpers == 0:
		return lastGrade
	case w.Stripe.Shards-w.Stripe.Needed > lean.Shards-lean.Needed:
		return 1
	}
	return 0
}

// A margin is the grade that the root's stripes have reached. It tries the one below from easesAt on, unless
// that has lately failed. A stall before trialEnds is such a failure.
type margin struct {
	grade              int
	easesAt, trialEnds time.Duration
	failed             topology.Backoff
}

// grade is that of the next stripe.
func (s *striper) grade() int {
	if s.Teams && s.health.stalls > 1 {
		return lastGrade // What has stalled twice must get through.
	}
	return s.margin.grade
}

// upgrade gives stripes the next grade for a while, and reports false if they have the last already.
func (s *striper) upgrade() bool {
	m, h, now := &s.margin, s.health, s.health.host.Now()
	if m.grade == lastGrade {
		return false
	}
	m.grade++
	// Each failed trial costs seconds, and so makes the wait for the next four times as long.
	onTrial := now < m.trialEnds
	if onTrial {
		h.backOff(&m.failed)
	}
	if s.Teams && m.grade == lastGrade {
		h.backOffSlow(&m.failed)
	} else if onTrial {
		h.backOff(&m.failed)
	}
	m.easesAt, m.trialEnds = now+2*firstBackoff*s.Silence, 0
	return true
}

// ease goes down one grade at a time, so that relays which are still faulty cost only one stall.
func (s *striper) ease() {
	switch m, now := &s.margin, s.health.host.Now(); {
	case !s.stripes():
		m.easesAt = max(m.easesAt, now+firstBackoff*s.Silence) // It outlasts the plain tree's turn.
	case m.grade > 0 && now >= max(m.easesAt, m.trialEnds) && !m.failed.Holds(now):
		m.grade, m.trialEnds = m.grade-1, now+firstSlowBackoff*s.Silence
	}
}

// stalledAmongFew gives up stripes before the tree.
func (s *striper) stalledAmongFew(p *passage) (toStar bool) {
	h := s.health
	if p.striped && (!s.upgrade() || h.stalls > 1) {
		h.backOff(&h.plain)
	}
	return h.stalls > 1 && !p.striped
}

// stalledAmongMany gives them up last. The plain tree has a fraction of the rate that the most parity
// has, and one window of plain waves in a star would fill the root's link for longer than the view lasts.
func (s *striper) stalledAmongMany(p *passage) (toStar bool) {
	const mostStalls = 3
	h := s.health
	// What is sent again is timed by its last wave, which may be a small one above the stripes that fail.
	striped := p.striped || h.stalls > 1 && h.restriped
	if s.order, h.restriped = nil, false; h.leftStar() {
		h.backOff(&h.star) // Its stripes did well, and each try of the tree costs seconds.
		return true
	}
	if striped {
		if s.upgrade(); h.stalls > mostStalls {
			h.backOff(&h.plain)
		}
	}
	return h.stalls > 1
}
