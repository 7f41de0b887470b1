package measure

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/kauri-ledger/kauri/consensus"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/sim"
	"github.com/kauri-ledger/kauri/overlay/topology"
)

// A phase lasts for so many commits and so much time, whichever takes longer.
type phase struct {
	commits int
	time    time.Duration
}

// The pipeline settles in some tens of trips, however long those take.
func (r *run) warmUp() phase {
	depth := max(2, topology.NewShape(r.Replicas, r.Fanout).Depth())
	if r.Striping {
		depth++ // Shards make two more hops.
	}
	return phase{24, 2*time.Second + 15*time.Duration(depth)*r.RoundTrip}
}

// stride is half of the shortest measurement. Loss swings each connection's window, and few connections take long to average that out.
func (r *run) stride() phase {
	trips := 20
	if r.Loss > 0 && r.Replicas < 49 {
		trips = 100
	}
	return phase{24, max(time.Second+time.Duration(trips)*r.RoundTrip, r.For/2)}
}

// aftermath allows for the timers too.
func (r *run) aftermath() phase { return phase{12, 7*r.Timeout + r.warmUp().time} }

const (
	// longestPhase ends a run that does not commit.
	longestPhase = 60 // times the timeout, beyond its own time
	// mostStrides ends one whose rate does not settle.
	mostStrides = 8
)

type run struct {
	Experiment
	stopped func() error
	world   *sim.World
	model   *model
	clients *Clients
	reads   commitLog

	leader *sim.Node
	views  uint64
}

// Run does the experiment.
func Run(ctx context.Context, e Experiment) (Result, error) {
	if err := e.Check(); err != nil {
		return Result{}, err
	}
	r := newRun(ctx, e)
	if err := r.pass(r.warmUp()); err != nil {
		return Result{}, err
	}
	result, start, err := r.measure()
	if err != nil {
		return Result{}, err
	}
	tree, reads := r.leader.Replica.Tree(), r.reads.since(start)
	result.Simulated, result.LeavesOut = true, leavesOut
	result.Fanout, result.Depth, result.Stretch = tree.Fanout, tree.Depth, tree.Stretch
	result.ReadsPerSecond, result.ReadLatencyP50 = float64(len(reads))/float64(e.Replicas)/(r.world.Now()-start).Seconds(), reads.latency(0.5)
	if e.CrashLeaders+e.CrashRandom > 0 || e.SlowDown > 1 {
		if err := r.measureFault(&result, start); err != nil {
			return Result{}, err
		}
	}
	result.Views = r.views
	return result, nil
}

// measure goes on until the last two strides agree. If they never do, it gives the mean of all but the first.
func (r *run) measure() (Result, time.Duration, error) {
	var starts []time.Duration
	for {
		starts = append(starts, r.world.Now())
		if err := r.pass(r.stride()); err != nil {
			return Result{}, 0, err
		}
		if len(starts) < 2 {
			continue
		}
		start := starts[len(starts)-2]
		if r.For == 0 && !r.clients.steadySince(start) {
			if len(starts) < mostStrides {
				continue
			}
			start = starts[1]
		}
		result, err := r.clients.Measure(start)
		return result, start, err
	}
}

func newRun(ctx context.Context, e Experiment) *run {
	r := newIdleRun(ctx, e)
	r.world.After(0, r.feed)
	return r
}

func newIdleRun(ctx context.Context, e Experiment) *run {
	r := &run{Experiment: e, stopped: ctx.Err, world: sim.NewWorld(e.Seed), clients: NewClients(e, sim.Founded), views: 1}
	meter := &meter{Costs: DefaultCosts}
	r.model = newModel(r.world, e.Network, meter, e.Replicas)
	r.world.Model = r.model
	validators := &chain.Validators{Epoch: 1, Fanout: e.Fanout}
	for id := range chain.ID(e.Replicas) {
		validators.Voters = append(validators.Voters, sim.FakeMember(id))
	}
	blocks, secp, coder := map[chain.Hash]*chain.Block{}, &secpSet{meter: meter, checked: map[secpVote]bool{}}, &meteredCoder{meter: meter}
	config := consensus.Config{
		Phases: e.Phases, Timeout: e.Timeout, Stretch: e.Stretch, BlockBytes: e.BlockOps * e.OpBytes, PlainTree: !e.Striping,
		NoShortcuts: !e.Shortcuts, Coder: coder,
	}
	for i, member := range validators.Voters {
		if config.Crypto = (meteredCrypto{sim.FakeCrypto{Member: member}, meter}); e.Secp {
			config.Crypto = secp.join(member, config.Crypto)
		}
		n := r.world.AddNode(member.ID, config, &opaqueDisk{
			validators: validators, meter: meter, blocks: blocks, execution: r.execution,
			onNew:    func(b *chain.Block) { r.clients.Proposed(r.world.Now(), b) },
			onCommit: func(b *chain.Block) { r.clients.Committed(r.world.Now(), i, b) },
		})
		n.OnEvent = r.observe
	}
	for _, n := range r.world.Nodes {
		if n.Start(); e.Reads > 0 {
			r.readLater(n)
		}
	}
	r.leader = r.world.Nodes[topology.NewShape(e.Replicas, e.Fanout).Root(1)]
	return r
}

func (r *run) observe(event report.Event) {
	if changed, ok := event.(report.ViewChanged); ok && changed.View > r.views {
		r.views, r.leader = changed.View, r.world.Nodes[changed.Leader]
	}
}

func (r *run) execution(b *chain.Block) time.Duration {
	if !r.executes() {
		return 0
	}
	return r.model.meter.Execute * time.Duration(b.Size/r.OpBytes)
}

func (r *run) feed() {
	r.world.After(r.clients.Interval(), r.feed)
	if err := r.stopped(); err != nil {
		r.world.Fail("%w", err)
	}
	for _, s := range r.clients.Due(r.world.Now(), r.leader.Index) {
		if r.world.Nodes[s.Replica].Replica.Submit(s.Entry) != nil {
			r.clients.Refused(s)
		}
	}
}

// readLater begins reads at random times, whether or not the last has been answered.
func (r *run) readLater(n *sim.Node) {
	n.After(time.Duration(r.world.Rand.ExpFloat64()/r.Reads*float64(time.Second)), func() {
		began := r.world.Now()
		n.Replica.Barrier(func() { r.reads = append(r.reads, commit{r.world.Now(), r.world.Now() - began, 1}) })
		r.readLater(n)
	})
}

func (r *run) pass(p phase) error {
	start, before := r.world.Now(), len(r.clients.blocks)
	// Several blocks may commit at once, and a rate needs distinct moments.
	done := func() bool {
		blocks := r.clients.blocks[before:]
		return len(blocks) >= p.commits && blocks.span() >= p.time
	}
	if r.world.RunUntil(p.time+longestPhase*r.Timeout, done) {
		return nil
	}
	return cmp.Or(r.world.Err, fmt.Errorf("only %d blocks committed in %s of simulated time", len(r.clients.blocks)-before, r.world.Now()-start))
}

func (r *run) crash(n *sim.Node) {
	n.Crash()
	r.clients.crashed(n.Index)
}

// measureFault brings about the fault, and times the recovery. After a leader's crash, that is the timeout and then two
// loaded trips, so no pacing of the new leader's blocks brings it under about 3.5 s on the large-scale network with striping.
func (r *run) measureFault(result *Result, steadyStart time.Duration) error {
	fault := r.world.Now()
	shape := topology.NewShape(r.Replicas, r.Fanout)
	for i := range uint64(r.CrashLeaders) {
		r.crash(r.world.Nodes[shape.Root(r.views+i)])
	}
	crashes := r.CrashRandom
	for _, i := range r.world.Rand.Perm(r.Replicas) {
		if n := r.world.Nodes[i]; n.Up() && crashes > 0 {
			r.crash(n)
			crashes--
		}
	}
	r.model.network.BitsPerSecond /= max(1, r.SlowDown)
	if err := r.pass(r.aftermath()); err != nil {
		return err
	}
	after, _, err := r.measure()
	if err != nil {
		return err
	}
	blocks := r.clients.blocks
	result.OpsPerSecondAfter, result.LatencyP50After, result.ModeAfter = &after.OpsPerSecond, &after.LatencyP50, r.leader.Replica.Tree().Mode
	result.RecoverySeconds = new((blocks.since(fault).sustains(0.8*min(result.OpsPerSecond, after.OpsPerSecond)) - fault).Seconds())
	result.FaultAt = int((fault - steadyStart) / time.Second)
	result.Timeline = blocks.perSecond(fault-time.Duration(result.FaultAt)*time.Second, r.world.Now())
	return nil
}
