// Package overlay is Kauri's tree: it disseminates the root's messages and
// aggregates everyone's signatures on the way back. It knows nothing of blocks
// or ladders, and has no I/O, clock or goroutine of its own. It names validators
// by their position in the validator set.
package overlay

import (
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
	"github.com/kauri-ledger/kauri/overlay/multisig"
	"github.com/kauri-ledger/kauri/overlay/topology"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

// window is how many of the latest waves a replica remembers.
const window = 256

// Config is one replica's part in one view.
type Config struct {
	Chain       chain.Hash
	Epoch, View uint64
	Shape       *topology.Shape
	Self        int
	Quorum      int
	Scheme      multisig.Scheme
	// Sign signs with the replica's identity key.
	Sign func(message []byte) []byte
	// Striping lets the root erasure-code large waves.
	Striping bool
	// Teams lets it have shards passed on in two steps.
	Teams bool
	// Previous is the last view's, or nil. Its parity is kept, since faulty relays outlast a view and take seconds to find out.
	Previous *Overlay
	// Secret gives what nobody else can foresee.
	Secret func() []byte
	Coder  waves.Coder
	// Silence is how long the root waits for word from a replica before it gives it up.
	Silence time.Duration
}

// An Overlay serves one view.
type Overlay struct {
	Config
	host waves.Host

	plan, tree    *topology.Tree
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

	shardBytes  int
	latestGrade int
	firstServed int
	crews       crews
	starTree    *topology.Tree
	// These are nil except at the root.
	health  *health
	striper *striper
}

// A passage is what a replica keeps of one wave.
type passage struct {
	seq      uint64
	tree     *topology.Tree
	bulkSize int
	openedAt time.Duration
	// At the root, lone is set if the wave is small and had none ahead of it.
	lone, striped bool
	gathering
	stripe *reassembly
}

// New starts a view with its planned tree.
func New(config Config, host waves.Host) *Overlay {
	plan := config.Shape.Plan(config.View)
	o := &Overlay{Config: config, host: host, plan: plan, tree: plan, waves: map[uint64]*passage{}, late: map[int]bool{}}
	if o.Previous = nil; config.Teams && config.Previous != nil {
		o.latestGrade = config.Previous.latestGrade
	}
	if o.crews = (crews{root: plan.Root(), size: config.Shape.Size()}); o.isRoot() {
		o.health = newHealth(&o.Config, host, plan, &o.distrusted)
		o.striper = &striper{Config: &o.Config, health: o.health, crews: &o.crews, tree: o.Tree}
		o.striper.margin = margin{grade: o.latestGrade, easesAt: host.Now() + firstBackoff*config.Silence}
	}
	return o
}

// Tree is the tree in use.
func (o *Overlay) Tree() *topology.Tree { return o.tree }

func (o *Overlay) isRoot() bool { return o.Self == o.plan.Root() }

// Receive handles shards and votes of this view. Waves go to Accept.
func (o *Overlay) Receive(from int, m waves.Message) {
	switch m := m.(type) {
	case *waves.Shard:
		if p := o.passageFor(from, m.Seq, m, len(m.Frame())); p != nil {
			o.takeShard(p, from, m)
		}
	case *waves.Votes:
		if p := o.passageFor(from, m.Seq, m, len(m.Signature)); p != nil {
			o.takeVotes(p, from, m.Aggregate)
		}
	}
}

// passageFor holds back a message that has overtaken its wave.
func (o *Overlay) passageFor(from int, seq uint64, m waves.Message, size int) *passage {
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
	if o.expireDeadlines(); o.isRoot() {
		o.striper.ease()
	}
	if o.isRoot() && (o.lastSeq > 0 || o.host.Direct() || !o.health.awaitsLatecomers()) {
		o.repair()
	}
}
