package faults

import (
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/lab/sim"
)

const (
	// resumeBound is how soon a network of correct replicas must answer once it has healed.
	resumeBound = 5 * time.Second
	// perFaultBound is what each Byzantine replica may add: a term as a censoring leader, or as a stalling one with the timers fully grown.
	perFaultBound = 90 * time.Second
	// largeEvery is how seldom a seed has a large network, which takes as long as dozens of the others.
	largeEvery = 50
)

// A story is one seed's cluster and what is done to it.
type story struct {
	*cluster
	// calm means that the network is healthy and nothing crashes.
	calm bool
	// large means that some writes are big enough to be striped.
	large bool
	// spare is how many more replicas may become faulty, and byzantine how many are.
	spare, byzantine int
	// changes holds the membership changes that are still to be sent.
	changes []string
	// upgrading means that the admins raise the protocol at some moment.
	upgrading bool
	over      bool
}

// Run plays the story of a seed, and gives the kinds of thing that happened in it.
// If log is not nil, it tells the story there.
func Run(seed uint64, log io.Writer) (seen map[string]int, err error) {
	s := newStory(seed, log)
	s.start(s.replicas...)
	s.checks.steady = s.calm
	s.After(0, s.use)
	if s.voters >= leastLarge {
		s.readEverywhere(700*time.Millisecond, func() bool { return s.over })
	}
	if !s.calm {
		s.After(s.Between(0, time.Second), s.disturb)
	}
	length := s.Between(time.Second, 5*time.Second)
	if s.regions && s.chance(0.5) {
		length += 8 * time.Second // The lead moves only in a view that has lasted.
	}
	if s.upgrading {
		s.After(s.Between(0, length), s.pressUpgrade)
	}
	s.Run(length)
	s.settle()
	return s.seen, s.Err
}

func newStory(seed uint64, log io.Writer) *story {
	random := rand.New(rand.NewPCG(seed, 1))
	oneOf := func(choices ...int) int { return choices[random.IntN(len(choices))] }
	config := setup{
		seed: seed, log: log, voters: oneOf(4, 4, 4, 4, 4, 5, 6, 7, 7, 7, 7, 7, 8+random.IntN(6), 8+random.IntN(6), 10, 4+random.IntN(28)),
		fanout: oneOf(0, 0, 0, 2, 4), phases: oneOf(2, 2, 3), closed: random.IntN(16) == 0,
		delay: time.Duration(oneOf(1, 1, 10, 50)) * time.Millisecond,
	}
	if seed%largeEvery == 0 {
		config.voters, config.fanout, config.delay = leastLarge+random.IntN(4), 0, max(config.delay, 20*time.Millisecond)
	}
	s := &story{calm: random.IntN(4) == 0, large: config.fanout == 4 || random.IntN(8) == 0, spare: chain.Faults(config.voters)}
	if !s.calm && random.IntN(5) == 0 {
		// An observer is promoted and then a founder removed, so no epoch tolerates fewer faults.
		config.observers = 1
		s.changes = []string{
			fmt.Sprintf(`{"op":"update_member","id":%d,"member":{"role":"validator"}}`, config.voters),
			`{"op":"remove_member","id":999}`,
		}
	}
	faulty := random.Perm(config.voters)[:oneOf(0, 1, s.spare, s.spare)]
	if first := config.shape().Root(1); len(faulty) > 0 && !slices.Contains(faulty, first) && random.IntN(3) > 0 {
		faulty[0] = first
	}
	s.byzantine, s.spare = len(faulty), s.spare-len(faulty)
	if random.IntN(5) == 0 {
		for _, id := range faulty {
			config.twins = append(config.twins, chain.ID(id))
		}
		faulty = nil
	}
	config.protocol = protocol.First + protocol.Version(random.IntN(int(protocol.Newest)))
	s.upgrading = config.protocol != protocol.Newest && random.IntN(3) > 0
	// A small network with no shortcuts is a cheap way to try the tree across distance.
	config.noShortcuts = config.voters < leastLarge && random.IntN(4) == 0
	if !config.noShortcuts {
		s.large = s.large || random.IntN(2) == 0
		// Among regions a correct leader may hand over, so those seeds are never calm.
		config.regions = !s.calm && random.IntN(4) == 0
	}
	s.cluster = newCluster(config)
	s.seen[fmt.Sprint("founded at protocol ", config.protocol)]++
	s.seen[fmt.Sprint("N = ", config.voters)]++
	if len(config.twins) > 0 {
		s.seen["twins"]++
	}
	if s.large && !config.noShortcuts && len(config.twins) == 0 && random.IntN(3) == 0 {
		s.network.rates = slices.Repeat([]int{2 << 20}, len(s.replicas))
		// A tree of fanout 2 is never striped. Equal shares would leave it two links' worth of an uplink that is otherwise idle.
		s.network.pooled = config.fanout == 2
	}
	s.corrupt(faulty)
	s.note("protocol %d, shortcuts %t, %d voters, fanout %d, %d phases, delay %s, calm %t, closed %t", s.protocol, !s.noShortcuts, s.voters, s.shape().Fanout(), s.phases, s.delay, s.calm, s.closed)
	for _, r := range s.replicas {
		if !r.correct() {
			s.note("%d is Byzantine: %q", r.ID, r.behaviours)
		}
	}
	return s
}

// corrupt gives the faulty replicas their behaviours, often the same ones, as colluders would choose.
func (s *story) corrupt(faulty []int) {
	var names []string
	for _, id := range faulty {
		if names == nil || s.chance(0.4) {
			names = nil
			for range 1 + s.Rand.IntN(2) {
				names = append(names, pick(s.cluster, behaviours).name)
			}
			if s.voters >= leastLarge {
				names = append(names[:s.Rand.IntN(2)], pick(s.cluster, largeBehaviours).name)
			}
			if s.closed {
				names = append(names, "steal")
			}
		}
		for _, name := range names {
			s.replicas[id].turn(name)
		}
	}
}

// use writes, retries and reads at random replicas, faulty ones too.
func (s *story) use() {
	if s.over {
		return
	}
	s.After(pick(s.cluster, []time.Duration{0, s.delay, 100 * time.Millisecond, 700 * time.Millisecond}), s.use)
	switch at, choice := pick(s.cluster, s.replicas), s.Rand.IntN(10); {
	case choice < 2:
		s.read(at)
	case choice < 4 && len(s.client.writes) > 0:
		s.send(pick(s.cluster, s.client.writes), at)
	case choice < 6 && len(s.changes) > 0:
		s.changeMembers(at)
	case choice < 6 && s.large:
		s.write(at, 20_000)
	default:
		s.write(at, 0)
	}
}

func (s *story) changeMembers(at *replica) {
	if v := s.checks.validators; v != nil && len(v.Voters) > s.voters {
		s.administer(at, fmt.Sprintf(`{"op":"remove_member","id":%d}`, s.Rand.IntN(s.voters)))
		s.changes = nil
		return
	}
	s.administer(at, pick(s.cluster, s.changes))
}

// pressUpgrade sends the upgrade to random replicas, faulty ones too, until it commits.
func (s *story) pressUpgrade() {
	if v := s.checks.validators; !s.over && (v == nil || v.Protocol == s.protocol) {
		s.upgrade(pick(s.cluster, s.replicas))
		s.After(pick(s.cluster, []time.Duration{s.delay, 300 * time.Millisecond, time.Second}), s.pressUpgrade)
	}
}

// disturb is the bad weather.
func (s *story) disturb() {
	if s.over {
		return
	}
	s.After(pick(s.cluster, []time.Duration{3 * s.delay, 300 * time.Millisecond, time.Second, 2 * time.Second}), s.disturb)
	victim := pick(s.cluster, s.replicas)
	if leader := s.leader(); leader != nil && s.chance(0.4) {
		victim = leader
	}
	switch choice := s.Rand.IntN(16); {
	case choice < 3:
		s.interrupt(victim)
	case choice < 4:
		s.seen["power cut"]++
		for _, r := range s.replicas {
			s.interrupt(r)
		}
	case choice < 8 || len(s.twins) > 0 && choice < 13:
		s.split(victim)
	case choice < 10:
		s.network.loss, s.network.lag = s.Rand.Float64()/3, s.Between(0, 2*time.Second)
		s.note("loss %.2f, lag %s", s.network.loss, s.network.lag)
	case choice < 11 && victim.correct():
		victim.Skew = s.Between(-maxSkew, maxSkew)
	case choice < 12 && victim.Up():
		s.note("%d has a full disk", victim.ID)
		s.seen["full disk"]++
		victim.Replica.SetDiskFull(true)
	case choice < 13 && s.spare > 0 && victim.correct():
		s.spare--
		s.spoilDisk(victim)
	case choice < 14 && victim.Up():
		victim.Replica.Resign()
	default:
		s.note("the network heals")
		s.network.heal()
	}
}

// spoilDisk wipes a replica now, or rolls it back to now a little later.
func (s *story) spoilDisk(victim *replica) {
	if s.chance(0.4) {
		victim.wipe()
		return
	}
	image := victim.image()
	s.After(pick(s.cluster, []time.Duration{5 * s.delay, 300 * time.Millisecond, time.Second}), func() {
		if !s.over {
			victim.rollBack(image, s.chance(0.3))
			s.interrupt(victim)
		}
	})
}

func (c *cluster) leader() *replica {
	if running := c.running(); len(running) > 0 {
		return c.replicas[pick(c, running).Replica.Status().Leader]
	}
	return nil
}

func (s *story) interrupt(r *replica) {
	r.crash()
	s.After(pick(s.cluster, []time.Duration{s.delay, 500 * time.Millisecond, 3 * time.Second}), func() { s.start(r) })
}

// split cuts the network in two, with twins apart, or cuts off one replica; sometimes one way only.
func (s *story) split(victim *replica) {
	side := make([]bool, len(s.replicas))
	if side[victim.Index] = true; len(s.twins) > 0 || s.chance(0.6) {
		for i, r := range s.replicas {
			if side[i] = s.chance(0.5); i != int(r.ID) {
				side[i] = !side[r.ID]
			}
		}
	}
	oneWay, from := s.chance(0.3), s.chance(0.5)
	s.note("partition %v, one way %t from %t", side, oneWay, from)
	s.seen["partition"]++
	s.network.partition(func(a, b *sim.Node) bool {
		return side[a.Index] != side[b.Index] && (!oneWay || side[a.Index] == from)
	})
}

// settle ends the bad weather, but not the Byzantine replicas' work, and checks that the ledger gets on.
func (s *story) settle() {
	s.over = true
	s.note("all is mended")
	s.network.heal()
	s.start(s.replicas...)
	for _, r := range s.replicas {
		if r.Up() {
			r.Replica.SetDiskFull(false)
		}
	}
	for range 2 {
		s.write(pick(s.cluster, s.members()), 0)
		s.read(pick(s.cluster, s.members()))
	}
	bound := resumeBound + time.Duration(s.byzantine)*perFaultBound
	if s.regions {
		bound += 2 * resumeBound // Timers follow the round trip, which is up to three times the longest elsewhere.
	}
	// A new epoch starts the order of leaders again, so the faulty may have another turn in it.
	for known := s.checks.validators; s.byzantine > 0; known = s.checks.validators {
		s.await("an answer to every request, or a new epoch,", bound, func() bool { return s.answered() || s.checks.validators != known })
		if s.checks.validators == known {
			break
		}
	}
	s.awaitAnswers(bound)
	s.converge(bound)
	if s.byzantine == 0 {
		s.expectIdle()
	}
}
