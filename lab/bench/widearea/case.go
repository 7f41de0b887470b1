// Package widearea measures real replica processes, of Kauri or CometBFT, on emulated wide-area links.
package widearea

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/kauri-ledger/kauri/lab/regions"
	"github.com/kauri-ledger/kauri/lab/wan"
)

// Nobody stands where a Case may name a replica, and does not.
const Nobody = -1

const (
	maxReplicas = 64
	maxMbps     = 10_000
	pairBytes   = 250
)

// A Case is a network, a load, and what befalls them.
type Case struct {
	Name     string
	Replicas int
	// Regions and Mbps are dealt to the replicas in turn. A RoundTrip other than 0 replaces Regions.
	Regions   []string
	RoundTrip time.Duration
	Mbps      []float64
	Loss      float64
	Queue     time.Duration
	MTU       int

	// Clients spread over the replicas, and a lone one visits each in turn, unless Gateway takes them all.
	Clients, Batch   int
	Gateway          int
	Warmup, Duration time.Duration
	// Payments has them send signed payments under the money rule, in place of puts.
	Payments bool

	// When At of the measured time has passed, the link of replica Halve halves,
	// and Cut, which is a region, a replica or empty, is cut off.
	At    time.Duration
	Halve int
	Cut   string

	// A TCP flow shares the uplink of replica Flow or, if FlowInbound, its downlink.
	Flow          int
	FlowInbound   bool
	FlowAlgorithm string

	// CometBlockBytes must be small enough for a block to cross the links before its round ends.
	CometBlockBytes int
}

// Cases gives the named cases. The others are variations of the first.
func Cases() []Case {
	clean := Case{
		Name: "clean", Replicas: 7, Regions: regions.Names, Mbps: []float64{25}, Queue: 100 * time.Millisecond, MTU: 1500,
		Clients: 256, Batch: 50, Warmup: 20 * time.Second, Duration: 25 * time.Second, At: 5 * time.Second,
		Gateway: Nobody, Halve: Nobody, Flow: Nobody, CometBlockBytes: 2 << 20,
	}
	rareLoss, loss, thin, lone := clean, clean, clean, clean
	rareLoss.Name, rareLoss.Loss = "loss-0.1", 0.001
	loss.Name, loss.Loss = "loss-1", 0.01
	thin.Name, thin.Mbps, thin.CometBlockBytes = "thin", []float64{25, 25, 25, 2, 25, 25, 25}, 1<<20
	lone.Name, lone.Clients, lone.Batch, lone.Duration = "lone-7", 1, 1, 15*time.Second
	four := lone
	four.Name, four.Replicas, four.RoundTrip = "lone-4", 4, 100*time.Millisecond
	payments := clean
	payments.Name, payments.Payments, payments.Mbps = "payments", true, []float64{5}
	return []Case{clean, rareLoss, loss, thin, lone, four, payments}
}

// Check names what is wrong with a case by the flag that sets it.
func (c Case) Check() error {
	strange := func(replica int) bool { return replica < Nobody || replica >= c.Replicas }
	switch {
	case c.Replicas < 1 || c.Replicas > maxReplicas:
		return fmt.Errorf("--replicas is from 1 to %d", maxReplicas)
	case len(c.Regions) == 0 || slices.ContainsFunc(c.Regions, func(r string) bool { return !slices.Contains(regions.Names, r) }):
		return fmt.Errorf("--regions are among %s", strings.Join(regions.Names, ", "))
	case len(c.Mbps) == 0 || slices.ContainsFunc(c.Mbps, func(r float64) bool { return !(r >= 0.01 && r <= maxMbps) }):
		return fmt.Errorf("--mbps is from 0.01 to %d", maxMbps)
	case c.RoundTrip < 0 || c.RoundTrip > 5*time.Second || c.Queue < time.Millisecond || c.Queue > 5*time.Second:
		return errors.New("--rtt is at most 5s, and --queue from 1ms to 5s")
	case !(c.Loss >= 0 && c.Loss < 1):
		return errors.New("--loss is a share, from 0 to below 1: 0.01 loses one packet in 100")
	case c.MTU < 576 || c.MTU > 9000:
		return errors.New("--mtu is from 576 to 9000")
	case c.Clients < 1 || c.Clients > 4096 || c.Batch < 1 || c.Batch > 1000:
		return errors.New("--clients is from 1 to 4096, and --batch from 1 to 1000")
	case c.Warmup < 0 || c.Duration < sampleEvery || c.Warmup > time.Hour || c.Duration > time.Hour || c.Warmup%sampleEvery != 0 || c.Duration%sampleEvery != 0:
		return errors.New("--warmup and --duration are whole seconds, up to 1h, and --duration at least 1s")
	case strange(c.Gateway) || strange(c.Halve) || strange(c.Flow):
		return fmt.Errorf("--gateway, --halve and --tcp-flow name a replica, from 0 to %d", c.Replicas-1)
	case c.Cut != "" && len(c.cutOff()) == 0:
		return fmt.Errorf("--cut names a replica, or a region that has one, not %q", c.Cut)
	case c.disturbed() && (c.At < 0 || c.At >= c.Duration || c.At%sampleEvery != 0):
		return errors.New("--at is whole seconds, and less than --duration")
	case c.Flow == Nobody && (c.FlowInbound || c.FlowAlgorithm != ""):
		return errors.New("--tcp-inbound and --tcp-algorithm need --tcp-flow")
	case c.CometBlockBytes < 64<<10 || c.CometBlockBytes > 100<<20:
		return errors.New("--cometbft-block-bytes is from 64 KiB to 100 MiB")
	}
	return nil
}

func (c Case) disturbed() bool { return c.Halve != Nobody || c.Cut != "" }

func (c Case) mbps(replica int) float64 { return c.Mbps[replica%len(c.Mbps)] }

func (c Case) region(replica int) string {
	if c.RoundTrip > 0 {
		return ""
	}
	return c.Regions[replica%len(c.Regions)]
}

func (c Case) cutOff() (replicas []int) {
	for i := range c.Replicas {
		if c.Cut != "" && (c.Cut == c.region(i) || c.Cut == strconv.Itoa(i)) {
			replicas = append(replicas, i)
		}
	}
	return replicas
}

// plan has a host for each replica. One more is the far end of the TCP flow: it lies
// beside the next replica, on a link so fast that only the shared one limits the flow.
func (c Case) plan() wan.Plan {
	plan := wan.Plan{Loss: c.Loss, Queue: c.Queue, MTU: c.MTU}
	var places []string
	for i := range c.Replicas {
		plan.Mbps, places = append(plan.Mbps, c.mbps(i)), append(places, c.region(i))
	}
	if c.Flow != Nobody {
		plan.Mbps, places = append(plan.Mbps, maxMbps), append(places, c.region((c.Flow+1)%c.Replicas))
	}
	plan.RoundTrip = func(a, b int) time.Duration {
		if c.RoundTrip > 0 {
			return c.RoundTrip
		}
		return regions.RoundTrip(places[a], places[b])
	}
	return plan
}
