package measure

import (
	"math"
	"reflect"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/sim"
)

// These run in virtual time, so they give the same figures on any machine.
func simulate(t *testing.T, system string, change func(*Experiment)) Result {
	t.Helper()
	if testing.Short() {
		t.Skip("it is one goroutine, so the race detector has nothing to find")
	}
	e := Experiment{System: Systems[system], Network: Networks["large-scale"], Replicas: 100, Seed: 1}
	if change != nil {
		change(&e)
	}
	result, err := Run(t.Context(), e)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func within(t *testing.T, what string, got, low, high float64) {
	t.Helper()
	if got < low || got > high {
		t.Errorf("%s is %.4g, not from %.4g to %.4g", what, got, low, high)
	}
}

func TestEachSystemComesNearItsOwnLimit(t *testing.T) {
	within(t, "a tree's share", simulate(t, "kauri-tree", nil).LinkShare, 0.9/10, 1.0/10)
	bls := simulate(t, "hotstuff-bls", func(e *Experiment) { e.Replicas = 31 }).LinkShare
	within(t, "a star's share", bls, 0.85/30, 1.0/30)
	within(t, "its share with lists of signatures", simulate(t, "hotstuff-secp", func(e *Experiment) { e.Replicas = 31 }).LinkShare, 0.75/30, bls*0.99)
	// One round at a time takes two round trips, and a block over each of two links to some children.
	within(t, "the serial rate", simulate(t, "kauri-serial", nil).OpsPerSecond, 400/(0.4+2*0.045+0.02), 400/(0.4+0.045))
}

func TestStripingUsesMostOfTheLinkThroughTenCrashes(t *testing.T) {
	r := simulate(t, "kauri", func(e *Experiment) { e.Replicas, e.CrashRandom = 49, 10 })
	within(t, "the share", r.LinkShare, 0.7, 0.87)
	within(t, "the latency", r.LatencyP50, 800, 3000)
	within(t, "the rate after", *r.OpsPerSecondAfter, r.OpsPerSecond/2, r.OpsPerSecond*1.1)
}

func TestTheAutomaticStretchMatchesTheBestFixedOneAndFollowsTheLink(t *testing.T) {
	best := simulate(t, "kauri-tree", func(e *Experiment) { e.Stretch, e.BlockOps = 12, PaperBlockOps })
	auto := simulate(t, "kauri-tree", func(e *Experiment) { e.SlowDown = 2 })
	within(t, "the rate", auto.OpsPerSecond/best.OpsPerSecond, 0.95, 1.05)
	within(t, "the latency", auto.LatencyP50/best.LatencyP50, 0.8, 1.5)
	within(t, "the rate on half a link", *auto.OpsPerSecondAfter/best.OpsPerSecond, 0.475, 0.52)
	within(t, "the latency on half a link", *auto.LatencyP50After/best.LatencyP50, 0.8, 1.5)
}

// The least block takes a second to leave the root, and every queue is long.
func TestSlowLinksAreKeptFullAndGetNoMoreParity(t *testing.T) {
	within(t, "a tree's share", simulate(t, "kauri-tree", func(e *Experiment) { e.BitsPerSecond = 1e6 }).LinkShare, 0.85/10, 1.0/10)
	within(t, "a stripe's share", simulate(t, "kauri", func(e *Experiment) { e.Replicas, e.BitsPerSecond = 34, 1e6 }).LinkShare, 0.5, 0.87)
}

func TestClientsDoNotAmplifyALeadersBursts(t *testing.T) {
	e := Experiment{Network: Networks["large-scale"], Replicas: 2}
	if realistic(&e); e.Check() != nil {
		t.Fatal(e.Check())
	}
	c, now := NewClients(e, sim.Founded), time.Duration(0)
	var waiting []chain.Entry
	// answer proposes so many entries, and gives the number that then arrive.
	answer := func(entries int) int {
		now += 100 * time.Millisecond
		entries = min(entries, len(waiting))
		c.Proposed(now, &chain.Block{Entries: waiting[:entries]})
		waiting = waiting[entries:]
		due := c.Due(now, 0)
		for _, s := range due {
			waiting = append(waiting, s.Entry)
		}
		return len(due)
	}
	for range 100 {
		answer(4)
	}
	within(t, "the answer to a burst of 40", float64(answer(40)), 40, 50)
}

func TestRecoveryFromLeaderCrashes(t *testing.T) {
	for leaders, bound := range map[int]float64{1: 3, 3: 6} {
		r := simulate(t, "kauri-tree", func(e *Experiment) { e.CrashLeaders = leaders })
		within(t, "the views", float64(r.Views), float64(leaders+1), float64(leaders+1))
		within(t, "the recovery", *r.RecoverySeconds, float64(leaders), bound)
	}
}

func TestALightLoadAllCommitsAndARunRepeats(t *testing.T) {
	light := func(e *Experiment) { realistic(e); e.Replicas, e.OfferedOps, e.Loss = 49, 100, 0.001 }
	r := simulate(t, "kauri", light)
	within(t, "the rate", r.OpsPerSecond, 90, 110)
	within(t, "the latency", r.LatencyP50, 600, 700)
	if again := simulate(t, "kauri", light); !reflect.DeepEqual(r, again) {
		t.Errorf("%+v, and then %+v", r, again)
	}
}

func realistic(e *Experiment) { e.Everywhere, e.OpBytes = true, 290 }

func TestWritesEverywhereFillMostOfTheLinkBesideLossAndReads(t *testing.T) {
	r := simulate(t, "kauri", func(e *Experiment) { realistic(e); e.Loss, e.Reads = 0.001, 1 })
	within(t, "the share", r.LinkShare, 0.65, 0.85)
	within(t, "the reads", r.ReadsPerSecond, 0.85, 1.15)
	within(t, "the views", float64(r.Views), 1, 1)
}

// Every gateway has a backlog for the next leader.
func TestTheRateComesBackAfterALeaderCrashesUnderWritesEverywhere(t *testing.T) {
	r := simulate(t, "kauri", func(e *Experiment) { realistic(e); e.CrashLeaders = 1 })
	within(t, "the rate after", *r.OpsPerSecondAfter/r.OpsPerSecond, 0.9, 1.1)
	within(t, "the latency after", *r.LatencyP50After/r.LatencyP50, 0.8, 1.2)
	within(t, "the views", float64(r.Views), 2, 2)
}

func TestBadExperimentsAreRefused(t *testing.T) {
	for name, spoil := range map[string]func(*Experiment){
		"one replica":      func(e *Experiment) { e.Replicas = 1 },
		"a star's fanout":  func(e *Experiment) { e.Star, e.Fanout = true, 3 },
		"too many crashes": func(e *Experiment) { e.CrashLeaders, e.CrashRandom = 1, 2 },
		"no round trip":    func(e *Experiment) { e.RoundTrip = 0 },
		"all lost":         func(e *Experiment) { e.Loss = 1 },
		"negative reads":   func(e *Experiment) { e.Reads = -1 },
		"a one-byte op":    func(e *Experiment) { e.OpBytes = 1 },
		"a load of NaN":    func(e *Experiment) { e.OfferedOps = math.NaN() },
	} {
		e := Experiment{Network: Network{RoundTrip: time.Millisecond, BitsPerSecond: 1e6}, Replicas: 7}
		if spoil(&e); e.Check() == nil {
			t.Errorf("%s was accepted", name)
		}
	}
}
