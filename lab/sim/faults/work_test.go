package faults

import (
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/lab/sim"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/overlay/lanes"
)

// unitOfWork is the time that the weights allow for.
const unitOfWork = 10 * time.Nanosecond

// costlyEntry has about so much work in few bytes. Its transactions fail at once, so the test is quick.
func (c *cluster) costlyEntry(work int) chain.Entry {
	t := txn.Transaction{Nonce: strconv.FormatUint(c.Rand.Uint64(), 16), Expires: 1, Ops: slices.Repeat([]txn.Op{{Kind: txn.Add, Key: "k", Amount: "1"}}, 100)}
	s, _ := envelope.NewSubmission(c.chain, txn.Request{Transaction: t}, envelope.Bearer{})
	return envelope.Gateway{}.Entry(slices.Repeat([]*envelope.Submission{s}, work/s.Work().Total())...)
}

// A timedDisk's ledger owes the time for each block that it executes.
type timedDisk struct {
	sim.Disk
	contract.Ledger
	executed map[chain.Hash]bool
	owed     time.Duration
}

func (d *timedDisk) Open() (_ contract.Ledger, stored contract.Stored, err error) {
	d.Ledger, stored, err = d.Disk.Open()
	return d, stored, err
}

func (d *timedDisk) Execute(b *chain.Block) (chain.Checkpoint, error) {
	for i := 0; i < len(b.Entries) && !d.executed[b.Hash]; i++ {
		d.owed += time.Duration(envelope.Work(b.Entries[i], protocol.Newest).Own) * unitOfWork
	}
	d.executed[b.Hash] = true
	return d.Ledger.Execute(b)
}

func (c *cluster) timeExecution() {
	for _, r := range c.replicas {
		r.Disk = &timedDisk{Disk: r.Disk, executed: map[chain.Hash]bool{}}
	}
	c.network.executing = func(n *sim.Node) (took time.Duration) {
		d := n.Disk.(*timedDisk)
		took, d.owed = d.owed, 0
		return took
	}
}

// flood keeps a replica's queue full of entries, and gives the work of those that have committed.
func (c *cluster) flood(at *replica, next func() chain.Entry) (share *int) {
	share, shares, inner := new(int), map[chain.Hash]int{}, c.onCommit
	submit := func() {
		if entry := next(); at.Replica.Submit(entry) == nil {
			shares[entry.Hash] = envelope.Work(entry, protocol.Newest).Own
		}
	}
	c.onCommit = func(r *replica, e *effects.Executed) {
		for _, entry := range e.Entries {
			if work, out := shares[entry.Entry]; out {
				*share += work
				delete(shares, entry.Entry)
				c.After(0, submit)
			}
		}
		if inner != nil {
			inner(r, e)
		}
	}
	for range 60 {
		submit()
	}
	return share
}

// shareWork gives the work that two sources get in ten seconds. The first may stay away.
func shareWork(t *testing.T, s setup, attacked bool) (costly, modest int) {
	c := scenario(t, s)
	c.timeExecution()
	c.start(c.replicas...)
	c.checks.steady = true
	others := slices.Delete(slices.Clone(c.replicas), c.shape().Root(1), c.shape().Root(1)+1)
	first := new(int)
	if attacked {
		first = c.flood(others[0], func() chain.Entry { return c.costlyEntry(chain.MaxBlockWork * 9 / 10) })
	}
	// The second source sends many more bytes for its work, so a share by bytes would starve it.
	second := c.flood(others[1], func() chain.Entry {
		entry := envelope.DecodeEntry(c.costlyEntry(chain.MaxBlockWork / 20).Bytes)
		padded := []*envelope.Submission{{Encoded: append([]byte{envelope.KindClaim}, make([]byte, 50<<10)...)}}
		for _, item := range entry.Items {
			padded = append(padded, &envelope.Submission{Encoded: item})
		}
		return envelope.Gateway{}.Entry(padded...)
	})
	c.Run(2 * time.Second)
	for c.Now() < 10*time.Second && c.Err == nil {
		c.commit(others[2], 1500*time.Millisecond)
	}
	c.expect(c.status().View == 1, "the view is %d", c.status().View)
	return *first, *second
}

func TestASourceOfCostlyEntriesGetsItsShareAndDeposesNobody(t *testing.T) {
	t.Parallel()
	setups := []setup{{voters: 4, noShortcuts: true}, {voters: 4}}
	for _, voters := range attackedSizes(t) {
		setups = append(setups, setup{voters: voters, delay: 50 * time.Millisecond})
	}
	for _, s := range setups {
		costly, modest := shareWork(t, s, true)
		if modest > costly*2/3 {
			continue
		}
		// Among many, a source's window may not let it ask for an even share.
		if _, alone := shareWork(t, s, false); modest < alone/2 {
			t.Errorf("among %d, one source got %d of work and the other %d, which alone gets %d", s.voters, costly, modest, alone)
		}
	}
}

func TestNobodyIsBlamedForAnEntryThatNoBlockCanHold(t *testing.T) {
	c := scenario(t, setup{voters: 4})
	a := c.takeOver(c.replicas[(c.shape().Root(1)+1)%4])
	c.start(c.replicas...)
	c.checks.steady = true
	a.emitAll(lanes.Forward, &message.Forward{Entry: c.costlyEntry(2 * chain.MaxBlockWork)})
	a.emitAll(lanes.Forward, &message.Payload{Entry: c.costlyEntry(2 * chain.MaxBlockWork)})
	c.Run(time.Minute)
	c.expect(c.height() == 0 && c.status().View == 1, "it is at height %d in view %d", c.height(), c.status().View)
	c.commit(c.running()[0], time.Second)
}

func TestABlockOverTheLimitGetsNoVotes(t *testing.T) {
	c := scenario(t, setup{voters: 4, protocol: protocol.First})
	leader := c.replicas[c.shape().Root(1)]
	c.takeOver(leader)
	leader.Config.Work = nil
	c.start(c.replicas...)
	c.expect(leader.Replica.Submit(c.costlyEntry(2*chain.MaxBlockWork)) == nil, "the leader refuses it")
	c.Run(10 * time.Second)
	c.expect(c.height() == 0 && c.status().View == 2, "it is at height %d in view %d", c.height(), c.status().View)
	for _, r := range c.running() {
		c.expect(len(r.Stored().Blocks) == 0, "replica %d has voted for it", r.ID)
	}
}

// The first release weighed no block.
func TestABlockOverTheLimitThatIsCertifiedAlreadyCommits(t *testing.T) {
	c := scenario(t, setup{voters: 4, protocol: protocol.First})
	c.network.even = true
	for _, r := range c.replicas {
		r.Config.Work = nil
	}
	c.start(c.replicas...)
	c.expect(c.root().Replica.Submit(c.costlyEntry(2*chain.MaxBlockWork)) == nil, "the leader refuses it")
	c.RunUntil(time.Second, func() bool {
		state, err := contract.DecodeVoteState(c.root().Stored().VoteState)
		return err == nil && state.High.Tip().Height == 1
	})
	c.expect(c.height() == 0, "it has committed already")
	for _, r := range c.replicas {
		r.crash()
		r.Config.Work = envelope.Work
	}
	// The old leader has the only certificate, and its new-view is needed for a quorum.
	c.start(c.replicas[:3]...)
	c.commit(c.replicas[0], 5*time.Second)
	c.expect(c.height() == 2, "the height is %d", c.height())
}
