// Package shaper is a wide-area network inside one process. It delays packets
// and limits each node's uplink and downlink, so that real QUIC can be measured
// on the links that the simulator models.
package shaper

import (
	"bytes"
	"container/heap"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

// headerBytes is what IPv4 and UDP add to each packet.
const headerBytes = 28

// Link describes every node's connection.
type Link struct {
	BitsPerSecond float64
	// RoundTrip gives that of two nodes.
	RoundTrip func(a, b int) time.Duration
	// Loss is the share of packets that are lost after they have crossed the uplink.
	Loss float64
	// Queue is how many packets wait for a link before more are dropped.
	Queue int
}

func (l Link) duration(payload int) time.Duration {
	return time.Duration(float64(8*(payload+headerBytes)) / l.BitsPerSecond * float64(time.Second))
}

// A Network joins its nodes.
type Network struct {
	link    Link
	nodes   []*Node
	dropped atomic.Int64
}

// New makes a network of up to 65,535 nodes.
func New(nodes int, link Link) *Network {
	n := &Network{link: link}
	for i := range nodes {
		address := netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), uint16(i+1))
		n.nodes = append(n.nodes, &Node{network: n, address: net.UDPAddrFromAddrPort(address), wake: make(chan struct{}, 1), timer: time.NewTimer(0)})
	}
	return n
}

// Node is the socket of a node. Its address means nothing outside the network.
func (n *Network) Node(i int) *Node { return n.nodes[i] }

// Dropped counts the packets that found a queue full.
func (n *Network) Dropped() int64 { return n.dropped.Load() }

// A Node is a net.PacketConn for one reader. It has no goroutine: a writer
// works out when its packet will arrive, and the reader waits until then.
type Node struct {
	network *Network
	address *net.UDPAddr
	wake    chan struct{}
	timer   *time.Timer

	mu                       sync.Mutex
	uplinkFree, downlinkFree time.Time
	inbound                  packets
	deadline                 time.Time
	closed                   bool
}

// WriteTo never blocks. Like UDP, it says nothing of a packet that is lost.
func (n *Node) WriteTo(data []byte, to net.Addr) (int, error) {
	link, now := n.network.link, time.Now()
	n.mu.Lock()
	begins := later(now, n.uplinkFree)
	full := begins.Sub(now) > link.longestWait()
	if !full {
		n.uplinkFree = begins.Add(link.duration(len(data)))
	}
	n.mu.Unlock()
	if address, ok := to.(*net.UDPAddr); full || !ok || address.Port < 1 || address.Port > len(n.network.nodes) {
		n.network.dropped.Add(1)
	} else if rand.Float64() >= link.Loss {
		// The first bit arrives then. The downlink's time covers the rest.
		n.network.nodes[address.Port-1].deliver(packet{bytes.Clone(data), n.address, begins.Add(link.RoundTrip(n.address.Port-1, address.Port-1) / 2)})
	}
	return len(data), nil
}

func (l Link) longestWait() time.Duration {
	return time.Duration(l.Queue) * l.duration(1500-headerBytes)
}

func (n *Node) deliver(p packet) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.closed {
		return
	}
	heap.Push(&n.inbound, p)
	if n.inbound[0].arrives.Equal(p.arrives) {
		n.wakeReader()
	}
}

// ReadFrom waits for the next packet to come through the downlink.
func (n *Node) ReadFrom(into []byte) (int, net.Addr, error) {
	for {
		p, wait, err := n.next()
		if err != nil {
			return 0, nil, err
		} else if wait == 0 {
			return copy(into, p.data), p.from, nil
		}
		n.timer.Reset(wait)
		select {
		case <-n.timer.C:
		case <-n.wake:
		}
	}
}

func (n *Node) next() (_ packet, wait time.Duration, _ error) {
	link, now := n.network.link, time.Now()
	n.mu.Lock()
	defer n.mu.Unlock()
	wait = time.Hour
	if n.closed {
		return packet{}, 0, net.ErrClosed
	}
	if !n.deadline.IsZero() {
		if wait = n.deadline.Sub(now); wait <= 0 {
			return packet{}, 0, os.ErrDeadlineExceeded
		}
	}
	for len(n.inbound) > 0 {
		p := n.inbound[0]
		through := later(p.arrives, n.downlinkFree).Add(link.duration(len(p.data)))
		if through.After(now) {
			return packet{}, min(wait, through.Sub(now)), nil
		}
		heap.Pop(&n.inbound)
		if n.downlinkFree.Sub(p.arrives) <= link.longestWait() {
			n.downlinkFree = through
			return p, 0, nil
		}
		n.network.dropped.Add(1)
	}
	return packet{}, wait, nil
}

func (n *Node) wakeReader() {
	select {
	case n.wake <- struct{}{}:
	default:
	}
}

// Close drops whatever is on its way to the node.
func (n *Node) Close() error {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.closed, n.inbound = true, nil
	n.wakeReader()
	return nil
}

// LocalAddr is what other nodes write to.
func (n *Node) LocalAddr() net.Addr { return n.address }

// SetReadDeadline also ends a read that is waiting.
func (n *Node) SetReadDeadline(t time.Time) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.deadline = t
	n.wakeReader()
	return nil
}

// SetDeadline is SetReadDeadline, since writes never wait.
func (n *Node) SetDeadline(t time.Time) error { return n.SetReadDeadline(t) }

// SetWriteDeadline has nothing to do, since writes never wait.
func (n *Node) SetWriteDeadline(time.Time) error { return nil }

// SetReadBuffer keeps QUIC from warning. Link.Queue is the only buffer.
func (n *Node) SetReadBuffer(int) error { return nil }

// SetWriteBuffer is like SetReadBuffer.
func (n *Node) SetWriteBuffer(int) error { return nil }

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

type packet struct {
	data    []byte
	from    net.Addr
	arrives time.Time
}

// packets is a heap, earliest first.
type packets []packet

func (h packets) Len() int           { return len(h) }
func (h packets) Less(i, j int) bool { return h[i].arrives.Before(h[j].arrives) }
func (h packets) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *packets) Push(p any)        { *h = append(*h, p.(packet)) }

func (h *packets) Pop() any {
	last := len(*h) - 1
	p := (*h)[last]
	(*h)[last], *h = packet{}, (*h)[:last]
	return p
}
