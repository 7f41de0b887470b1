package faults

import (
	"math"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/lab/sim"
	"github.com/kauri-ledger/kauri/overlay/lanes"
)

// linkTimeout is how long a connection outlives its peer, or a cut.
const linkTimeout = 2 * time.Second

// A network delays, loses and cuts. A lane keeps its order, as a stream does,
// unless the weather is bad.
type network struct {
	world *sim.World
	// delay is the usual time one way; a packet takes from half of it to all.
	delay time.Duration
	// loss is the chance that a packet is lost, and lag the most by which one in eight is held up.
	loss float64
	lag  time.Duration
	// regions puts the replicas in those of the world, in turn, in place of one delay.
	regions bool
	// rates, if set, is each replica's bytes a second. Each of its links gets an equal share, for all but control.
	rates []int
	// pooled has each replica's links take turns at its whole rate instead, as suits a tree, which uses few at a time.
	pooled bool
	// even makes every delay the same, so that a transcript is easy to follow.
	even bool
	// overhear, if set, sees each packet that is sent.
	overhear func(from, to *sim.Node, p *sim.Packet)
	// executing, if set, gives the time that a replica's Ledger has just taken.
	executing func(*sim.Node) time.Duration
	// links is by sender, then recipient.
	links [][]link
	sent  [lanes.Count]int
	// outward and inward measure all but answers, by replica.
	outward, inward []meter
	// freeAt is when each replica will have sent all that waits, if pooled is set.
	freeAt []time.Duration
}

type link struct {
	cut bool
	// failedAt is when the link was cut in either direction.
	failedAt time.Duration
	last     [lanes.Count]time.Duration
	queue    []waiting
}

type waiting struct {
	lane         lanes.Lane
	bytes        int
	since, until time.Duration
}

// world holds typical round trips in ms between Virginia, Oregon, Frankfurt, Tokyo and São Paulo.
var world = [5][5]int{{2, 65, 90, 150, 115}, {65, 2, 145, 100, 175}, {90, 145, 2, 230, 205}, {150, 100, 230, 2, 260}, {115, 175, 205, 260, 2}}

// delays gives the least and the most time one way.
func (n *network) delays(from, to *sim.Node) (least, most time.Duration) {
	if n.regions {
		least = time.Duration(world[from.ID%5][to.ID%5]) * time.Millisecond / 2
		return least, least * 11 / 10
	}
	return n.delay / 2, n.delay
}

func (n *network) share(from, to *sim.Node) int {
	return min(n.rates[from.Index], n.rates[to.Index]) / (len(n.rates) - 1)
}

// leaves gives the time at which a packet has been sent.
func (n *network) leaves(from, to *sim.Node, p *sim.Packet) time.Duration {
	l, now := &n.links[from.Index][to.Index], n.world.Now()
	if n.rates == nil || p.Lane == lanes.Control {
		return now
	}
	l.queue = slices.DeleteFunc(l.queue, func(w waiting) bool { return w.until <= now })
	if free := &n.freeAt[from.Index]; n.pooled {
		*free = max(*free, now) + time.Duration(len(p.Frame))*time.Second/time.Duration(n.rates[from.Index])
		l.queue = append(l.queue, waiting{p.Lane, len(p.Frame), now, *free})
		return *free
	}
	begins, share := now, n.share(from, to)
	if p.Lane == lanes.CatchUp {
		share = n.answerShare(from.Index, to.Index)
	} else {
		n.outward[from.Index].add(now, len(p.Frame))
		n.inward[to.Index].add(now, len(p.Frame))
	}
	if len(l.queue) > 0 {
		begins = l.queue[len(l.queue)-1].until
	}
	l.queue = append(l.queue, waiting{p.Lane, len(p.Frame), now, begins + time.Duration(len(p.Frame))*time.Second/time.Duration(share)})
	return l.queue[len(l.queue)-1].until
}

// answerShare is for what is large and goes to one peer. That gets an even share among the busy
// links or, if it is more, an even share among answers of what all else leaves unused.
func (n *network) answerShare(from, to int) int {
	now := n.world.Now()
	end := func(node int, used meter, with func(other int) *link) int {
		busy, answers := 1, 1
		for other := range n.links {
			if l := with(other); l != &n.links[from][to] && len(l.queue) > 0 && l.queue[len(l.queue)-1].until > now {
				if busy++; slices.ContainsFunc(l.queue, func(w waiting) bool { return w.lane == lanes.CatchUp && w.until > now }) {
					answers++
				}
			}
		}
		return max(n.rates[node]/busy, (n.rates[node]-int(used.rate(now)))/answers)
	}
	return min(
		end(from, n.outward[from], func(other int) *link { return &n.links[from][other] }),
		end(to, n.inward[to], func(other int) *link { return &n.links[other][to] }),
	)
}

// A meter gives the bytes of about the last second.
type meter struct {
	bytes float64
	at    time.Duration
}

func (m *meter) rate(now time.Duration) float64 { return m.bytes * math.Exp((m.at - now).Seconds()) }

func (m *meter) add(now time.Duration, bytes int) { *m = meter{m.rate(now) + float64(bytes), now} }

func newNetwork(world *sim.World, nodes int, delay time.Duration) *network {
	n := &network{world: world, delay: delay, links: make([][]link, nodes), outward: make([]meter, nodes), inward: make([]meter, nodes)}
	n.freeAt = make([]time.Duration, nodes)
	for i := range n.links {
		n.links[i] = make([]link, nodes)
	}
	return n
}

func (n *network) Transmit(from, to *sim.Node, p *sim.Packet) {
	w, l := n.world, &n.links[from.Index][to.Index]
	n.sent[p.Lane]++
	if n.overhear != nil {
		n.overhear(from, to, p)
	}
	if l.cut || !to.Up() || n.loss > 0 && w.Rand.Float64() < n.loss {
		return
	}
	at := max(n.leaves(from, to, p)+n.upTo(n.delays(from, to)), l.last[p.Lane])
	l.last[p.Lane] = at
	if n.lag > 0 && w.Rand.IntN(8) == 0 {
		at += w.Between(0, n.lag)
	}
	w.Arrive(at, from, to, p)
}

func (n *network) upTo(least, most time.Duration) time.Duration {
	if n.even {
		return most
	}
	return n.world.Between(least, most)
}

func (n *network) Work(at *sim.Node, queue contract.Queue, work func()) (time.Duration, bool) {
	if queue == contract.Execution && n.executing != nil {
		work()
		return time.Millisecond + n.executing(at), true
	}
	if n.even {
		return time.Millisecond, false
	}
	longest := 3 * time.Millisecond
	if queue != contract.Compute && n.lag > 0 && n.world.Rand.IntN(8) == 0 {
		longest += n.lag / 2
	}
	return n.world.Between(100*time.Microsecond, longest), false
}

func (n *network) broken(a, b *sim.Node) bool {
	return n.links[a.Index][b.Index].cut || n.links[b.Index][a.Index].cut
}

func (n *network) Link(from, to *sim.Node) contract.Link {
	lingers := func(since time.Duration) bool { return since > 0 && n.world.Now() < since+linkTimeout }
	up := (to.Up() || lingers(to.Since)) && (!n.broken(from, to) || lingers(n.links[from.Index][to.Index].failedAt))
	least, most := n.delays(from, to)
	link := contract.Link{Up: up, RoundTrip: 2 * most, MinRoundTrip: 2 * least}
	if n.rates != nil {
		link.Rate, link.Capacity = float64(n.share(from, to)), float64(n.share(from, to))
	}
	if n.pooled {
		// A parent's children share its link.
		link.Capacity = float64(n.rates[from.Index]) / math.Sqrt(float64(len(n.rates)))
	}
	for _, w := range n.links[from.Index][to.Index].queue {
		switch {
		case w.until <= n.world.Now():
		case w.lane == lanes.Forward:
			link.Queued, link.Backlog = link.Queued+w.bytes, max(link.Backlog, n.world.Now()-w.since)
		case w.lane == lanes.CatchUp:
			link.Answering = true
		}
	}
	return link
}

// partition cuts exactly the links for which cut is true, and mends the rest.
func (n *network) partition(cut func(from, to *sim.Node) bool) {
	nodes := n.world.Nodes
	for i, a := range nodes {
		for _, b := range nodes[:i] {
			was, up := n.broken(a, b), n.Link(a, b).Up
			there, back := &n.links[a.Index][b.Index], &n.links[b.Index][a.Index]
			there.cut, back.cut = cut(a, b), cut(b, a)
			if is := n.broken(a, b); is && !was {
				there.failedAt, back.failedAt = n.world.Now(), n.world.Now()
			} else if !is && !up {
				n.connect(a, b)
			}
		}
	}
}

// connect tells both ends of a new connection, if there can be one.
func (n *network) connect(a, b *sim.Node) {
	if a.ID == b.ID || !a.Up() || !b.Up() || n.broken(a, b) {
		return
	}
	a.After(n.delay, func() { a.Replica.PeerUp(b.ID) })
	b.After(n.delay, func() { b.Replica.PeerUp(a.ID) })
}

func (n *network) heal() {
	n.loss, n.lag = 0, 0
	n.partition(func(_, _ *sim.Node) bool { return false })
}
