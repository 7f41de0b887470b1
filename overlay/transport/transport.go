// Package transport carries frames between replicas over QUIC. It keeps one
// connection to each peer, with both ends pinned to identity keys, and one
// stream each way for each lane; where packets are lost, spare connections help
// with the bulk. Frames on a lane arrive in order, but those in
// flight when a connection ends are lost: the protocol above repeats itself.
package transport

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/limits"
)

// Config sets up a Transport.
type Config struct {
	// Conn is the socket, which the Transport closes.
	Conn  net.PacketConn
	Chain chain.Hash
	Key   ed25519.PrivateKey
	Peers []Peer
	// Crowd, if it is more than the number of Peers, sets the timers in its place. A benchmark's stand-in has one peer of many.
	Crowd int
	// Software is shown to each peer.
	Software Software
	// Receive takes each frame, and owns it. One call is under way at a time for
	// each peer and lane, so by blocking it holds back only that sender's lane and,
	// while that sender has spares, its other lanes but control.
	Receive func(from chain.ID, lane lanes.Lane, frame []byte)
	// PeerUp reports a new connection, on which Send already works.
	PeerUp func(chain.ID)
	Log    *slog.Logger

	// Tests set these.
	oldest, newest int
	spares         func(gauged int) int
	spareIdle      time.Duration
	now            func() time.Time
	lookup         func(ctx context.Context, network, host string) ([]netip.Addr, error)
}

// A Peer is a replica that may connect.
type Peer struct {
	ID       chain.ID
	Identity chain.Identity
	// Address is host:port, and is resolved at every attempt. A peer without one
	// is accepted, but not dialled. One that is listed twice is dialled at both.
	Address string
}

// A Link is the state of the connection to a peer.
type Link struct {
	Up bool
	// Wire is the version that both ends use, and Software what the peer said as it connected.
	Wire                    int
	Software                Software
	RoundTrip, MinRoundTrip time.Duration
	// Queued counts the bytes that wait on each lane.
	Queued [lanes.Count]int
	// Backlog is how long the oldest of those has waited.
	Backlog [lanes.Count]time.Duration
	// Connections counts the main one, and the spares that this end has opened.
	Connections int
	Figures
}

// Traffic counts the bytes of one lane's frames, over all peers.
type Traffic struct{ Sent, Received, Dropped uint64 }

// A Transport is safe for concurrent use.
type Transport struct {
	config      Config
	credentials *credentials
	gate        *gate
	arriving    frameBuffer
	unread      unread
	quic        *quic.Transport
	ctx         context.Context
	cancel      context.CancelFunc
	running     sync.WaitGroup

	// spares counts those that this end has opened, and sharedSpares those of peers beyond their first.
	spares, sharedSpares atomic.Int32

	changing sync.Mutex
	roster   atomic.Pointer[roster]
	traffic  [lanes.Count]struct{ sent, received, dropped atomic.Uint64 }
}

// A roster is replaced whole, so that Send takes no shared lock.
type roster struct {
	byID       map[chain.ID]*peer
	byIdentity map[chain.Identity]*peer
	// self is the identity that the peers know this replica by.
	self chain.Identity
}

func (r *roster) find(identities []chain.Identity) *peer {
	for _, identity := range identities {
		if p := r.byIdentity[identity]; p != nil {
			return p
		}
	}
	return nil
}

// Start listens, and keeps connecting to the peers until Close.
func Start(config Config) (*Transport, error) {
	if config.lookup == nil {
		config.lookup = net.DefaultResolver.LookupNetIP
	}
	if config.now == nil {
		config.now = time.Now
	}
	if config.spares == nil {
		config.spares = func(gauged int) int { return gauged }
	}
	config.spareIdle = cmp.Or(config.spareIdle, spareIdle)
	credentials, err := newCredentials(config.Key, offer{cmp.Or(config.oldest, wire.OldestVersion), cmp.Or(config.newest, wire.Version), config.Chain}, config.Software)
	if err != nil {
		return nil, err
	}
	t := &Transport{config: config, credentials: credentials, gate: newGate(config.now)}
	t.arriving = frameBuffer{now: config.now, partials: map[*partial]bool{}}
	t.quic = &quic.Transport{
		Conn: config.Conn, ConnectionIDLength: 8, StatelessResetKey: &credentials.resetKey,
		VerifySourceAddress: t.gate.wantsProof, ConnContext: t.gate.admit,
	}
	t.ctx, t.cancel = context.WithCancel(context.Background())
	t.roster.Store(&roster{})
	t.SetPeers(config.Peers) // First, or an early caller would be taken for a stranger.
	listener, err := t.quic.Listen(credentials.server(t.knows), &quic.Config{
		GetConfigForClient: func(*quic.ClientInfo) (*quic.Config, error) { return t.tuning(), nil },
	})
	if err != nil {
		return nil, errors.Join(fmt.Errorf("listening for peers: %w", err), t.Close())
	}
	t.running.Go(func() { t.accept(listener) })
	t.running.Go(t.keepGauges)
	return t, nil
}

// packetSize is the least that QUIC allows.
const packetSize = 1200

// IdleTimeout is how long a connection outlives its peer, at a replica that has so many.
func IdleTimeout(peers int) time.Duration {
	return 4 * max(time.Second, time.Duration(peers)*100*time.Millisecond)
}

// tuning is more patient with more peers, so that the cost of keeping a full
// mesh alive stays the same for each replica.
func (t *Transport) tuning() *quic.Config {
	peers := t.peers()
	streamWindow, connectionWindow := uint64(limits.StreamWindow(peers)), uint64(limits.ConnectionWindow(peers))
	return &quic.Config{
		// Every path carries this size. quic-go can find a larger one, but never notices
		// when a path stops carrying it, and the connection then hangs with its pings answered.
		InitialPacketSize:              packetSize,
		DisablePathMTUDiscovery:        true,
		HandshakeIdleTimeout:           time.Second + time.Duration(peers)*60*time.Millisecond,
		KeepAlivePeriod:                IdleTimeout(peers) / 4,
		MaxIdleTimeout:                 IdleTimeout(peers),
		InitialStreamReceiveWindow:     min(2<<20, streamWindow),
		MaxStreamReceiveWindow:         streamWindow,
		InitialConnectionReceiveWindow: connectionWindow,
		MaxConnectionReceiveWindow:     connectionWindow,
		MaxIncomingStreams:             -1,
		MaxIncomingUniStreams:          int64(lanes.Count),
	}
}

func (t *Transport) knows(identity chain.Identity) bool {
	return t.roster.Load().byIdentity[identity] != nil
}

func (t *Transport) accept(listener *quic.Listener) {
	for {
		conn, err := listener.Accept(t.ctx)
		if err != nil {
			return
		}
		state := conn.ConnectionState().TLS
		c, name := newConnection(t, conn, false), state.ServerName
		switch p := t.roster.Load().find(identitiesOf(state)); {
		case p == nil:
			c.close(codeUnknown, "not a member")
		case c.mismatch != nil:
			p.trouble.report(conn.RemoteAddr().String(), c.mismatch.Error())
			c.close(codeOtherProtocol, "no protocol in common")
		case strings.HasSuffix(name, "."+serverName):
			t.gate.refund(conn.Context())
			t.running.Go(func() { p.acceptSpare(c, name) })
		default:
			t.gate.refund(conn.Context())
			p.attach(c, nil)
		}
	}
}

// SetPeers replaces the set of peers. Connections to those that keep their id
// and key go on. The replica's own key is ignored, and so is any peer whose id
// or key came earlier in the list with another key or id.
func (t *Transport) SetPeers(peers []Peer) {
	t.changing.Lock()
	defer t.changing.Unlock()
	if t.ctx.Err() != nil {
		return
	}
	old := t.roster.Load()
	own := t.credentials.shown.Load().identities
	next := &roster{byID: map[chain.ID]*peer{}, byIdentity: map[chain.Identity]*peer{}, self: own[len(own)-1]}
	var added []*peer
	addresses := map[*peer][]string{}
	for _, wanted := range peers {
		if p := next.byID[wanted.ID]; p != nil && p.identity == wanted.Identity {
			addresses[p] = append(addresses[p], wanted.Address)
		}
		if wanted.Identity == own[0] {
			next.self = own[0]
		}
		if slices.Contains(own, wanted.Identity) || next.byID[wanted.ID] != nil || next.byIdentity[wanted.Identity] != nil {
			continue
		}
		p := old.byID[wanted.ID]
		if p == nil || p.identity != wanted.Identity {
			p = newPeer(t, wanted)
			added = append(added, p)
		}
		addresses[p] = []string{wanted.Address}
		next.byID[p.id], next.byIdentity[p.identity] = p, p
	}
	for p, list := range addresses {
		p.setAddresses(list)
	}
	t.arriving.setLimit(limits.Arriving(len(next.byID)))
	t.roster.Store(next)
	for id, p := range old.byID {
		if next.byID[id] != p {
			p.cancel()
		}
	}
	for _, p := range added {
		t.running.Go(p.maintain)
	}
}

// Rekey has each new connection show another key. If the former one is given, it vouches for that key, so
// that peers which know only the former still let this replica in. Connections that are up go on.
func (t *Transport) Rekey(key, former ed25519.PrivateKey) error {
	return t.credentials.rekey(key, former)
}

// Send queues a frame, which must not change afterwards. It never blocks: it
// drops the frame, and says so, if the peer is away or the lane's queue is full.
func (t *Transport) Send(to chain.ID, lane lanes.Lane, frame []byte) bool {
	if c := t.connection(to); c != nil && len(frame) <= lane.MaxFrame() && t.queue(to, &c.outboxes[lane], frame) {
		t.traffic[lane].sent.Add(uint64(len(frame)))
		return true
	}
	t.traffic[lane].dropped.Add(uint64(len(frame)))
	return false
}

func (t *Transport) queue(to chain.ID, o *outbox, frame []byte) bool {
	if !isAnswer(o.lane) || !t.crowded() {
		return o.add(frame)
	}
	p := t.roster.Load().byID[to]
	return p != nil && t.queueAnswer(p, o, frame)
}

func (t *Transport) connection(id chain.ID) *connection {
	if p := t.roster.Load().byID[id]; p != nil {
		return p.current.Load()
	}
	return nil
}

// Wire is the version in which to write to a peer.
func (t *Transport) Wire(id chain.ID) int {
	if c := t.connection(id); c != nil {
		return c.wire
	}
	return wire.Version
}

// Link reports on the connection to a peer.
func (t *Transport) Link(id chain.ID) Link {
	c := t.connection(id)
	if c == nil {
		return Link{}
	}
	stats := c.quic.ConnectionStats()
	link := Link{
		Up: true, Wire: c.wire, Software: c.software, RoundTrip: stats.SmoothedRTT, MinRoundTrip: stats.MinRTT,
		Connections: 1 + int(c.spares.sending.Load()), Figures: *c.figures.Load(),
	}
	for lane := range link.Queued {
		link.Queued[lane], link.Backlog[lane] = int(c.outboxes[lane].held.Load()), c.outboxes[lane].backlog()
	}
	return link
}

// Duplicates counts the times that one process has taken a peer's connection back from another with the same key.
func (t *Transport) Duplicates(id chain.ID) uint64 {
	if p := t.roster.Load().byID[id]; p != nil {
		return p.duplicates.count.Load()
	}
	return 0
}

// Traffic reports the totals of a lane.
func (t *Transport) Traffic(lane lanes.Lane) Traffic {
	counts := &t.traffic[lane]
	return Traffic{Sent: counts.sent.Load(), Received: counts.received.Load(), Dropped: counts.dropped.Load()}
}

// Close tells the peers, closes the socket, and waits for calls to Receive and
// PeerUp to return.
func (t *Transport) Close() error {
	t.changing.Lock()
	t.cancel()
	t.changing.Unlock()
	t.running.Wait()
	_ = t.quic.Close() // It fails only in closing a socket of its own.
	return t.config.Conn.Close()
}
