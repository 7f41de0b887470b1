package transport

import (
	"context"
	"errors"
	"maps"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/quic-go/quic-go"
)

// A quota is how many handshakes may start at once, and how many more each second.
type quota struct{ burst, perSecond float64 }

var (
	// unprovenQuota is shared by all sources that may be forged. Past it, a source
	// must first answer a Retry packet, which costs this end no memory.
	unprovenQuota = quota{32, 5}
	hostQuota     = quota{64, 10}
	// provenQuota is shared by all hosts.
	provenQuota = quota{256, 100}
)

// maxHosts is more than provenQuota lets in while one host's budget fills again.
const maxHosts = 1024

var errTooManyHandshakes = errors.New("too many handshakes")

// A budget is what has been used of a quota. The zero budget is unused.
type budget struct {
	used float64
	at   time.Time
}

func (b *budget) usedBy(now time.Time, q quota) float64 {
	b.used, b.at = max(b.used-now.Sub(b.at).Seconds()*q.perSecond, 0), now
	return b.used
}

func (b *budget) spent(now time.Time, q quota) bool { return b.usedBy(now, q)+1 > q.burst }

// A gate limits incoming handshakes, each of which takes memory and a signature
// before its sender is known. Members get their share back, so only strangers run
// out. Even a crowd of those cannot keep a member out: this end's dials pass no gate.
type gate struct {
	now func() time.Time

	mu               sync.Mutex
	unproven, proven budget
	hosts            map[netip.Prefix]*budget
}

// A charge is the budgets that a handshake has used.
type (
	charge    []*budget
	chargeKey struct{}
)

func newGate(now func() time.Time) *gate { return &gate{now: now, hosts: map[netip.Prefix]*budget{}} }

// wantsProof reports whether a source must show that it receives at its address.
func (g *gate) wantsProof(net.Addr) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.unproven.spent(g.now(), unprovenQuota)
}

// admit charges a host only if its address is proven, or a forger could use up a member's budget.
func (g *gate) admit(ctx context.Context, client *quic.ClientInfo) (context.Context, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	now, charged := g.now(), charge{&g.unproven}
	if client.AddrVerified {
		if g.proven.spent(now, provenQuota) {
			return nil, errTooManyHandshakes
		}
		host := g.host(client.RemoteAddr, now)
		if host.spent(now, hostQuota) {
			return nil, errTooManyHandshakes
		}
		charged = charge{&g.proven, host}
	}
	for _, b := range charged {
		b.used++
	}
	return context.WithValue(ctx, chargeKey{}, charged), nil
}

// refund takes the context of a connection that turned out to be a member's.
func (g *gate) refund(ctx context.Context) {
	g.mu.Lock()
	defer g.mu.Unlock()
	charged, _ := ctx.Value(chargeKey{}).(charge)
	for _, b := range charged {
		b.used = max(b.used-1, 0)
	}
}

// host takes an IPv6 /64 for one host, since that is what one is commonly given.
func (g *gate) host(address net.Addr, now time.Time) *budget {
	udp, _ := address.(*net.UDPAddr)
	ip := udp.AddrPort().Addr().Unmap()
	prefix, _ := ip.Prefix(min(ip.BitLen(), 64)) // The length is always in range.
	if g.hosts[prefix] == nil {
		if len(g.hosts) >= maxHosts {
			maps.DeleteFunc(g.hosts, func(_ netip.Prefix, b *budget) bool { return b.usedBy(now, hostQuota) == 0 })
		}
		g.hosts[prefix] = new(budget)
	}
	return g.hosts[prefix]
}
