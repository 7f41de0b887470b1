package sim

import (
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus"
	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/lanes"
)

// A Disk outlives its node's crashes.
type Disk interface {
	contract.Store
	// Open gives what a starting replica needs.
	Open() (contract.Ledger, contract.Stored, error)
	// Crash drops what was not synced.
	Crash()
}

// A Node is one process: the host of a consensus.Replica.
type Node struct {
	World *World
	// Index is the node's place in World.Nodes. Twins share an ID.
	Index  int
	ID     chain.ID
	Config consensus.Config
	Disk   Disk
	// Replica is nil while the node is down.
	Replica *consensus.Replica
	// Skew is the error of the node's time of day.
	Skew time.Duration
	// Since is when the node last started or crashed.
	Since time.Duration

	OnEvent func(report.Event)
	// Ignore, if set, sees each message first, and may keep it from the replica.
	Ignore func(from chain.ID, m message.Message) bool
	// Tamper, if set, gets each outgoing packet instead of the network. It makes the node Byzantine.
	Tamper func(to chain.ID, p *Packet)

	life int32
	// sent holds the last packet of each kind, so that a frame for many is decoded once.
	sent [64]*Packet
	// unfinished holds the work that has not taken effect yet.
	unfinished []*func()
}

// AddNode makes a node that is down.
func (w *World) AddNode(id chain.ID, config consensus.Config, disk Disk) *Node {
	n := &Node{World: w, Index: len(w.Nodes), ID: id, Config: config, Disk: disk}
	for int(id) >= len(w.byID) {
		w.byID = append(w.byID, nil)
	}
	w.Nodes, w.byID[id] = append(w.Nodes, n), append(w.byID[id], n)
	return n
}

// Up reports whether the node is running.
func (n *Node) Up() bool { return n.Replica != nil }

// Start runs a replica from the node's disk.
func (n *Node) Start() {
	n.life++
	n.Since = n.World.now
	config := n.Config
	ledger, stored, err := n.Disk.Open()
	if err == nil {
		config.Ledger, config.Store = ledger, n.Disk
		n.Replica, err = consensus.New(config, n, stored)
	}
	if err != nil {
		n.World.Fail("replica %d does not start: %w", n.ID, err)
		return
	}
	life, interval := n.life, n.Replica.TickInterval()
	var tick func()
	tick = func() {
		if n.life == life {
			n.Replica.Tick()
			n.World.After(interval, tick)
		}
	}
	n.World.After(n.World.Between(0, interval), tick)
}

// Crash stops the node at once. Each write that was under way may or may not have happened.
func (n *Node) Crash() {
	if !n.Up() {
		return
	}
	n.life++
	n.Replica, n.Since = nil, n.World.now
	for _, work := range n.unfinished {
		if n.World.Rand.IntN(2) == 0 {
			(*work)()
		}
	}
	n.unfinished = nil
	n.Disk.Crash()
}

// After schedules an action, unless the node crashes first.
func (n *Node) After(d time.Duration, action func()) {
	life := n.life
	n.World.After(d, func() {
		if n.life == life {
			action()
		}
	})
}

func (n *Node) receive(from chain.ID, m message.Message) {
	if n.Ignore == nil || !n.Ignore(from, m) {
		n.Replica.Receive(from, m)
	}
}

// Now implements contract.Host.
func (n *Node) Now() time.Duration { return n.World.now }

// Wall implements contract.Host.
func (n *Node) Wall() time.Time { return Founded.Add(n.World.now + n.Skew) }

// Send implements contract.Host.
func (n *Node) Send(to chain.ID, lane lanes.Lane, frame []byte) {
	p := n.packet(lane, frame)
	switch {
	case len(frame) > lane.MaxFrame():
		n.World.Fail("replica %d sent %d bytes on the %s lane", n.ID, len(frame), lane)
	case n.Tamper != nil:
		n.Tamper(to, p)
	default:
		n.Transmit(to, p)
	}
}

// Transmit puts a packet on the network.
func (n *Node) Transmit(to chain.ID, p *Packet) {
	for _, peer := range n.World.named(to) {
		if peer.ID != n.ID {
			n.World.Model.Transmit(n, peer, p)
		}
	}
}

// Link implements contract.Host.
func (n *Node) Link(peer chain.ID) (link contract.Link) {
	for _, other := range n.World.named(peer) {
		if link = n.World.Model.Link(n, other); link.Up {
			break
		}
	}
	return link
}

// Run implements contract.Host.
func (n *Node) Run(queue contract.Queue, work, done func()) {
	takes, didWork := n.World.Model.Work(n, queue, work)
	if didWork {
		n.After(takes, done)
		return
	}
	n.unfinished = append(n.unfinished, &work)
	n.After(takes, func() {
		n.unfinished = slices.DeleteFunc(n.unfinished, func(other *func()) bool { return other == &work })
		work()
		done()
	})
}

// Notify implements contract.Host.
func (n *Node) Notify(e report.Event) {
	if halted, ok := e.(report.Halted); ok && n.Tamper == nil {
		n.World.Fail("replica %d %w", n.ID, halted.Err)
	}
	if n.OnEvent != nil {
		n.OnEvent(e)
	}
}
