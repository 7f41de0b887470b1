// Package overlay is Kauri's tree: it disseminates the root's messages and
// aggregates everyone's signatures on the way back. It knows nothing of blocks
// or ladders, and has no I/O, clock or goroutine of its own. It names validators
// by their position in the validator set.
package overlay

import (
	"time"

	"github.com/kauri-ledger/kauri/internal/bitmap"
	"github.com/kauri-ledger/kauri/internal/chain"
)

// window is how many of the latest waves a replica remembers.
const window = 256

// A Host runs an Overlay and receives its results, all on one goroutine.
type Host interface {
	Now() time.Duration
	Send(to int, lane Lane, frame []byte)
	// Reachable is false if the transport has no connection to the peer.
	Reachable(peer int) bool
	// Compute does work on any core, and then calls done.
	Compute(work, done func())
	// Patience is how long one hop down and back may take, with this much bulk.
	Patience(bulkBytes int) time.Duration

	// Collected gives the root a verified aggregate of a quorum, once for a wave.
	Collected(seq uint64, votes Aggregate)
	// Reassembled gives the bulk of a striped wave. A faulty root can code it so
	// that replicas get different bytes, so check it against the note.
	Reassembled(wave *Wave, bulk []byte)
	// Revised reports a new tree.
	Revised(*Tree)
	Misbehaved(peer int, err error)
}

// Config is one replica's part in one view.
type Config struct {
	Chain       chain.Hash
	Epoch, View uint64
	Shape       *Shape
	Self        int
	Quorum      int
	Scheme      Scheme
	// Sign signs with the replica's identity key.
	Sign func(message []byte) []byte
	// Striping lets the root erasure-code large waves.
	Striping bool
	Coder    Coder
	// Silence is how long the root waits for word from a replica before it gives it up.
	Silence time.Duration
}

// An Overlay serves one view.
type Overlay struct {
	Config
	host Host

	plan, tree    *Tree
	waves         map[uint64]*passage
	lastSeq       uint64
	lastHeartbeat uint64
	early         earlyMessages

	// waiting holds the waves for which this node's children still have time.
	waiting []*passage
	// late holds the children that missed a deadline, and are not waited for.
	late map[int]bool
	// distrusted holds the children that sent a bad aggregate.
	distrusted bitmap.Set

	shardBytes int
	nextRelay  int
	// health is nil except at the root.
	health *health
}

// A passage is what a replica keeps of one wave.
type passage struct {
	seq      uint64
	tree     *Tree
	bulkSize int
	gathering
	stripe *reassembly
}

// New starts a view with its planned tree.
func New(config Config, host Host) *Overlay {
	plan := config.Shape.Plan(config.View)
	o := &Overlay{Config: config, host: host, plan: plan, tree: plan, waves: map[uint64]*passage{}, late: map[int]bool{}}
	if o.isRoot() {
		o.health = newHealth(config.Shape.Size(), host.Now())
	}
	return o
}

// Tree is the tree in use.
func (o *Overlay) Tree() *Tree { return o.tree }

func (o *Overlay) isRoot() bool { return o.Self == o.plan.Root() }

// Receive handles shards and votes of this view. Waves go to Accept.
func (o *Overlay) Receive(from int, m Message) {
	switch m := m.(type) {
	case *Shard:
		if p := o.passageFor(from, m.Seq, m, len(m.frame)); p != nil {
			o.takeShard(p, from, m)
		}
	case *Votes:
		if p := o.passageFor(from, m.Seq, m, len(m.Signature)); p != nil {
			o.takeVotes(p, from, m.Aggregate)
		}
	}
}

// passageFor holds back a message that has overtaken its wave.
func (o *Overlay) passageFor(from int, seq uint64, m Message, size int) *passage {
	p := o.waves[seq]
	if p == nil && !o.isRoot() && seq+window > o.lastSeq && seq <= o.lastSeq+window {
		room := earlyBytes / o.Shape.Size()
		if from == o.plan.Root() {
			room = earlyBytes / 2
		}
		o.early.hold(earlyMessage{from, seq, m, size}, room)
	}
	return p
}

// Tick applies the deadlines.
func (o *Overlay) Tick() {
	o.loseFaith()
	if o.isRoot() {
		o.repair()
	}
}
