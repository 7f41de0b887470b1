package faults

import (
	"slices"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/memstore"
	"github.com/kauri-ledger/kauri/lab/sim"
	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/topology"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

func TestAResignationThatComesBeforeItsViewIsNotMissed(t *testing.T) {
	c := scenario(t, setup{voters: 4})
	first, second := c.replicas[c.shape().Root(1)], c.replicas[c.shape().Root(2)]
	c.start(c.replicas...)
	c.commit(first, time.Second)
	for _, r := range c.replicas {
		second.Transmit(r.ID, &sim.Packet{Lane: lanes.Control, Frame: (&message.Complaint{Epoch: 1, View: 2}).Frame()})
	}
	second.crash()
	c.Run(10 * time.Millisecond)
	first.Replica.Resign()
	c.commit(first, 200*time.Millisecond)
}

func TestViewsDoNotSpinWhileEveryDiskIsFull(t *testing.T) {
	for _, voters := range []int{1, 4, 7} {
		c := scenario(t, setup{voters: voters})
		c.start(c.replicas...)
		c.commit(c.replicas[0], time.Second)
		for _, r := range c.replicas {
			r.Replica.SetDiskFull(true)
		}
		c.write(c.replicas[0], 0)
		c.Run(time.Minute)
		view := c.replicas[0].Replica.Status().View
		c.expect(view < 20, "%d replicas went through %d views in a minute", voters, view)
		for _, r := range c.replicas {
			r.Replica.SetDiskFull(false)
		}
		c.awaitAnswers(2 * time.Second)
	}
}

// The leader gets a hundred blocks certified, and then commits one a second. A read waits for them all.
func TestALeaderCannotHoldReadsBackByCommittingSlowly(t *testing.T) {
	c := scenario(t, setup{voters: 4})
	leader, reader := c.replicas[c.shape().Root(1)], c.replicas[0]
	leader.turn("twin")
	leader.Tamper = func(chain.ID, *sim.Packet) {}
	c.start(c.replicas...)
	a := &adversary{cluster: c, self: leader, pass: leader.Transmit}
	ledger, tip := memstore.New(c.genesis).Ledger(), c.genesis.Header().Ref()
	anchor := chain.Anchor(1, tip)
	var executed []chain.Checkpoint
	for seq := range uint64(100) {
		block := chain.NewBlock(tip, leader.Wall().UnixMicro(), []chain.Entry{c.strangerEntry()})
		checkpoint, err := ledger.Execute(block)
		c.expect(err == nil, "executing: %v", err)
		tip, executed = block.Ref(), append(executed, checkpoint)
		wave := &message.Wave{Wave: &waves.Wave{Stamp: waves.Stamp{Epoch: 1, View: 1, Seq: seq + 1}}}
		a.emitAll(lanes.Bulk, a.rewrite(wave, &message.Round{Tip: tip, Justify: anchor}, block))
	}
	certify := func(checkpoint chain.Hash, ladder ...chain.Ref) *chain.Certificate {
		ballot := chain.Ballot{Epoch: 1, View: 1, Ladder: ladder, Checkpoint: checkpoint}
		votes := a.collude(ballot.Signed(c.chain), true)
		return &chain.Certificate{Ballot: ballot, Signers: votes.Signers, Signature: votes.Signature}
	}
	// The others first vote for a ballot above all that follow. Otherwise they would take each for a vote that their disks had lost.
	highest := &message.Wave{Wave: &waves.Wave{Stamp: waves.Stamp{Epoch: 1, View: 1, Seq: uint64(len(executed)) + 1}}}
	c.After(time.Second/4, func() {
		a.emitAll(lanes.Bulk, a.rewrite(highest, &message.Round{Tip: tip, Justify: certify(chain.Hash{}, tip)}, nil))
	})
	for i := range 2 * len(executed) {
		at := executed[i/2]
		standing := &message.Standing{Epoch: 1, View: 1, High: certify(at.Digest(), tip, chain.Ref{Height: at.Height, Hash: at.Block})}
		c.After(time.Duration(i+1)*time.Second/2, func() { a.emitAll(lanes.Control, standing) })
	}
	c.Run(2 * time.Second)
	c.expect(reader.height > 0 && reader.Replica.Status().View == 1, "the leader's commits did not begin")
	c.read(reader)
	c.awaitAnswers(10 * time.Second)
}

func TestANetworkThatStartsOneByOneKeepsItsPlannedTree(t *testing.T) {
	for seed := range uint64(10) {
		c := scenario(t, setup{seed: seed, voters: 13})
		for _, i := range c.Rand.Perm(len(c.replicas)) {
			c.start(c.replicas[i])
			c.Run(200 * time.Millisecond)
		}
		c.Run(10 * time.Second)
		c.commit(c.replicas[0], 100*time.Millisecond)
		c.expect(c.seen["revised to repaired"]+c.seen["revised to star"] == 0, "the tree was revised: %v", c.seen)
	}
}

func TestALeaderCannotFloodTheLogsWithRevisions(t *testing.T) {
	c := scenario(t, setup{voters: 7})
	leader, child := c.replicas[c.shape().Root(1)], c.replicas[c.shape().Plan(1).Inner()[1]]
	leader.turn("twin")
	var told []uint64
	child.OnEvent = func(e report.Event) {
		if changed, is := e.(report.TreeChanged); is {
			told = append(told, changed.Tree.Revision)
		}
	}
	c.start(c.replicas...)
	const last = 500
	for number := uint64(1); number <= last; number++ {
		w := &waves.Wave{Stamp: waves.Stamp{Epoch: 1, View: 1, Seq: 1<<50 + number}, Heartbeat: true, Revision: topology.Revision{Number: number}, Note: new(message.Pulse).Note()}
		w.Seal(c.chain, leader.Config.Crypto.SignWave)
		leader.Transmit(child.ID, &sim.Packet{Lane: lanes.Control, Frame: w.Frame()})
	}
	c.Run(600 * time.Millisecond)
	c.expect(len(told) <= 3 && slices.Contains(told, last), "it told of revisions %v", told)
}
