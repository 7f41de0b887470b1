package faults

import (
	"bytes"
	"slices"
	"strings"
	"time"

	"github.com/kauri-ledger/kauri/consensus"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/lab/sim"
	"github.com/kauri-ledger/kauri/ledger/effects"
)

// maxSkew is the most that a correct replica's clock is wrong by.
const maxSkew = 20 * time.Second

// checks holds what the correct replicas have done, for the rules that must always hold.
type checks struct {
	// chain is the first checkpoint that any committed at each height, from 1.
	chain    []chain.Checkpoint
	lastTime int64
	// validators is the latest set that any has reached.
	validators *chain.Validators
	parents    map[chain.Hash]chain.Ref
	signed     map[chain.ID]lastSigned
	// steady is set while a correct leader must keep its place.
	steady bool
	// evidence lists the leaders that were caught.
	evidence []chain.ID
	// ended holds the epoch and the number of each view that a correct replica has left.
	ended map[[2]uint64]bool
	// deposed counts the correct leaders that have lost their view for a fault, and handovers the views that have ended after their term.
	deposed, handovers int
}

type lastSigned struct {
	epoch, view uint64
	tip         *chain.Ref
}

func newChecks() checks {
	return checks{parents: map[chain.Hash]chain.Ref{}, signed: map[chain.ID]lastSigned{}, ended: map[[2]uint64]bool{}}
}

func (c *cluster) height() uint64 { return uint64(len(c.checks.chain)) }

// committed checks agreement, and that a block's time is near the truth.
func (c *cluster) committed(r *replica, e *effects.Executed) {
	k, height := &c.checks, e.Header.Height
	if height != r.height+1 {
		c.Fail("replica %d commits height %d after %d", r.ID, height, r.height)
	}
	if r.height = height; !r.correct() {
		return
	}
	if height <= c.height() {
		if e.Checkpoint != k.chain[height-1] {
			c.Fail("conflicting commits at height %d: replica %d has %s, and another %s", height, r.ID, e.Checkpoint.Block, k.chain[height-1].Block)
		}
	} else {
		c.note("height %d committed, first at %d", height, r.ID)
		earliest := sim.Founded.Add(-consensus.DefaultClockBound - maxSkew)
		if at := time.UnixMicro(e.Header.Time); e.Header.Time < k.lastTime || at.Before(earliest) || at.After(sim.Founded.Add(c.Now()+consensus.DefaultClockBound+maxSkew)) {
			c.Fail("block %d is dated %s", height, at.UTC())
		}
		k.chain, k.lastTime = append(k.chain, e.Checkpoint), e.Header.Time
		k.parents[e.Checkpoint.Block] = chain.Ref{Height: height - 1, Hash: e.Header.Parent}
		if e.Next != nil {
			if u := c.client.upgrade; u != nil && slices.ContainsFunc(e.Ordered, func(o effects.Ordered) bool { return o.Receipt.ID == u.ID }) {
				c.note("block %d upgrades to protocol %d", height, e.Next.Protocol)
				c.seen["upgrade"]++
			}
			k.validators = e.Next
			c.seen["epoch change"]++
		}
	}
	if c.onCommit != nil {
		c.onCommit(r, e)
	}
	c.answer(r, e)
}

func (c *cluster) faulty(id chain.ID) bool { return !c.replicas[id].correct() }

func (c *cluster) observe(r *replica, event report.Event) {
	left := r.leader
	if e, is := event.(report.ViewChanged); is {
		r.leader = e.Leader
	}
	if !r.correct() {
		return
	}
	switch e := event.(type) {
	case report.ViewChanged:
		c.note("%d enters epoch %d view %d under %d: %s", r.ID, e.Epoch, e.View, e.Leader, e.Cause)
		c.seen["view change"]++
		c.viewEnded([2]uint64{e.Epoch, max(r.view, 1)}, left, e)
		r.view = e.View
	case report.TreeChanged:
		if e.Tree.Root == r.ID {
			c.note("%d revises the tree: %s", r.ID, e.Tree.Mode)
			c.seen["revised to "+e.Tree.Mode]++
		}
	case report.LeaderEquivocated:
		c.note("%d has evidence against %d", r.ID, e.Evidence.Leader)
		c.seen["evidence"]++
		c.checks.evidence = append(c.checks.evidence, e.Evidence.Leader)
		if !c.faulty(e.Evidence.Leader) && !c.replicas[e.Evidence.Leader].wiped {
			c.Fail("replica %d has evidence against correct leader %d", r.ID, e.Evidence.Leader)
		}
	case report.RolledBack:
		c.note("%d finds that it has forgotten its vote at %v", r.ID, e.Vote)
		c.seen["forgotten vote"]++
		if !r.wiped {
			c.Fail("replica %d takes its disk for rolled back", r.ID)
		}
	case report.PeerMisbehaved:
		c.note("%d blames %d: %v", r.ID, e.Peer, e.Err)
		c.seen["blame"]++
		// Under a faulty leader, correct replicas can sign different ballots and so blame each other.
		if !slices.ContainsFunc(c.replicas, func(r *replica) bool { return !r.correct() || r.wiped }) && c.Now() < consensus.DefaultClockBound-2*maxSkew {
			c.Fail("replica %d blames %d, and all are correct: %w", r.ID, e.Peer, e.Err)
		}
	}
}

// viewEnded goes by the word of the first correct replica to leave a view.
func (c *cluster) viewEnded(view [2]uint64, leader chain.ID, next report.ViewChanged) {
	k := &c.checks
	if next.View == 1 || k.ended[view] {
		return
	}
	k.ended[view] = true
	switch {
	case next.Handover && strings.Contains(next.Cause, "better placed"):
		c.seen["move"]++
	case next.Handover:
		c.seen["handover"]++
		k.handovers++
	case c.faulty(leader):
	case k.steady:
		c.Fail("correct leader %d was deposed on a healthy network: %s", leader, next.Cause)
	default:
		k.deposed++
	}
}

// watchedCrypto holds a correct replica to the voting rules, across its crashes,
// from the bytes that it signs. It so catches a breach that happens not to fork.
type watchedCrypto struct {
	sim.FakeCrypto
	replica *replica
}

func (w watchedCrypto) SignVote(message []byte) []byte {
	// The answer to a roll call promises nothing.
	tag, rest, _ := bytes.Cut(message, []byte{0})
	if r := w.replica; r.correct() && !r.wiped && string(tag) != "kauri/roll-call/v1" {
		fields := wire.NewReader(rest[len(chain.Hash{}):])
		now := lastSigned{epoch: fields.Uint64(), view: fields.Uint64()}
		if string(tag) == "kauri/vote/v1" {
			fields.Byte()
			now.tip = &chain.Ref{Height: fields.Uint64(), Hash: chain.ReadHash(fields)}
		}
		r.cluster.signs(r, now)
	}
	return w.FakeCrypto.SignVote(message)
}

func (c *cluster) signs(r *replica, now lastSigned) {
	last := c.checks.signed[r.ID]
	order := chain.Rank{Epoch: now.epoch, View: now.view}.Compare(chain.Rank{Epoch: last.epoch, View: last.view})
	switch {
	case order < 0:
		c.Fail("replica %d signs in view %d after view %d", r.ID, now.view, last.view)
	case now.tip == nil:
		if order == 0 {
			return
		}
	case order == 0 && last.tip != nil && !c.extends(*now.tip, *last.tip):
		c.Fail("replica %d votes for %v after %v in view %d", r.ID, *now.tip, *last.tip, now.view)
	case now.tip.Height > r.height:
		if b, _ := r.Block(*now.tip); b == nil {
			c.Fail("replica %d votes for %v, which is not on its disk", r.ID, *now.tip)
		}
	}
	c.checks.signed[r.ID] = now
}

func (c *cluster) extends(tip, ancestor chain.Ref) bool {
	for tip.Height > ancestor.Height {
		tip = c.checks.parents[tip.Hash]
	}
	return tip == ancestor
}

// members lists the running correct replicas that belong to the latest epoch.
func (c *cluster) members() []*replica {
	return slices.DeleteFunc(c.running(), func(r *replica) bool {
		if c.checks.validators == nil {
			return false
		}
		_, member := c.checks.validators.Member(r.ID)
		return !member
	})
}

// await fails the run unless the condition comes to hold in time.
func (c *cluster) await(what string, within time.Duration, condition func() bool) {
	const step = 20 * time.Millisecond
	for end := c.Now() + within; c.Err == nil && !condition(); c.Run(step) {
		if c.Now() >= end {
			for _, r := range c.running() {
				c.note("%d: %+v", r.ID, r.Replica.Status())
			}
			c.Fail("%s did not happen within %s", what, within)
		}
	}
}

// converge waits for every member to reach the chain's present height, and then
// checks that each has every acknowledged write, once.
func (c *cluster) converge(within time.Duration) {
	height := c.height()
	c.await("catching up", within, func() bool {
		return !slices.ContainsFunc(c.members(), func(r *replica) bool { return r.height < height })
	})
	for _, r := range c.members() {
		c.audit(r, height)
	}
}

// expectIdle checks that a ledger with no work writes nothing.
func (c *cluster) expectIdle() {
	writes := func() (n int) {
		for _, r := range c.members() {
			n += r.syncs + int(r.height)
		}
		return n
	}
	c.await("falling idle", 15*time.Second, func() bool {
		before := writes()
		c.Run(1200 * time.Millisecond)
		return writes() == before
	})
}
