package widearea

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/kauri-ledger/kauri/internal/wait"
	"github.com/kauri-ledger/kauri/lab/cluster"
	"github.com/kauri-ledger/kauri/lab/wan"
)

const sampleEvery = time.Second

// A Position is how far a replica has come. CometBFT has no view or lasting leader.
type Position struct {
	Transactions int64  `json:"transactions"`
	Height       int64  `json:"height"`
	View         *int64 `json:"view,omitempty"`
	Leader       *int64 `json:"leader,omitempty"`
}

// A sample is the state of a trial at one moment.
type sample struct {
	at        time.Time
	positions []Position
	// furthest is the replica whose ledger is longest.
	furthest  int
	traffic   []wan.Traffic
	late      wan.Lateness
	flowBytes int64
	// usage is taken only as the measured time begins and ends.
	usage []cluster.Usage
}

func (s sample) transactions() int64 { return s.positions[s.furthest].Transactions }

// watch samples the trial as the load begins and each second after, and disturbs the links when that is due.
func (t *trial) watch(ctx context.Context) (samples []sample) {
	began, end := time.Now(), t.Warmup+t.Duration
	for since := time.Duration(0); since <= end && wait.For(ctx, time.Until(began.Add(since))); since += sampleEvery {
		if since == t.Warmup+t.At {
			if t.links.Isolate(t.cutOff()); t.Halve != Nobody {
				t.links.SetRate(t.Halve, t.mbps(t.Halve)/2)
			}
		}
		s := t.sample(ctx)
		if since == t.Warmup || since == end {
			for _, replica := range t.processes.Replicas {
				s.usage = append(s.usage, replica.Usage())
			}
		}
		samples = append(samples, s)
	}
	t.links.Isolate(nil) // Reading back needs a quorum.
	return samples
}

// sample keeps the last position of a replica that is slow to give another.
func (t *trial) sample(ctx context.Context) sample {
	s := sample{at: time.Now()}
	if s.traffic, s.late = t.links.Counts(); t.flow != nil {
		s.flowBytes = t.flow.Received()
	}
	ctx, cancel := context.WithTimeout(ctx, sampleEvery*3/4)
	defer cancel()
	var asking sync.WaitGroup
	for i := range t.Replicas {
		asking.Go(func() {
			if position, err := t.system.position(ctx, t.nodes, i); err == nil {
				t.mu.Lock()
				defer t.mu.Unlock()
				t.positions[i] = position
			}
		})
	}
	asking.Wait()
	s.positions = slices.Clone(t.positions)
	s.furthest, _ = t.furthest()
	return s
}

func (t *trial) furthest() (replica int, transactions int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	cutOff := t.cutOff()
	transactions = -1
	for i, position := range t.positions {
		// The side of a cut that has most of the replicas is the one that may go on.
		if inMajority := slices.Contains(cutOff, i) == (2*len(cutOff) > t.Replicas); inMajority && position.Transactions > transactions {
			replica, transactions = i, position.Transactions
		}
	}
	return replica, transactions
}
