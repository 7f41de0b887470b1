package transport

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/overlay/lanes"
)

// A caller dials by hand, from a socket of its own.
type caller struct {
	Peer
	t    *testing.T
	quic *quic.Transport
	tls  *tls.Config
	to   *node
}

func newCaller(t *testing.T, id chain.ID, to *node) *caller {
	n := newNode(t, id, "127.0.0.1:0")
	credentials, err := newCredentials(n.config.Key, offer{oldest: wire.Version, newest: wire.Version}, Software{})
	if err != nil {
		t.Fatal(err)
	}
	c := &caller{Peer{ID: id, Identity: n.Identity}, t, &quic.Transport{Conn: n.socket.PacketConn}, credentials.client(to.Identity), to}
	t.Cleanup(func() { _, _ = c.quic.Close(), n.socket.Close() })
	return c
}

// dial gives a connection once it is welcomed. It tries again if a busy machine is too slow.
func (c *caller) dial() (*quic.Conn, error) {
	ctx, cancel := context.WithTimeout(c.t.Context(), time.Minute)
	defer cancel()
	for {
		conn, err := c.quic.Dial(ctx, c.to.socket.LocalAddr(), c.tls, &quic.Config{KeepAlivePeriod: time.Second})
		if err == nil {
			_, err = conn.AcceptUniStream(ctx)
		}
		if err == nil || ctx.Err() != nil || errors.As(err, new(*quic.TransportError)) {
			return conn, err
		}
	}
}

func (c *caller) mustDial() *quic.Conn {
	c.t.Helper()
	conn, err := c.dial()
	if err != nil {
		c.t.Fatal(err)
	}
	return conn
}

func TestAnotherWireVersionIsRefusedAndBothEndsNameBoth(t *testing.T) {
	for dialler := range 2 {
		older, newer := newPair(t)
		newer.config.oldest, newer.config.newest = wire.Version+1, wire.Version+1
		peers := []Peer{newer.Peer, older.Peer}
		peers[1-dialler].Address = ""
		older.start(t, peers[0])
		newer.start(t, peers[1])
		older.awaitLog(t, fmt.Sprintf("it has wire version %d, and this replica has %d; upgrade this replica", wire.Version+1, wire.Version))
		newer.awaitLog(t, fmt.Sprintf("it has wire version %d, and this replica has %d; upgrade the peer", wire.Version, wire.Version+1))
		if older.ups.Load()+newer.ups.Load() != 0 || newer.Send(older.ID, lanes.Control, nil) || older.Send(newer.ID, lanes.Control, nil) {
			t.Error("they connected")
		}
	}
}

func TestTheFirstReleaseIsRefused(t *testing.T) {
	first, present := newPair(t)
	first.config.oldest, first.config.newest = 1, 1
	first.start(t, present.Peer)
	present.start(t, first.Peer)
	present.awaitLog(t, "it has wire version 1, and this replica has 3; upgrade the peer")
}

func TestAPairUsesTheHighestVersionThatBothHave(t *testing.T) {
	for _, newest := range [][2]int{{2, 3}, {2, 2}, {3, 2}} {
		a, b := newPair(t)
		a.config.newest, b.config.newest = newest[0], newest[1]
		b.config.Software = Software{Build: "v2.0.0 (abc)", Oldest: 1, Newest: 2}
		b.start(t, Peer{ID: a.ID, Identity: a.Identity})
		a.start(t, b.Peer)
		reach(t, a, b)
		reach(t, b, a)
		there, back, want := a.Link(b.ID), b.Link(a.ID), min(newest[0], newest[1])
		if there.Wire != want || back.Wire != want || there.Software != b.config.Software || back.Software != (Software{}) {
			t.Errorf("with versions up to %v, the links are %+v and %+v", newest, there, back)
		}
	}
}

func TestWhatAPeerSaysOfItsSoftwareIsBounded(t *testing.T) {
	for said, want := range map[Software]Software{
		{"\x1b[2J", 1, 2}:               {"", 1, 2},
		{strings.Repeat("v", 65), 1, 2}: {"", 1, 2},
		{"v9", 1, 1 << 30}:              {},
		{"v9", 3, 2}:                    {},
	} {
		if got := softwareOf(said.subject("")); got != want {
			t.Errorf("%+v is taken as %+v", said, got)
		}
	}
}

// With InsecureSkipVerify, it is TLS alone that ties a certificate to its key.
func TestAMembersCertificateIsNoUseWithoutItsKey(t *testing.T) {
	n := newNode(t, 0, "127.0.0.1:0")
	member, thief, bare := newCaller(t, 1, n), newCaller(t, 2, n), newCaller(t, 3, n)
	stolen, _ := thief.tls.GetClientCertificate(nil)
	owned, _ := member.tls.GetClientCertificate(nil)
	stolen.Certificate, bare.tls.GetClientCertificate = owned.Certificate, nil
	n.start(t, member.Peer)
	for _, c := range []*caller{thief, bare} {
		if _, err := c.dial(); err == nil || n.ups.Load() != 0 {
			t.Errorf("caller %d was let in", c.ID)
		}
	}
	member.mustDial()

	// The same holds of the end that listens.
	listening := member.tls.Clone()
	listening.GetCertificate = thief.tls.GetCertificate
	listener, err := thief.quic.Listen(listening, nil)
	if err != nil {
		t.Fatal(err)
	}
	_, err = n.quic.Dial(t.Context(), listener.Addr(), n.credentials.client(member.Identity), &quic.Config{HandshakeIdleTimeout: time.Minute})
	if err == nil || !strings.Contains(err.Error(), "invalid signature") {
		t.Errorf("dialling the thief gave %v", err)
	}
}

func TestAPeerGetsOneStreamForEachLaneAndNoOther(t *testing.T) {
	n := newNode(t, 0, "127.0.0.1:0")
	member := newCaller(t, 1, n)
	n.start(t, member.Peer)
	conn := member.mustDial()
	if _, err := conn.OpenStream(); err == nil {
		t.Error("it may open a two-way stream, which nobody would read")
	}
	for i := range lanes.Count + 1 {
		if _, err := conn.OpenUniStream(); (err == nil) != (i < lanes.Count) {
			t.Errorf("stream %d: %v", i, err)
		}
	}
}

func TestReconnectingGivesAStuckLaneNoSecondReader(t *testing.T) {
	n := newNode(t, 0, "127.0.0.1:0")
	member := newCaller(t, 1, n)
	n.inbox[lanes.Bulk] = make(chan []byte)
	n.start(t, member.Peer)
	for i := range byte(4) {
		conn := member.mustDial()
		for _, lane := range []lanes.Lane{lanes.Bulk, lanes.Control} {
			stream, err := conn.OpenUniStream()
			header := appendHeader(nil, []byte{i})
			if inPieces(lane) {
				header = piece{lane: lane, last: true, data: []byte{i}}.appendHeader(nil)
			}
			if err == nil {
				_, err = stream.Write(slices.Concat([]byte{byte(lane)}, header, []byte{i}))
			}
			if err != nil {
				t.Fatal(err)
			}
			eventually(t, "the lane is open", n.connection(member.ID).opened[lane].Load)
		}
		n.next(t, lanes.Control)
		eventually(t, "a frame is stuck", func() bool { return n.Traffic(lanes.Bulk).Received > 0 })
	}
	if held := n.Traffic(lanes.Bulk).Received; held != 1 {
		t.Errorf("%d frames of one lane are held", held)
	}
}

func TestStrangersRunOutOfHandshakesAndMembersDoNot(t *testing.T) {
	n, dialled := newPair(t)
	member, stranger := newCaller(t, 2, n), newCaller(t, 3, n)
	var seconds atomic.Int64
	n.config.now = func() time.Time { return time.Unix(seconds.Load(), 0) }
	n.start(t, member.Peer)
	allowed := int(unprovenQuota.burst + hostQuota.burst)
	for range allowed + 1 {
		member.mustDial()
	}
	refused := func() bool {
		_, err := stranger.dial()
		failure, ok := errors.AsType[*quic.TransportError](err)
		return ok && failure.ErrorCode == quic.ConnectionRefused
	}
	tries := 0
	for ; !refused(); tries++ {
		if tries > allowed {
			t.Fatalf("a stranger has had %d handshakes", tries)
		}
	}
	if tries <= int(unprovenQuota.burst) {
		t.Errorf("a stranger who answers a Retry had only %d handshakes", tries)
	}

	dialled.start(t, Peer{ID: n.ID, Identity: n.Identity})
	n.SetPeers([]Peer{member.Peer, dialled.Peer})
	reach(t, dialled, n)
	seconds.Add(1)
	member.mustDial()
}

func TestTheGateBoundsEachHostAndAllOfThem(t *testing.T) {
	now := time.Unix(0, 0)
	g := newGate(func() time.Time { return now })
	admitted := func(tries int, proven bool, address func(int) string) (n float64) {
		for i := range tries {
			from := net.UDPAddrFromAddrPort(netip.AddrPortFrom(netip.MustParseAddr(address(i)), uint16(i)))
			if !proven && g.wantsProof(from) {
				continue
			}
			if _, err := g.admit(t.Context(), &quic.ClientInfo{RemoteAddr: from, AddrVerified: proven}); err == nil {
				n++
			}
		}
		return n
	}
	one, sameSubnet := func(int) string { return "192.0.2.1" }, func(i int) string { return fmt.Sprintf("2001:db8::%x", i) }
	if forged, host, subnet := admitted(500, false, one), admitted(500, true, one), admitted(500, true, sameSubnet); forged != unprovenQuota.burst ||
		host != hostQuota.burst || subnet != hostQuota.burst {
		t.Errorf("admitted %v unproven, %v of one host, and %v of one /64", forged, host, subnet)
	}
	for second := range 50 {
		got := admitted(500, true, func(i int) string { return fmt.Sprintf("2001:db8:%x:%x::", second+1, i) })
		if second > 0 && got != provenQuota.perSecond || len(g.hosts) > maxHosts {
			t.Fatalf("in second %d, %v were admitted and %d hosts are remembered", second, got, len(g.hosts))
		}
		now = now.Add(time.Second)
	}
}
