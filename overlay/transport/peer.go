package transport

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/lanes"
)

const (
	redialPause   = 200 * time.Millisecond
	maxBackOff    = 20 * time.Second
	lookupTimeout = 3 * time.Second
	// longAway is more than a restart takes, so that one fills no log.
	longAway = 10 * time.Second
)

// dialTurns paces the handshakes of the whole process, which share its cores.
// Thousands at once, from many replicas, would all time out and start again for ever.
var dialTurns = make(chan struct{}, 64)

// longestTurn keeps peers that are away from holding up the rest.
const longestTurn = time.Second

func takeDialTurn(ctx context.Context) (end func(), _ error) {
	select {
	case dialTurns <- struct{}{}:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	timer := time.AfterFunc(longestTurn, func() { <-dialTurns })
	return func() {
		if timer.Stop() {
			<-dialTurns
		}
	}, nil
}

// A peer keeps one connection to another replica. Either end dials when it has
// none, so it is enough that one can reach the other.
type peer struct {
	transport *Transport
	id        chain.ID
	identity  chain.Identity
	ctx       context.Context
	cancel    context.CancelFunc
	// changed wakes maintain when the connection or the address changes.
	changed chan struct{}
	// reading holds a token for each lane that has a reader.
	reading [lanes.Count]chan struct{}
	trouble troubleLog
	// duplicates is told of connections under swapping.
	duplicates duplicateDetector
	// account is what it holds of the frameBuffer, and unread what it leaves unread.
	account, unread account

	addresses atomic.Pointer[[]string]
	swapping  sync.Mutex
	current   atomic.Pointer[connection]
}

func newPeer(t *Transport, wanted Peer) *peer {
	p := &peer{transport: t, id: wanted.ID, identity: wanted.Identity, changed: make(chan struct{}, 1)}
	p.trouble.log = t.config.Log.With("peer", p.id)
	p.duplicates.log, p.duplicates.sometimes.Interval = p.trouble.log, returnGap
	for lane := range p.reading {
		p.reading[lane] = make(chan struct{}, 1)
	}
	p.ctx, p.cancel = context.WithCancel(t.ctx)
	return p
}

// first reports whether this end's dial wins when both dial at once.
func (p *peer) first() bool {
	return bytes.Compare(p.transport.roster.Load().self[:], p.identity[:]) < 0
}

func (p *peer) setAddresses(list []string) {
	var addresses []string
	for _, address := range list {
		if address != "" && !slices.Contains(addresses, address) {
			addresses = append(addresses, address)
		}
	}
	p.addresses.Store(&addresses)
	p.wake()
}

// claimLane waits for the reader of an earlier connection, which may still be in Receive.
// Otherwise a peer could have one more frame held for each time that it reconnects.
func (p *peer) claimLane(ctx context.Context, lane lanes.Lane) (release func(), _ error) {
	select {
	case p.reading[lane] <- struct{}{}:
		return func() { <-p.reading[lane] }, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (p *peer) wake() {
	select {
	case p.changed <- struct{}{}:
	default:
	}
}

// maintain dials whenever there is no connection, until the peer is removed.
func (p *peer) maintain() {
	if !p.first() {
		p.pause(p.transport.tuning().HandshakeIdleTimeout / 8)
	}
	var backOff time.Duration
	awaySince := p.transport.config.now()
	for attempt := 0; p.ctx.Err() == nil; {
		addresses := *p.addresses.Load()
		if p.current.Load() != nil || len(addresses) == 0 {
			select {
			case <-p.changed:
			case <-p.ctx.Done():
			}
			backOff, awaySince = 0, p.transport.config.now()
			continue
		}
		address := addresses[attempt%len(addresses)]
		err := p.dial(address, attempt/len(addresses))
		reason := refusal(err)
		switch {
		case err == nil || p.ctx.Err() != nil:
		case reason != "":
			p.trouble.report(address, reason)
		case p.current.Load() == nil && p.transport.config.now().Sub(awaySince) > longAway:
			p.trouble.report(address, absence(err))
		default:
			p.transport.config.Log.Debug("peer is away", "peer", p.id, "address", address, "error", err)
		}
		p.pause(redialPause)
		if reason != "" {
			p.pause(redialPause)
		}
		if err != nil {
			// An address that has worked is tried first the next time.
			attempt++
			backOff = p.backOff(backOff)
		}
	}
}

// backOff waits longer after each failed dial, and gives the next wait. A crowd that
// redials one replica at once can fill its link for good, so that no handshake ends.
// Ten peers cannot, and do not wait. A replica that returns dials everyone itself.
func (p *peer) backOff(least time.Duration) (next time.Duration) {
	if least > 0 {
		select {
		case <-time.After(least + rand.N(least)):
		case <-p.changed:
			return 0
		case <-p.ctx.Done():
		}
	}
	crowd := max(len(p.transport.roster.Load().byID)-10, 0)
	return min(max(4*least, time.Second), time.Duration(crowd)*redialPause, maxBackOff)
}

// pause has jitter, so that two ends do not keep dialling at the same moment.
func (p *peer) pause(least time.Duration) {
	select {
	case <-time.After(least + rand.N(least)):
	case <-p.ctx.Done():
	}
}

func (p *peer) dial(address string, attempt int) error {
	t := p.transport
	remote, err := t.resolve(p.ctx, address, attempt)
	if err != nil {
		return err
	}
	endTurn, err := takeDialTurn(p.ctx)
	if err != nil {
		return err
	}
	defer endTurn()
	if p.current.Load() != nil {
		return nil // The peer dialled meanwhile.
	}
	tuning := t.tuning()
	ctx, cancel := context.WithTimeout(p.ctx, 3*tuning.HandshakeIdleTimeout)
	defer cancel()
	conn, err := t.quic.Dial(ctx, remote, t.credentials.client(p.identity), tuning)
	if err != nil {
		return err
	}
	// In TLS 1.3 the dialler finishes before its own key is checked. The peer's
	// first stream shows that it was let in. Waiting for that even after a mismatch
	// lets the peer finish too, and log it.
	c := newConnection(t, conn, true)
	welcome, err := conn.AcceptUniStream(ctx)
	if err = cmp.Or(c.mismatch, err); err != nil {
		c.close(codeClosing, "no welcome")
		return err
	}
	p.attach(c, welcome)
	return nil
}

// resolve takes each of a name's addresses in turn.
func (t *Transport) resolve(ctx context.Context, address string, attempt int) (*net.UDPAddr, error) {
	host, portText, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	port, err := strconv.ParseUint(portText, 10, 16)
	if err != nil {
		return nil, fmt.Errorf("address %q has no valid port", address)
	}
	network := "ip"
	if local, ok := t.config.Conn.LocalAddr().(*net.UDPAddr); ok && local.IP.To4() != nil {
		network = "ip4"
	}
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	ips, err := t.config.lookup(ctx, network, host)
	if err != nil {
		return nil, err
	}
	return net.UDPAddrFromAddrPort(netip.AddrPortFrom(ips[attempt%len(ips)].Unmap(), uint16(port))), nil
}

// attach makes c the peer's connection, unless it loses to the present one.
func (p *peer) attach(c *connection, welcome *quic.ReceiveStream) {
	p.swapping.Lock()
	defer p.swapping.Unlock()
	p.duplicates.connected(c.run, c.quic.RemoteAddr().String(), p.transport.config.now())
	old := p.current.Load()
	if old != nil && !p.supersedes(c, old) {
		c.close(codeDuplicate, "already connected")
		return
	}
	p.current.Store(c)
	p.trouble.end()
	if old != nil {
		old.close(codeDuplicate, "replaced")
	}
	p.transport.running.Go(func() {
		err := c.serve(p, welcome)
		if p.current.CompareAndSwap(c, nil) && p.ctx.Err() == nil {
			p.transport.config.Log.Debug("lost peer", "peer", p.id, "error", err)
		}
		p.wake()
	})
}

// supersedes prefers the new connection, since a peer dials only when it has
// none, except when the two dials crossed. Then both ends pick the same one.
func (p *peer) supersedes(c, old *connection) bool {
	crossed := c.dialled != old.dialled && c.run == old.run && old.quic.Context().Err() == nil &&
		time.Since(old.began) < 3*p.transport.tuning().HandshakeIdleTimeout
	return !crossed || c.dialled == p.first()
}
