// Package measure predicts throughput and latency on the paper's networks, by
// running the production code over a model of links, processors and disks.
package measure

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/regions"
)

// The paper's workload: operations are opaque, start at the leader, and a block holds 400.
const (
	PaperOpBytes  = 32
	PaperBlockOps = 400
)

// starBlockOps is that of the authors' own runs. It spreads a star's certificates over more operations.
const starBlockOps = 1000

// A Network has one rate for every uplink and downlink.
type Network struct {
	// RoundTrip is that between any two nodes, or the longest if Regions is set.
	RoundTrip     time.Duration
	BitsPerSecond int64
	// Loss is the share of packets that are lost, beside those that find a queue full.
	Loss float64
	// Regions puts the nodes in those of the world, in turn.
	Regions bool
}

// Between is the round trip of two nodes.
func (n Network) Between(a, b int) time.Duration {
	if !n.Regions {
		return n.RoundTrip
	}
	return regionTrips[a%len(regionTrips)][b%len(regionTrips)]
}

var regionTrips = func() (trips [][]time.Duration) {
	for _, a := range regions.Names {
		var row []time.Duration
		for _, b := range regions.Names {
			row = append(row, regions.RoundTrip(a, b))
		}
		trips = append(trips, row)
	}
	return trips
}()

// Networks holds the paper's three.
var Networks = map[string]Network{
	"large-scale": {RoundTrip: 200 * time.Millisecond, BitsPerSecond: 25e6},
	"regional":    {RoundTrip: 100 * time.Millisecond, BitsPerSecond: 100e6},
	"national":    {RoundTrip: 20 * time.Millisecond, BitsPerSecond: 100e6},
}

// A System is a configuration of the one implementation.
type System struct {
	Striping, Shortcuts, Star, Secp bool
	// Stretch and BlockOps tune themselves if they are 0.
	Stretch, BlockOps int
}

// Systems holds the product's defaults, and the paper's four, which take no shortcut.
// The stars keep the automatic stretch, so that only the root's link holds them back.
//
// A plain tree can reach a full link ÷ fanout, and a star a full link ÷ (N − 1). The authors' systems have the same
// bounds, which is why their figures are close. kauri-serial is slower than the paper's variant without stretch,
// which still keeps four instances in flight. Striping falls short of a full link because headers, acknowledgements,
// parity and the shards' proofs take about a seventh of it, and rounds take 5% of the root's at 400 replicas.
var Systems = map[string]System{
	"kauri":         {Striping: true, Shortcuts: true},
	"kauri-tree":    {},
	"kauri-serial":  {Stretch: 1, BlockOps: PaperBlockOps},
	"hotstuff-bls":  {Star: true, BlockOps: starBlockOps},
	"hotstuff-secp": {Star: true, Secp: true, BlockOps: starBlockOps},
}

// Lookup finds a system or a network by name.
func Lookup[T any](kind string, known map[string]T, name string) (T, error) {
	value, ok := known[name]
	if !ok {
		return value, fmt.Errorf("there is no %s %q; choose one of %s", kind, name, strings.Join(slices.Sorted(maps.Keys(known)), ", "))
	}
	return value, nil
}

// An Experiment is one run.
type Experiment struct {
	System
	Network
	Replicas, Fanout, Phases int
	// Everywhere has operations arrive evenly at all replicas, and not at the leader.
	Everywhere bool
	// OpBytes is the size of an operation, or 0 for the paper's.
	OpBytes int
	// Reads is the linearizable reads a second at each replica.
	Reads float64
	// OfferedOps is the operations a second that arrive. At 0 the leader always has more.
	OfferedOps float64
	// For is the least time to measure for. At 0 it ends once the rate is steady, which is usually within a term.
	// Such a run leaves out the handovers of a full network, each of which costs a large one about 3 s of commits.
	For time.Duration
	// Timeout is the replicas' setting, or 0 for one that suits the links.
	Timeout time.Duration

	// After the steady state has been measured, the next CrashLeaders leaders and
	// CrashRandom others crash at once, and every link slows by SlowDown.
	CrashLeaders, CrashRandom int
	SlowDown                  int64

	Seed uint64
}

// OpsPerSecond is the rate of a link that carries nothing but operations.
func (e Experiment) OpsPerSecond() float64 {
	return float64(e.BitsPerSecond) / 8 / float64(cmp.Or(e.OpBytes, PaperOpBytes))
}

// executes is false in the paper's setting, whose operations are not writes.
func (e Experiment) executes() bool { return e.Everywhere || e.OpBytes != PaperOpBytes }

const (
	maxLoss  = 0.05
	maxReads = 100
)

// maxReplicas keeps a run within minutes and a few gigabytes.
const maxReplicas = 1000

// maxStretch is the most that a replica accepts.
const maxStretch = 64

// Check fills in the defaults, and says what is wrong with the rest.
func (e *Experiment) Check() error {
	e.Phases, e.OpBytes = cmp.Or(e.Phases, 2), cmp.Or(e.OpBytes, PaperOpBytes)
	if e.Regions {
		e.RoundTrip = slices.Max(slices.Concat(regionTrips...))
	}
	crashes := e.CrashLeaders + e.CrashRandom
	switch {
	case e.Replicas < 2 || e.Replicas > maxReplicas:
		return fmt.Errorf("%d replicas is not from 2 to %d", e.Replicas, maxReplicas)
	case e.Fanout != 0 && (e.Fanout < 2 || e.Star):
		return fmt.Errorf("a fanout of %d does not fit: it is at least 2, and a star takes none", e.Fanout)
	case e.Phases != 2 && e.Phases != 3:
		return fmt.Errorf("phases is %d; it must be 2 or 3", e.Phases)
	case e.Stretch < 0 || e.Stretch > maxStretch:
		return fmt.Errorf("a stretch of %d is not from 1 to %d", e.Stretch, maxStretch)
	case e.SlowDown < 0 || e.SlowDown > 100:
		return fmt.Errorf("a slow-down of %d is not from 1 to 100", e.SlowDown)
	case e.For < 0 || e.For > time.Hour:
		return fmt.Errorf("a measurement of %s is not from 0 to an hour", e.For)
	case e.OpBytes < labelBytes || e.OpBytes > chain.MaxEntryBytes:
		return fmt.Errorf("an operation of %d bytes is not from %d to %d", e.OpBytes, labelBytes, chain.MaxEntryBytes)
	case !(e.Loss >= 0 && e.Loss <= maxLoss):
		return fmt.Errorf("a loss of %g is not a share from 0 to %g", e.Loss, maxLoss)
	case !(e.Reads == 0 || e.Reads >= 0.001 && e.Reads <= maxReads):
		return fmt.Errorf("%g reads a second is not from 0.001 to %d", e.Reads, maxReads)
	case e.BlockOps < 0 || e.BlockOps > chain.MaxBlockBytes/e.OpBytes:
		return fmt.Errorf("a block of %d operations is not from 1 to %d", e.BlockOps, chain.MaxBlockBytes/e.OpBytes)
	case e.CrashLeaders < 0 || e.CrashRandom < 0 || crashes > chain.Faults(e.Replicas):
		return fmt.Errorf("%d replicas tolerate from 0 to %d crashes, not %d", e.Replicas, chain.Faults(e.Replicas), crashes)
	case e.RoundTrip <= 0 || e.RoundTrip > 2*time.Second || e.BitsPerSecond < 1e5 || e.BitsPerSecond > 1e9:
		return fmt.Errorf("a round trip of %s at %d bit/s is not up to 2s, at 0.1 to 1,000 Mbit/s", e.RoundTrip, e.BitsPerSecond)
	case math.IsNaN(e.OfferedOps) || e.OfferedOps != 0 && e.OfferedOps < 1 || e.OfferedOps > e.OpsPerSecond():
		return fmt.Errorf("a load of %g operations a second is not from 1 to the link's %.0f", e.OfferedOps, e.OpsPerSecond())
	}
	if e.Star {
		// A timeout longer than the root takes over a round keeps heartbeats off its link.
		// With lists of signatures it must also outlast the root's queue, or replicas ask it for certificates.
		round := e.BlockOps * e.OpBytes
		if e.Fanout = e.Replicas - 1; e.Secp {
			round = 4 * (round + chain.Quorum(e.Replicas)*secpSignatureSize)
		}
		e.Timeout = cmp.Or(e.Timeout, max(time.Second, time.Duration(int64(e.Fanout*round)*8*1500/e.BitsPerSecond)*time.Millisecond))
	}
	const slowLink = 8 << 20 // bits in the default timeout
	e.Timeout = cmp.Or(e.Timeout, time.Second*time.Duration(max(1, (slowLink+e.BitsPerSecond-1)/e.BitsPerSecond)))
	return nil
}

// A Result is simulated, all of it.
type Result struct {
	Simulated    bool    `json:"simulated"`
	OpsPerSecond float64 `json:"ops_per_second"`
	// A latency runs from an operation's arrival to the commit at that replica. When all
	// arrive at a leader that always has more, it runs from the cutting of its block.
	LatencyP50 float64 `json:"latency_p50_ms"`
	LatencyP99 float64 `json:"latency_p99_ms"`
	LinkShare  float64 `json:"link_share"`
	Views      uint64  `json:"views"`
	Fanout     int     `json:"fanout"`
	Depth      int     `json:"depth"`
	Stretch    int     `json:"stretch"`
	BlockOps   int     `json:"block_ops"`
	// Steady is false if the rate was still changing after the longest measurement.
	Steady          bool    `json:"steady"`
	MeasuredSeconds float64 `json:"measured_seconds"`
	// ReadsPerSecond counts those answered at each replica.
	ReadsPerSecond float64 `json:"reads_per_second,omitempty"`
	ReadLatencyP50 float64 `json:"read_latency_p50_ms,omitempty"`
	// LeavesOut is what the model does not have.
	LeavesOut string `json:"leaves_out,omitempty"`

	// RecoverySeconds runs from the fault to the start of the first second with 80%
	// of the rate before it, or of the rate after it if that is lower.
	RecoverySeconds   *float64 `json:"recovery_seconds,omitempty"`
	OpsPerSecondAfter *float64 `json:"ops_per_second_after,omitempty"`
	LatencyP50After   *float64 `json:"latency_p50_ms_after,omitempty"`
	ModeAfter         string   `json:"mode_after,omitempty"`
	// Timeline is the operations committed in each second, from FaultAt seconds before the fault.
	Timeline []int `json:"timeline,omitempty"`
	FaultAt  int   `json:"fault_at_seconds,omitempty"`
}
