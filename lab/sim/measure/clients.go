package measure

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
)

// labelBytes begin each entry: zeros, in which a ledger finds no transaction, and then a serial number and the replica.
const labelBytes = 16

// A gateway sends what arrives at once while few entries are out, and otherwise lets it gather. These are the server's figures.
const (
	smallFlights = 4
	worthSending = 16 << 10
)

// leaderBacklog is more than any pipeline holds.
const leaderBacklog = 12 << 20

// averagedSpans keeps a backlog that follows the leader's rate from following its bursts. Clients would then answer
// each burst with a larger one, which fills the leader's downlink, holds up the votes, and so causes the next.
const averagedSpans = 4

// Clients is an experiment's load, and its record of what commits. Real replicas are driven by the
// same one as simulated ones. It is not safe for concurrent use.
type Clients struct {
	experiment Experiment
	random     *rand.Rand
	// epoch is the time of day at time 0.
	epoch time.Time

	gateways []gateway
	flights  map[uint64]*flight
	serial   uint64
	turn     int
	// nextArrival is that of the next operation of a fixed load.
	nextArrival time.Duration
	// unproposed counts the operations that are out and in no block.
	unproposed int

	// proposals and blocks have an element for each block, and latencies one for each operation or batch.
	proposals, blocks, latencies commitLog
}

type gateway struct {
	// gathered holds when each operation arrived that has not been sent.
	gathered     []time.Duration
	flights, ops int
	gone         bool
}

// A flight is an entry that its gateway has yet to commit.
type flight struct {
	gateway, ops int
	// arrivals has one time for each operation, or one for all, or none if latency runs from the cutting of the block.
	arrivals          []time.Duration
	proposed, counted bool
}

// A Submission is an entry for a replica.
type Submission struct {
	Replica int
	Entry   chain.Entry
}

// NewClients takes an experiment that has passed its Check.
func NewClients(e Experiment, epoch time.Time) *Clients {
	return &Clients{experiment: e, random: rand.New(rand.NewPCG(e.Seed, 1)), epoch: epoch, gateways: make([]gateway, e.Replicas), flights: map[uint64]*flight{}}
}

// Interval is how often Due should be called.
func (c *Clients) Interval() time.Duration {
	if c.experiment.Everywhere && c.experiment.OfferedOps > 0 {
		return time.Millisecond
	}
	return 5 * time.Millisecond
}

// Due gives the entries to submit now.
func (c *Clients) Due(now time.Duration, leader int) (due []Submission) {
	e := c.experiment
	switch {
	case e.OfferedOps > 0:
		return c.arrive(now, leader)
	case e.Everywhere:
		// Busy gateways send full batches, in turn. Enough wait that the leader always has more: what it took
		// in the last few round trips, and at least a few for each gateway that may be spreading them.
		ops, span := (worthSending+e.OpBytes-1)/e.OpBytes, 5*e.RoundTrip+e.Timeout/4
		enough := max(c.proposals.since(now-averagedSpans*span).ops()/averagedSpans, 3*min(e.Replicas, 32)*ops)
		for c.unproposed < enough {
			if c.turn = (c.turn + 1) % e.Replicas; !c.gateways[c.turn].gone {
				due = append(due, c.depart(c.turn, ops, []time.Duration{now}))
			}
		}
	default:
		// They come at a few times the rate of the link, so that little is made only to be refused.
		g, most := &c.gateways[leader], 8*e.OpsPerSecond()*c.Interval().Seconds()
		for !g.gone && g.ops*e.OpBytes < leaderBacklog && float64(len(due)*c.batch()) < most {
			due = append(due, c.depart(leader, c.batch(), nil))
		}
	}
	return due
}

// batch is the most operations in an entry that starts at the leader.
func (c *Clients) batch() int {
	e := c.experiment
	if e.BlockOps > 0 {
		return min(e.BlockOps, chain.MaxEntryBytes/e.OpBytes)
	}
	return max(PaperBlockOps*PaperOpBytes/e.OpBytes, 1)
}

// arrive brings a fixed load: at even times to the leader, or else at random times and replicas.
func (c *Clients) arrive(now time.Duration, leader int) (due []Submission) {
	e := c.experiment
	for c.nextArrival <= now {
		at, gap := leader, 1.0
		if e.Everywhere {
			at, gap = c.random.IntN(e.Replicas), c.random.ExpFloat64()
		}
		if g := &c.gateways[at]; !g.gone && g.ops*e.OpBytes < leaderBacklog {
			g.gathered = append(g.gathered, c.nextArrival)
			if e.Everywhere && len(g.gathered)*e.OpBytes >= worthSending || !e.Everywhere && len(g.gathered) == c.batch() {
				due = append(due, c.sendGathered(at))
			}
		}
		c.nextArrival += time.Duration(gap / e.OfferedOps * float64(time.Second))
	}
	for at := range c.gateways {
		if g := &c.gateways[at]; len(g.gathered) > 0 && !g.gone && (g.flights < smallFlights || !e.Everywhere) {
			due = append(due, c.sendGathered(at))
		}
	}
	return due
}

func (c *Clients) sendGathered(at int) Submission {
	arrivals := c.gateways[at].gathered
	c.gateways[at].gathered = nil
	return c.depart(at, len(arrivals), arrivals)
}

func (c *Clients) depart(at, ops int, arrivals []time.Duration) Submission {
	c.serial++
	label, entry := c.serial<<16|uint64(at), make([]byte, ops*c.experiment.OpBytes)
	binary.BigEndian.PutUint64(entry[labelBytes-8:], label)
	c.flights[label] = &flight{gateway: at, ops: ops, arrivals: arrivals}
	c.gateways[at].flights++
	c.gateways[at].ops += ops
	c.unproposed += ops
	return Submission{at, chain.NewEntry(entry)}
}

func labelOf(e chain.Entry) uint64 { return binary.BigEndian.Uint64(e.Bytes[labelBytes-8:]) }

// Refused forgets an entry that its replica would not take.
func (c *Clients) Refused(s Submission) { c.land(labelOf(s.Entry)) }

func (c *Clients) land(label uint64) {
	f := c.flights[label]
	c.markProposed(f)
	c.gateways[f.gateway].flights--
	c.gateways[f.gateway].ops -= f.ops
	delete(c.flights, label)
}

func (c *Clients) markProposed(f *flight) (ops int) {
	if f == nil || f.proposed {
		return 0
	}
	f.proposed, c.unproposed = true, c.unproposed-f.ops
	return f.ops
}

// crashed sends nothing more to a replica, and waits for nothing from it.
func (c *Clients) crashed(replica int) {
	c.gateways[replica].gone = true
	for _, f := range c.flights {
		if f.gateway == replica {
			c.markProposed(f)
		}
	}
}

// Proposed hears of a block that some replica votes for.
func (c *Clients) Proposed(now time.Duration, b *chain.Block) {
	ops := 0
	for _, entry := range b.Entries {
		ops += c.markProposed(c.flights[labelOf(entry)])
	}
	if ops > 0 {
		c.proposals = append(c.proposals, commit{at: now, ops: ops})
	}
}

// Committed hears of each commit at each replica. An operation counts once, when any replica first commits it.
func (c *Clients) Committed(now time.Duration, replica int, b *chain.Block) {
	first, ops := b.Height > uint64(len(c.blocks)), 0
	for _, entry := range b.Entries {
		label := labelOf(entry)
		own := int(uint16(label)) == replica
		if !own && !first {
			continue
		}
		f := c.flights[label]
		if f != nil && !f.counted {
			f.counted, ops = true, ops+f.ops
		}
		if f == nil || !own {
			continue
		}
		if f.arrivals == nil {
			f.arrivals = []time.Duration{time.UnixMicro(b.Time).Sub(c.epoch)}
		}
		for _, arrival := range f.arrivals {
			c.latencies = append(c.latencies, commit{now, now - arrival, f.ops / len(f.arrivals)})
		}
		c.land(label)
	}
	if first {
		c.blocks = append(c.blocks, commit{at: now, ops: ops})
	}
}

// Measure gives the rate and latency since a time.
func (c *Clients) Measure(start time.Duration) (Result, error) {
	blocks, latencies := c.blocks.since(start), c.latencies.since(start)
	if blocks.span() == 0 {
		return Result{}, fmt.Errorf("%d blocks committed in the measured time, too few for a rate: give it longer", len(blocks))
	}
	return Result{
		OpsPerSecond: blocks.rate(), LinkShare: blocks.rate() / c.experiment.OpsPerSecond(), BlockOps: blocks.blockOps(),
		LatencyP50: latencies.latency(0.5), LatencyP99: latencies.latency(0.99),
		Steady: c.steadySince(start), MeasuredSeconds: blocks.span().Seconds(),
	}, nil
}

// steadySince reports whether the two halves of the time agree. Where operations arrive at random, chance may part them too.
func (c *Clients) steadySince(start time.Duration) bool {
	blocks := c.blocks.since(start)
	early, late := blocks.until(blocks[len(blocks)/2].at), blocks.since(blocks[len(blocks)/2].at-1)
	if early.span() == 0 || late.span() == 0 {
		return false
	}
	tolerance := 0.025
	if c.experiment.OfferedOps > 0 {
		tolerance += 3 / math.Sqrt(float64(blocks.ops()))
	}
	return math.Abs(early.rate()-late.rate()) <= tolerance*blocks.rate()
}
