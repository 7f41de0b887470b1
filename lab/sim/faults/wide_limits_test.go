package faults

import (
	"encoding/binary"
	"runtime"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/sim"
	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

func tinyEntry(i int) chain.Entry {
	return chain.NewEntry(binary.BigEndian.AppendUint32(nil, uint32(i)))
}

func TestUncommittedPayloadIsNotAnnouncedWithoutEnd(t *testing.T) {
	c := newCluster(setup{voters: 7, observers: 1, delay: 20 * time.Millisecond})
	c.start(c.replicas...)
	c.Run(2 * time.Second)
	c.commit(c.replicas[0], 2*time.Second)
	leader, spent, told := c.status().Leader, 0, 0
	for i := range 20_000 {
		p := &sim.Packet{Lane: lanes.Forward, Frame: (&message.Payload{Entry: tinyEntry(i)}).Frame()}
		for id := range chain.ID(7) {
			if id != leader {
				c.replicas[7].Transmit(id, p)
				spent += len(p.Frame)
			}
		}
	}
	c.Run(3 * time.Second)
	c.network.overhear = func(_, to *sim.Node, p *sim.Packet) {
		if to.ID == leader && p.Lane == lanes.Control {
			told += len(p.Frame)
		}
	}
	c.Run(5 * time.Second)
	if told > spent/2 {
		t.Errorf("an observer sent %d bytes once, and correct replicas send the leader %d control bytes a second (%v)", spent, told/5, c.Err)
	}
}

// outlineFrom has the leader sign rounds in outline, far above the commit, with a justify that does not verify.
func outlineFrom(c *cluster, leader *replica, seq, height uint64, entries []chain.Entry) *sim.Packet {
	s := leader.Replica.Status()
	o := &chain.Outline{Parent: chain.Ref{Height: height}, Entries: entries}
	round := message.Round{Tip: o.Ref(), Outlined: true, Justify: chain.Anchor(s.Epoch, chain.Ref{Height: 1})}
	bulk := o.Encode()
	w := &waves.Wave{Stamp: waves.Stamp{Epoch: s.Epoch, View: s.View, Seq: seq}, Note: round.Note(), Bulk: bulk, BulkSize: len(bulk)}
	w.Seal(c.chain, leader.Config.Crypto.SignWave)
	return &sim.Packet{Lane: lanes.Bulk, Frame: w.Frame()}
}

func heapBytes() int {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return int(m.HeapAlloc)
}

func TestAFetchedEntryDoesNotKeepItsFrame(t *testing.T) {
	c := newCluster(setup{voters: 4})
	c.start(c.replicas...)
	c.Run(2 * time.Second)
	c.commit(c.replicas[0], 2*time.Second)
	leader := c.replicas[c.status().Leader]
	leader.turn("twin")
	var named []chain.Entry
	for i := range 100 {
		named = append(named, chain.Entry{Hash: tinyEntry(i).Hash})
	}
	leader.Transmit(0, outlineFrom(c, leader, 20, 400, named))
	c.Run(100 * time.Millisecond)
	padding := chain.NewEntry(make([]byte, 2<<20))
	before := heapBytes()
	for i := range 60 {
		leader.Transmit(0, &sim.Packet{Lane: lanes.CatchUp, Frame: (&message.Entries{Entries: []chain.Entry{tinyEntry(i), padding, padding}}).Frame()})
		c.Run(50 * time.Millisecond)
	}
	c.Run(time.Minute)
	if grown := heapBytes() - before; grown > 40<<20 {
		t.Errorf("240 bytes of entries hold %d MiB a minute later, in view %d (%v)", grown>>20, c.status().View, c.Err)
	}
	runtime.KeepAlive(c)
}

func TestAChosenLeaderThatFailsAtOnceIsPassedOver(t *testing.T) {
	c := wide(t, 7, nil)
	c.load(100*time.Millisecond, 0)
	c.await("a move", 20*time.Second, func() bool { return c.status().View > 1 })
	chosen := c.status()
	c.replicas[chosen.Leader].crash()
	c.await("the next view", 20*time.Second, func() bool { return c.status().View > chosen.View })
	if s := c.status(); s.Timeout <= chosen.Timeout {
		t.Errorf("view %d failed, and was counted as left by choice: the timeout is still %s", chosen.View, s.Timeout)
	}
}

func TestEpochsCrossTheSizesAtWhichShortcutsChange(t *testing.T) {
	for _, voters := range []int{2, 3, 16} {
		c := scenario(t, setup{voters: voters, observers: 1, regions: true})
		c.start(c.replicas...)
		stop := c.load(60*time.Millisecond, 20_000)
		c.Run(4 * time.Second)
		for _, op := range []string{promote(voters), remove(0), remove(1)}[:min(voters, 3)] {
			w := c.administer(c.replicas[voters], op)
			c.await(op, 20*time.Second, func() bool { return w.receipt != nil })
			c.Run(2 * time.Second)
		}
		stop()
		c.awaitAnswers(10 * time.Second)
		c.expectEpoch(uint64(1+min(voters, 3)), c.replicas[voters])
	}
}

// The clients keep about fifteen seconds of the links waiting.
func TestOneStallDoesNotTurnABacklogAgainstCorrectLeaders(t *testing.T) {
	t.Parallel()
	s := arena{Voters: 7, Wide: true, Heavy: true, Waiting: 800, Terms: 3}
	if o, err := s.judge(strategy{Seats: "leaders", IntakeMS: 25_000}); err != nil || o.attacked.deposed > 0 || o.harm() > 1 {
		t.Errorf("%s (%v)", o, err)
	}
}
