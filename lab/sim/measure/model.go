package measure

import (
	"math"
	"time"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/lab/sim"
	"github.com/kauri-ledger/kauri/overlay/transport"
)

// leavesOut goes with every simulated figure.
const leavesOut = "handshakes, keep-alives, other traffic, jitter and bursts of loss, unequal links, the limits of each spare connection, the clients' HTTP, and the disk's bandwidth"

const (
	cores = 2
	// QueuePackets is how many packets of 1,500 bytes may wait for a link.
	QueuePackets = 1000
)

// A machine is when each of a node's resources is next free.
type machine struct {
	uplink, downlink time.Duration
	cores            [cores]time.Duration
	// spares counts its spare connections.
	spares int
}

// A model gives each node an uplink, a downlink and some cores, each with a queue, and each pair a connection.
// A link knows nothing of lanes or connections: it serves packets as they come, and drops those that find it full.
type model struct {
	world    *sim.World
	network  Network
	meter    *meter
	machines []machine
	// connections is by sender, and then recipient.
	connections []connection
	// gauged holds those whose frames have ever had to wait, which alone can want spares.
	gauged []*connection
	// untilLoss counts the packets that get through before the next is lost.
	untilLoss int
	// longestWait is the length of a link's queue. A link in slowed takes so many times as long over a packet.
	longestWait time.Duration
	slowed      map[*time.Duration]int

	frames recycler[frame]
	bursts recycler[burst]
}

func newModel(world *sim.World, network Network, meter *meter, nodes int) *model {
	m := &model{world: world, network: network, meter: meter, machines: make([]machine, nodes), connections: make([]connection, nodes*nodes)}
	for i := range m.connections {
		m.connections[i].open(m, i/nodes, i%nodes)
	}
	m.longestWait = m.timeOf(QueuePackets * 1500)
	m.drawLoss()
	m.readGauges()
	return m
}

// A recycler spares the collector the millions of small things that a run makes.
type recycler[T any] struct{ free []*T }

func (r *recycler[T]) get() *T {
	last := len(r.free) - 1
	if last < 0 {
		return new(T)
	}
	t := r.free[last]
	r.free = r.free[:last]
	return t
}

func (r *recycler[T]) put(t *T) {
	*t = *new(T)
	r.free = append(r.free, t)
}

func (m *model) timeOf(bytes int) time.Duration {
	return time.Duration(float64(bytes) * 8e9 / float64(m.network.BitsPerSecond))
}

// cross queues packets at a link, and gives when the first begins to cross it and how many found room.
func (m *model) cross(link *time.Duration, bytes int) (begins time.Duration, kept int) {
	now := m.world.Now()
	begins = max(*link, now)
	slow := max(m.slowed[link], 1)
	room := (m.longestWait - (begins - now)) / time.Duration(slow)
	if room < 0 {
		return begins, 0
	}
	kept = min(bytes, (1+int(room/m.timeOf(packetPayload+packetOverhead)))*packetPayload)
	*link = begins + m.timeOf(slow*onWire(kept))
	return begins, kept
}

func (m *model) drawLoss() {
	if m.untilLoss = math.MaxInt; m.network.Loss > 0 {
		m.untilLoss = int(min(m.world.Rand.ExpFloat64()/-math.Log1p(-m.network.Loss), math.MaxInt32))
	}
}

// lose gives how many of so many packets are lost on the way.
func (m *model) lose(packets int) (lost int) {
	for ; m.untilLoss < packets; lost++ {
		packets -= m.untilLoss + 1
		m.drawLoss()
	}
	m.untilLoss -= packets
	return lost
}

func (m *model) connection(from, to *sim.Node) *connection {
	return &m.connections[from.Index*len(m.machines)+to.Index]
}

func (m *model) connected(to *sim.Node) bool {
	return to.Up() || m.world.Now() < to.Since+transport.IdleTimeout(len(m.machines)-1)
}

func (m *model) Transmit(from, to *sim.Node, p *sim.Packet) {
	if m.connected(to) {
		m.connection(from, to).queue(p)
	}
}

// reading is the cost of decoding and checking a frame.
func (m *model) reading(p *sim.Packet) time.Duration {
	cost := perMebibyte(m.meter.Hash, len(p.Frame))
	decoded, _ := p.Message()
	if _, signed := decoded.(*message.Wave); signed {
		cost += m.meter.VerifyWave
	}
	return cost
}

// compute queues work on the first free core, and gives the time until it is done.
func (c *machine) compute(now, cost time.Duration) time.Duration {
	core := &c.cores[0]
	for i := range c.cores {
		if c.cores[i] < *core {
			core = &c.cores[i]
		}
	}
	*core = max(*core, now) + cost
	return *core - now
}

func (m *model) Work(n *sim.Node, _ contract.Queue, work func()) (time.Duration, bool) {
	work()
	machine, now := &m.machines[n.Index], m.world.Now()
	takes := machine.compute(now, m.meter.spent)
	for i := 0; i < cores && m.meter.spread > 0; i++ {
		takes = max(takes, machine.compute(now, m.meter.spread/cores))
	}
	takes += m.meter.waited
	m.meter.spent, m.meter.spread, m.meter.waited = 0, 0, 0
	return takes, true
}

func (m *model) Link(from, to *sim.Node) contract.Link {
	if !m.connected(to) {
		return contract.Link{}
	}
	return m.connection(from, to).link()
}
