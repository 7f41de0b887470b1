package wan

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"
)

// MaxHosts is how many addresses the hosts' subnet has.
const MaxHosts = 254

// subnet is set aside for benchmarks by RFC 2544. No route leads out of it.
var subnet = netip.MustParsePrefix("198.18.0.0/24")

// Address is a host's IP address.
func Address(host int) netip.Addr {
	address := subnet.Addr().As4()
	address[3] = byte(host + 1)
	return netip.AddrFrom4(address)
}

// A Network is running hosts and links. Its namespaces have no names, so the kernel
// removes each with its last process and socket, even if this program is killed.
type Network struct {
	hosts   []*host
	closing atomic.Bool
	carrier sync.WaitGroup

	mu       sync.Mutex
	model    *model
	lateness Lateness
}

// Lateness sums how long after their time packets were handed over, as on a machine that is too busy.
type Lateness struct {
	Packets int64
	Total   time.Duration
}

// Start makes the hosts and starts to carry their packets. It needs Linux, and root.
func Start(plan Plan) (*Network, error) {
	if len(plan.Mbps) > MaxHosts {
		return nil, fmt.Errorf("an emulated network has at most %d hosts", MaxHosts)
	}
	n := &Network{model: newModel(plan, rand.Uint64())}
	for i := range plan.Mbps {
		h, err := newHost(Address(i), plan.MTU)
		if err != nil {
			n.Close()
			return nil, err
		}
		n.hosts = append(n.hosts, h)
	}
	n.carrier.Go(n.carry)
	return n, nil
}

// Close ends the links, and lets go of the namespaces.
func (n *Network) Close() {
	n.closing.Store(true)
	n.carrier.Wait()
	for _, h := range n.hosts {
		h.close()
	}
}

// On calls a function on a host. The sockets and processes that it makes, in its own goroutine, stay there.
func (n *Network) On(host int, do func() error) error { return n.hosts[host].run(do) }

// DialLocally connects to a host's address from that host itself, so over no link.
func (n *Network) DialLocally(ctx context.Context, network, address string) (conn net.Conn, err error) {
	to, err := netip.ParseAddrPort(address)
	if err != nil {
		return nil, err
	}
	host, known := n.hostAt(to.Addr())
	if !known {
		return nil, fmt.Errorf("%s is not an emulated host", address)
	}
	err = n.On(host, func() (err error) {
		conn, err = new(net.Dialer).DialContext(ctx, network, address)
		return err
	})
	return conn, err
}

func (n *Network) hostAt(address netip.Addr) (host int, known bool) {
	if !subnet.Contains(address) {
		return 0, false
	}
	host = int(address.As4()[3]) - 1
	return host, host >= 0 && host < len(n.hosts)
}

// SetRate changes a host's uplink and downlink.
func (n *Network) SetRate(host int, mbps float64) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.model.setRate(host, mbps)
}

// Isolate leaves these hosts to reach only each other, and joins all the rest.
func (n *Network) Isolate(hosts []int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.model.isolate(hosts)
}

// Counts gives each host's traffic so far, and how well the links have kept time.
func (n *Network) Counts() (traffic []Traffic, late Lateness) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, s := range n.model.sites {
		traffic = append(traffic, s.Traffic)
	}
	return traffic, n.lateness
}
