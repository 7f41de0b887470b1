package widearea

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/kauri-ledger/kauri/internal/wait"
	"github.com/kauri-ledger/kauri/lab/bench"
	"github.com/kauri-ledger/kauri/lab/cluster"
	"github.com/kauri-ledger/kauri/lab/wan"
)

// Each host has its own ports, so these are always free.
const (
	clientPort = 8080
	peerPort   = 9080
)

const startWithin = 2 * time.Minute

// A System is Kauri or CometBFT.
type System interface {
	name() string
	// prepare writes each replica's folder, and starts nothing.
	prepare(ctx context.Context, dir string, c Case) (*cluster.Cluster, error)
	ready(ctx context.Context, nodes *bench.Nodes, replica int) bool
	position(ctx context.Context, nodes *bench.Nodes, replica int) (Position, error)
	clients(nodes *bench.Nodes, c Case) (target bench.Target, clients, batch int)
}

// A trial is one case of one system, while it runs.
type trial struct {
	Case
	system    System
	links     *wan.Network
	processes *cluster.Cluster
	nodes     *bench.Nodes
	flow      *wan.Flow

	mu sync.Mutex
	// positions are the last that each replica gave.
	positions []Position
}

// Run measures a case on a new network, in a folder of its own beneath dir, and leaves nothing behind.
// It calls progress a few times a second.
func Run(ctx context.Context, system System, c Case, dir string, progress func(share float64, committed int64)) (report Report, err error) {
	if err := c.Check(); err != nil {
		return report, err
	}
	t := &trial{Case: c, system: system, positions: make([]Position, c.Replicas)}
	if t.links, err = wan.Start(c.plan()); err != nil {
		return report, err
	}
	defer t.links.Close()
	if dir, err = os.MkdirTemp(dir, "kauri-bench-"); err != nil {
		return report, err
	}
	defer os.RemoveAll(dir)
	if t.processes, err = system.prepare(ctx, dir, c); err != nil {
		return report, err
	}
	defer t.processes.Kill()
	for i, replica := range t.processes.Replicas {
		replica.URL = fmt.Sprintf("http://%s:%d", wan.Address(i), clientPort)
		if err := t.links.On(i, replica.Start); err != nil {
			return report, err
		}
	}
	t.nodes = bench.NewNodes(t.processes.URLs(), "", c.Clients+2)
	t.nodes.DialWith(t.links.DialLocally)
	defer t.nodes.Close()
	if err := t.awaitReady(ctx); err != nil {
		return report, err
	}
	if c.Flow != Nobody {
		from, to := c.Flow, c.Replicas
		if c.FlowInbound {
			from, to = to, from
		}
		if t.flow, err = t.links.StartFlow(ctx, from, to, c.FlowAlgorithm); err != nil {
			return report, fmt.Errorf("the TCP flow: %w", err)
		}
		defer t.flow.Close()
	}
	return t.measure(ctx, progress)
}

func (t *trial) awaitReady(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, startWithin)
	defer cancel()
	for i, replica := range t.processes.Replicas {
		for !t.system.ready(ctx, t.nodes, i) {
			if err := t.checkRunning(); err != nil {
				return err
			} else if !wait.For(ctx, 100*time.Millisecond) {
				return fmt.Errorf("replica %d is not ready: %w: %s", i, ctx.Err(), replica.LogTail(3))
			}
		}
	}
	return nil
}

func (t *trial) checkRunning() error {
	for i, replica := range t.processes.Replicas {
		if !replica.Running() {
			return fmt.Errorf("replica %d ended: %s", i, replica.LogTail(3))
		}
	}
	return nil
}

func (t *trial) measure(ctx context.Context, progress func(float64, int64)) (Report, error) {
	target, load, err := t.load(ctx)
	if err != nil {
		return Report{}, err
	}
	load.Progress = progress
	sampling, stop := context.WithCancel(ctx)
	defer stop()
	sampled := make(chan []sample)
	go func() { sampled <- t.watch(sampling) }()
	result, err := bench.Run(ctx, target, load)
	// On bad enough links every client gives up waiting, and yet the ledger grows.
	if errors.Is(err, bench.ErrNothingCommitted) {
		err = nil
	} else if err != nil {
		stop()
	}
	samples := <-sampled
	if ctx.Err() != nil {
		return Report{}, errors.New("interrupted")
	} else if err = errors.Join(t.checkRunning(), err); err != nil {
		return Report{}, err
	}
	_, inBlocks := target.(bench.Chain)
	return t.report(result, samples, inBlocks), nil
}
