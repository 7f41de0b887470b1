// Package wan joins network namespaces by emulated wide-area links. It carries IP
// packets, so QUIC and the kernel's TCP meet the same delays, rates and losses.
package wan

import (
	"container/heap"
	"math/rand/v2"
	"slices"
	"time"
)

// A Plan describes the hosts and what lies between them.
type Plan struct {
	// Mbps has an item for each host: the rate of its uplink, and of its downlink.
	Mbps []float64
	// RoundTrip is that of two hosts whose links are idle.
	RoundTrip func(a, b int) time.Duration
	// Loss is the chance that a packet vanishes between two hosts' links.
	Loss float64
	// Queue is the longest that a packet waits for a link. One that would wait longer is dropped.
	Queue time.Duration
	// MTU is the size of the largest IP packet.
	MTU int
}

// Traffic counts what a host's links have carried, and what their full queues have dropped.
type Traffic struct{ SentBytes, ReceivedBytes, DroppedPackets int64 }

// A link sends one packet at a time, in the order that they come.
type link struct {
	mbps      float64
	busyUntil time.Duration
}

// take gives the time at which the packet's last bit leaves.
func (l *link) take(now time.Duration, bytes int, queue time.Duration) (sent time.Duration, taken bool) {
	if l.busyUntil > now+queue {
		return 0, false
	}
	l.busyUntil = max(l.busyUntil, now) + time.Duration(float64(8*bytes)/l.mbps*float64(time.Microsecond))
	return l.busyUntil, true
}

type site struct {
	uplink, downlink link
	isolated         bool
	Traffic
}

// A packet is due first at its receiver's downlink, and then at the receiver.
type packet struct {
	bytes        []byte
	to           int
	due          time.Duration
	serial       uint64
	pastDownlink bool
}

// A model decides what becomes of each packet. It has no clock: times count from any one moment.
// It holds no more than the links' rates let into their queues and onto the way.
type model struct {
	plan   Plan
	sites  []site
	oneWay [][]time.Duration
	random *rand.Rand
	onWay  schedule
	serial uint64
	spare  []*packet
}

func newModel(plan Plan, seed uint64) *model {
	m := &model{plan: plan, random: rand.New(rand.NewPCG(seed, 0))}
	for from, mbps := range plan.Mbps {
		m.sites = append(m.sites, site{uplink: link{mbps: mbps}, downlink: link{mbps: mbps}})
		delays := make([]time.Duration, len(plan.Mbps))
		for to := range delays {
			delays[to] = plan.RoundTrip(from, to) / 2
		}
		m.oneWay = append(m.oneWay, delays)
	}
	return m
}

// send copies the bytes.
func (m *model) send(now time.Duration, from, to int, bytes []byte) {
	sender := &m.sites[from]
	sent, taken := sender.uplink.take(now, len(bytes), m.plan.Queue)
	if !taken {
		sender.DroppedPackets++
		return
	}
	sender.SentBytes += int64(len(bytes))
	if sender.isolated != m.sites[to].isolated || m.random.Float64() < m.plan.Loss {
		return
	}
	var p *packet
	if last := len(m.spare) - 1; last >= 0 {
		p, m.spare = m.spare[last], m.spare[:last]
	} else {
		p = &packet{bytes: make([]byte, 0, m.plan.MTU)}
	}
	m.serial++
	*p = packet{bytes: append(p.bytes[:0], bytes...), to: to, due: sent + m.oneWay[from][to], serial: m.serial}
	heap.Push(&m.onWay, p)
}

// advance hands over the packets that have arrived by now. They are only lent.
func (m *model) advance(now time.Duration, arrive func(*packet)) {
	for len(m.onWay) > 0 && m.onWay[0].due <= now {
		p := m.onWay[0]
		receiver := &m.sites[p.to]
		if p.pastDownlink {
			receiver.ReceivedBytes += int64(len(p.bytes))
			arrive(p)
		} else if due, taken := receiver.downlink.take(p.due, len(p.bytes), m.plan.Queue); taken {
			p.due, p.pastDownlink = due, true
			heap.Fix(&m.onWay, 0)
			continue
		} else {
			receiver.DroppedPackets++
		}
		m.spare = append(m.spare, heap.Pop(&m.onWay).(*packet))
	}
}

func (m *model) setRate(host int, mbps float64) {
	m.sites[host].uplink.mbps, m.sites[host].downlink.mbps = mbps, mbps
}

func (m *model) isolate(hosts []int) {
	for host := range m.sites {
		m.sites[host].isolated = slices.Contains(hosts, host)
	}
}

// A schedule is a heap of packets, with the soonest due first.
type schedule []*packet

func (s schedule) Len() int      { return len(s) }
func (s schedule) Swap(i, j int) { s[i], s[j] = s[j], s[i] }
func (s *schedule) Push(p any)   { *s = append(*s, p.(*packet)) }

func (s schedule) Less(i, j int) bool {
	if s[i].due != s[j].due {
		return s[i].due < s[j].due
	}
	return s[i].serial < s[j].serial
}

func (s *schedule) Pop() any {
	rest, p := (*s)[:len(*s)-1], (*s)[len(*s)-1]
	*s = rest
	return p
}
