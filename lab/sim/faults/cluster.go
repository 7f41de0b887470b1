// Package faults runs the production consensus, overlay and ledger code through
// crashes, bad networks and Byzantine replicas, and checks what must always hold.
package faults

import (
	"cmp"
	"crypto/ed25519"
	"fmt"
	"io"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/kauri-ledger/kauri/consensus"
	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/lab/memstore"
	"github.com/kauri-ledger/kauri/lab/sim"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/overlay/topology"
)

// setup describes a cluster.
type setup struct {
	seed                              uint64
	voters, observers, fanout, phases int
	// protocol is the one that the chain is founded at, and the newest if left out.
	protocol protocol.Version
	// noShortcuts keeps to the tree, which a small network across distance would otherwise skip.
	noShortcuts bool
	// twins lists the ids that run twice.
	twins []chain.ID
	// closed makes the client sign as an account that has only a key.
	closed bool
	delay  time.Duration
	// regions spreads the replicas over five continents, in place of one delay.
	regions bool
	// log, if set, gets a line for each thing that happens.
	log io.Writer
}

// A cluster is a network under test, with its client and its checks.
type cluster struct {
	setup
	*sim.World
	network  *network
	genesis  *ledger.Genesis
	chain    chain.Hash
	replicas []*replica
	client   client
	checks   checks
	// seen counts the kinds of thing that happened, to show that the seeds reach them all.
	seen map[string]int
	// junk holds the entries that a strategy has made up.
	junk map[chain.Hash]bool
	// onCommit, if set, hears of each correct replica's commits.
	onCommit func(*replica, *effects.Executed)
	// onAnswer, if set, hears of each write that is acknowledged.
	onAnswer func(*write)
}

// A replica is a node with its disk.
type replica struct {
	*sim.Node
	*memstore.Store
	cluster *cluster
	// behaviours is empty if the replica is correct.
	behaviours []string
	// wiped is set once it has lost its disk, or had it rolled back, and so counts against f.
	wiped bool
	// height is its last commit, and syncs the number of its syncs.
	height uint64
	syncs  int
	// view is the last that it was seen to enter.
	view uint64
	// leader is that of its present view.
	leader chain.ID
}

var (
	fakeMembers = sync.OnceValue(func() (members [400]chain.Member) {
		for id := range members {
			members[id] = sim.FakeMember(chain.ID(id))
		}
		return members
	})
	adminKey, clientKey = sim.IdentityKey(1000), sim.IdentityKey(1001)
)

func publicKey(key ed25519.PrivateKey) []txn.Key {
	return []txn.Key{txn.Ed25519Key(key[ed25519.SeedSize:])}
}

// newCluster makes the replicas, and starts none.
func newCluster(s setup) *cluster {
	s.phases, s.delay, s.protocol = cmp.Or(s.phases, 2), cmp.Or(s.delay, time.Millisecond), cmp.Or(s.protocol, protocol.Newest)
	c := &cluster{setup: s, World: sim.NewWorld(s.seed), seen: map[string]int{}, junk: map[chain.Hash]bool{}, checks: newChecks()}
	fakes := fakeMembers()
	members := make([]txn.Member, s.voters+s.observers)
	for id := range members {
		name := strconv.Itoa(id)
		members[id] = txn.Member{Name: name, Address: name + ":1", Identity: fakes[id].Identity, VoteKey: fakes[id].VoteKey}
		if id >= s.voters {
			members[id].Role = txn.Observer
		}
	}
	c.genesis = ledger.NewGenesis(sim.Founded, members,
		txn.Account{Name: "admin", Admin: true, Keys: publicKey(adminKey)},
		txn.Account{Name: clientAccount, Keys: publicKey(clientKey), Read: []string{""}, Write: []string{""}})
	c.genesis.Phases, c.genesis.Fanout, c.genesis.Open = s.phases, s.fanout, !s.closed
	c.genesis.Format = s.protocol.Format()
	c.chain = c.genesis.ChainID()
	for id := range members {
		c.addReplica(fakes[id])
	}
	for _, id := range s.twins {
		c.addReplica(fakes[id]).turn("twin")
		c.replicas[id].turn("twin")
	}
	c.network = newNetwork(c.World, len(c.replicas), s.delay)
	c.network.regions = s.regions
	c.network.overhear = c.notice
	c.Model = c.network
	return c
}

func (c *cluster) addReplica(member chain.Member) *replica {
	r := &replica{Store: memstore.New(c.genesis), cluster: c}
	_ = r.SaveVotes(consensus.FirstVoteState(), nil) // Memory does not fail.
	config := consensus.Config{Chain: c.chain, Phases: c.phases, Work: envelope.Work, NoShortcuts: c.noShortcuts, Crypto: watchedCrypto{sim.FakeCrypto{Member: member}, r}}
	r.Node = c.AddNode(member.ID, config, disk{r})
	r.OnEvent = func(e report.Event) { c.observe(r, e) }
	c.replicas = append(c.replicas, r)
	return r
}

// notice counts the uses of the shortcuts.
func (c *cluster) notice(from, _ *sim.Node, p *sim.Packet) {
	if from.Tamper != nil {
		return
	}
	switch m, _ := p.Message(); m := m.(type) {
	case *message.Wave:
		if m.Outline != nil {
			c.seen["outline"]++
		} else if m.Teams.Helpers > 0 {
			c.seen["teams"]++
		} else if m.Call != nil && m.Call.Answer != nil {
			c.seen["roll call"]++
		}
	case *message.Sketch:
		c.seen["sketch"]++
	case *message.Payload:
		if m.Relay {
			c.seen["relay"]++
		}
	case *message.Entries:
		c.seen["fetch of entries"]++
	case *message.Vote:
		c.seen["vote to everyone"]++
	}
}

func (c *cluster) note(format string, args ...any) {
	if c.log != nil {
		_, _ = fmt.Fprintf(c.log, "%9.3f  %s\n", c.Now().Seconds(), fmt.Sprintf(format, args...))
	}
}

func (r *replica) correct() bool { return len(r.behaviours) == 0 }

// start starts whichever of the replicas are down.
func (c *cluster) start(replicas ...*replica) {
	var started []*replica
	for _, r := range replicas {
		if !r.Up() {
			c.note("%d starts", r.ID)
			if r.Start(); r.Up() {
				r.leader = r.Replica.Status().Leader
			}
			started = append(started, r)
		}
	}
	for i, r := range started {
		// At the very beginning nobody has anything to tell.
		for _, peer := range c.replicas {
			if c.Now() > 0 && !slices.Contains(started[i:], peer) {
				c.network.connect(r.Node, peer.Node)
			}
		}
	}
}

func (r *replica) crash() {
	if r.Up() {
		r.cluster.note("%d crashes", r.ID)
		r.Node.Crash()
		r.cluster.client.forget(r)
	}
}

// wipe empties a replica's disk, vote state included.
func (r *replica) wipe() {
	r.crash()
	r.cluster.note("%d is wiped", r.ID)
	r.cluster.seen["wipe"]++
	r.Store, r.wiped = memstore.New(r.cluster.genesis), true
}

// image copies a replica's disk as it is.
func (r *replica) image() *memstore.Store {
	image, err := r.Image()
	if err != nil {
		r.cluster.Fail("an image of replica %d does not open: %w", r.ID, err)
	}
	return image
}

// rollBack gives a replica an image of its disk again. It can tell a copy of the files by itself, but not a whole disk.
func (r *replica) rollBack(image *memstore.Store, copied bool) {
	r.crash()
	r.cluster.note("%d is rolled back, as a copy %t", r.ID, copied)
	r.cluster.seen["rollback"]++
	if r.Store, r.wiped = image, true; copied {
		r.Doubt()
	}
}

// running lists the correct replicas that are up.
func (c *cluster) running() (replicas []*replica) {
	for _, r := range c.replicas {
		if r.correct() && r.Up() {
			replicas = append(replicas, r)
		}
	}
	return replicas
}

func (s setup) shape() *topology.Shape { return topology.NewShape(s.voters, s.fanout) }

func pick[T any](c *cluster, among []T) T { return among[c.Rand.IntN(len(among))] }

func (c *cluster) chance(p float64) bool { return c.Rand.Float64() < p }

// disk is a replica's store as its node sees it.
type disk struct{ *replica }

func (d disk) Open() (contract.Ledger, contract.Stored, error) {
	r := d.replica
	stored := r.Stored()
	r.height = stored.Head.Height
	r.Ledger().OnCommit(func(e *effects.Executed) { r.cluster.committed(r, e) })
	return r.Ledger(), stored, nil
}

func (d disk) Crash() {
	if err := d.Store.Crash(); err != nil {
		d.cluster.Fail("replica %d does not recover: %w", d.ID, err)
	}
}

func (d disk) SaveVotes(state []byte, blocks []*chain.Block) error {
	d.syncs++
	for _, b := range blocks {
		d.cluster.checks.parents[b.Hash] = b.ParentRef()
	}
	return d.Store.SaveVotes(state, blocks)
}
