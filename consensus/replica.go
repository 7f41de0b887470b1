// Package consensus is HotStuff over Kauri's tree. A Replica is a state machine with no I/O, clock or
// goroutine of its own, so the same code runs on sockets and in the simulator. It orders opaque entries,
// and a Ledger gives them meaning.
//
// Each job is a package beneath internal. They all know env and safety, and none knows another. This
// package alone joins them: it gives each its events, and the hooks by which it reaches the rest.
//
//	env        the clock, the links, the epoch and the view; the formula of every timer
//	safety     the voting rules, the vote state, the tree of blocks
//	mempool    entries, from their gateways to the leader
//	leader     blocks, rounds and certificates
//	follower   votes, execution and commits
//	pacemaker  what ends a view, and how the next begins
//	blocksync  fetching and serving what is missing
//	reads      the barriers of linearizable reads
package consensus

import (
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/consensus/internal/blocksync"
	"github.com/kauri-ledger/kauri/consensus/internal/env"
	"github.com/kauri-ledger/kauri/consensus/internal/follower"
	"github.com/kauri-ledger/kauri/consensus/internal/leader"
	"github.com/kauri-ledger/kauri/consensus/internal/mempool"
	"github.com/kauri-ledger/kauri/consensus/internal/pacemaker"
	"github.com/kauri-ledger/kauri/consensus/internal/reads"
	"github.com/kauri-ledger/kauri/consensus/internal/safety"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

// Config is what a Replica needs beside its Host.
type Config = env.Config

// DefaultClockBound is that of a Config that gives none.
const DefaultClockBound = env.DefaultClockBound

// ErrOverloaded means that too much is waiting here already. Nothing was accepted.
var ErrOverloaded = mempool.ErrOverloaded

// FirstVoteState is what founding or joining saves: that of a replica which has never signed anything.
func FirstVoteState() []byte { return contract.VoteState{High: chain.Anchor(0, chain.Ref{})}.Encode() }

// A Replica is one validator or observer. Its host calls it from one goroutine.
type Replica struct {
	core      *safety.Core
	owner     env.Owner
	mempool   *mempool.Mempool
	leader    *leader.Leader
	follower  *follower.Follower
	pacemaker *pacemaker.Pacemaker
	sync      *blocksync.Sync
	reads     *reads.Reads

	tree      treeHost
	recovery  recovery
	readiness readiness
}

// New resumes a replica from what it has stored. It may call the host at once.
func New(config Config, host contract.Host, stored contract.Stored) (*Replica, error) {
	if err := config.Complete(); err != nil {
		return nil, err
	}
	r := join(config, host, stored)
	if err := r.resume(stored); err != nil {
		return nil, err
	}
	r.step()
	return r, nil
}

// join makes the parts in order. A hook to one that is made later is a closure.
func join(config Config, host contract.Host, stored contract.Stored) *Replica {
	r := new(Replica)
	e, owner := env.New(config, host, r.step, func() uint64 { return r.core.Height() })
	core := safety.New(e, stored, safety.Hooks{Adopted: r.adopted, Needed: r.neededTips, Fetching: func() bool { return r.sync.Fetching() }})
	behind := func(position int) bool { return r.pacemaker.Behind(position) }
	r.core, r.owner = core, owner
	r.mempool = mempool.New(core, mempool.Hooks{Behind: behind, Arrived: func(from chain.ID, entry chain.Entry) { r.sync.Arrived(from, entry) }})
	r.sync = blocksync.New(core, blocksync.Hooks{
		Mempool: r.mempool, CertifiedTips: r.certifiedTips, Behind: behind, Answered: r.answered,
		Executing: func() bool { return r.follower.Executing() },
		SawInView: func(position int, view uint64) { r.pacemaker.SawInView(position, view) },
	})
	r.pacemaker = pacemaker.New(core, pacemaker.Hooks{
		Peers: r.sync, OldestEntry: r.mempool.Oldest, Enter: r.enterView,
		OldestRead: func() (time.Duration, bool) { return r.reads.Oldest() },
		StepDown:   func() { r.leader.StepDown() },
	})
	r.leader = leader.New(core, leader.Hooks{Mempool: r.mempool, Pacemaker: r.pacemaker, Follow: func(seq uint64, round message.Round) { r.follower.QueueOwn(seq, round) }})
	r.reads = reads.New(core, reads.Hooks{Leader: r.leader, Released: r.pacemaker.ReadReleased})
	r.follower = follower.New(core, follower.Hooks{Sync: r.sync, Pacemaker: r.pacemaker, OnCall: r.reads.OnCall, Voted: r.leader.Voted, Committing: r.committing})
	r.tree, r.recovery, r.readiness = treeHost{Env: e, r: r}, recovery{Core: core, r: r}, readiness{Core: core, r: r, host: host}
	return r
}

// Receive handles a message from a peer that the transport has authenticated.
func (r *Replica) Receive(from chain.ID, m message.Message) {
	if r.core.Halted() {
		return
	}
	switch m := m.(type) {
	case *message.Wave:
		r.follower.Receive(from, m)
	case waves.Message:
		// Shards and votes change nothing here until the overlay calls back.
		r.tree.receive(from, m)
		return
	case *message.Sketch:
		if w := r.mempool.WaveOf(m); w != nil && from == r.core.View().Leader {
			r.follower.Receive(from, w)
		}
	default:
		r.mempool.Receive(from, m)
		r.follower.Receive(from, m)
		r.pacemaker.Receive(from, m)
		r.sync.Receive(from, m)
		r.reads.Receive(from, m)
	}
	r.step()
}

// step does whatever has become possible.
func (r *Replica) step() {
	if r.core.Halted() {
		return
	}
	r.pacemaker.Step()
	r.mempool.Step()
	r.leader.Step()
	r.follower.Step()
}

// TickInterval is how often the host must call Tick.
func (r *Replica) TickInterval() time.Duration { return r.core.Timing().Tick() }

// Tick applies the timers.
func (r *Replica) Tick() {
	if r.core.Halted() {
		return
	}
	r.owner.Measure()
	r.tree.tick()
	r.leader.Tick()
	r.pacemaker.Tick()
	r.mempool.Tick()
	r.sync.Tick()
	r.recovery.tick()
	r.reads.Tick()
	r.readiness.tick()
	r.step()
}

// PeerUp tells the replica of a new connection. Frames sent before it may be lost.
func (r *Replica) PeerUp(peer chain.ID) {
	if r.core.Halted() {
		return
	}
	r.sync.PeerUp(peer)
	r.pacemaker.PeerUp(peer)
	r.mempool.PeerUp(peer)
	r.step()
}

// Submit accepts an entry, and sees to it that it gets into a committed block,
// through any number of leaders, unless this process stops first.
func (r *Replica) Submit(entry chain.Entry) error {
	added, err := r.mempool.Submit(entry)
	if added {
		r.step()
	}
	return err
}

// Barrier calls done once this replica has committed all that any replica had
// committed when Barrier was called. It writes nothing. Without a quorum it waits
// until cancel is called, on the loop.
func (r *Replica) Barrier(done func()) (cancel func()) { return r.reads.Begin(done) }

// Certified gives the height of its highest certificate's tip. Whatever has committed is no higher than that at some correct
// validator in every quorum. It gives false if this replica does not vote, or may have forgotten a certificate.
func (r *Replica) Certified() (epoch, height uint64, known bool) {
	c := r.core
	return c.Epoch().Epoch, c.Voter.High().Tip().Height, c.Epoch().Votes() && !c.Recovering() && !c.Halted()
}

// SetDiskFull stops, or resumes, everything that writes.
func (r *Replica) SetDiskFull(full bool) {
	r.owner.SetDiskFull(full)
	r.step()
}

// Resign hands over at once if this replica leads.
func (r *Replica) Resign() { r.pacemaker.Resign("it is stopping") }

// adopted tells the parts of a valid certificate of this epoch.
func (r *Replica) adopted(c *chain.Certificate) {
	decides := r.core.Decisions.AdvancedBy(c)
	r.sync.Adopted(c)
	r.pacemaker.Adopted(c, decides)
	r.leader.Adopted(c)
	if decides {
		r.core.Decisions.Add(c)
	}
	r.recovery.check(c)
}

// committing gives what tells the parts of a commit, once the Ledger has stored it.
func (r *Replica) committing(blocks []*chain.Block, c *chain.Certificate) func(next *chain.Validators) {
	submissions := r.mempool.Submissions()
	return func(next *chain.Validators) {
		r.core.Committed(blocks, c)
		oldest, waited := r.mempool.Oldest()
		own := r.mempool.Committed(blocks, submissions)
		for _, since := range own {
			r.pacemaker.EntryCommitted(since)
		}
		if !waited || slices.Contains(own, oldest) {
			r.owner.ShrinkTimers()
		}
		if next != nil {
			r.endEpoch(next)
		}
		r.reads.Release()
		r.sync.Committed()
	}
}

// answered tells the parts of an answer to a poll.
func (r *Replica) answered(from chain.ID, m *message.Standing) {
	r.recovery.answered(from, m)
	r.readiness.poll.Count(from, m)
	r.reads.Answered(from, m)
}

// certifiedTips lists the certified blocks whose ancestry this replica needs, the most urgent first.
func (r *Replica) certifiedTips() (tips []chain.Ref) {
	if pending := r.core.Decisions.Pending(); len(pending) > 0 {
		tips = append(tips, pending[0].LastRung(), pending[len(pending)-1].LastRung())
	}
	_, certified := r.follower.NextRound()
	return append(tips, certified, r.core.Voter.High().Tip())
}

// neededTips is the blocks that some part is working towards.
func (r *Replica) neededTips() []chain.Ref {
	next, _ := r.follower.NextRound()
	return append(r.certifiedTips(), r.core.Voter.LastTip(), next, r.leader.ProposedTip())
}
