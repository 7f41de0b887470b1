package transport

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/lanes"
)

func TestEveryLaneCarriesFramesInOrder(t *testing.T) {
	a, b := connected(t)
	random := rand.NewChaCha8([32]byte{})
	for lane := range lanes.Snapshot {
		var frames [][]byte
		for _, size := range []int{0, 1, 1500, 40_000, 3, min(lane.MaxFrame(), 6<<20), 7} {
			frame := make([]byte, size)
			_, _ = random.Read(frame)
			frames = append(frames, frame)
			if !b.Send(a.ID, lane, frame) {
				t.Fatalf("%v refused %d bytes", lane, size)
			}
		}
		for i, want := range frames {
			if got := a.next(t, lane); !bytes.Equal(got, want) {
				t.Fatalf("%v: frame %d has %d bytes that differ from the %d sent", lane, i, len(got), len(want))
			}
		}
	}
	if link := a.Link(b.ID); !link.Up || link.MinRoundTrip <= 0 || link.RoundTrip <= 0 {
		t.Errorf("link is %+v", link)
	}
	if a.Send(b.ID, lanes.Control, make([]byte, lanes.Control.MaxFrame()+1)) || a.Send(9, lanes.Control, nil) {
		t.Error("took a frame that is too large, or is for nobody")
	}
}

func TestAStuckLaneIsBoundedAndDelaysNoOther(t *testing.T) {
	a, b := connected(t)
	block, taken := make([]byte, 1<<20), 0
	for range 200 {
		if a.Send(b.ID, lanes.Bulk, block) {
			taken++
		}
	}
	if queued := a.Link(b.ID).Queued[lanes.Bulk]; taken > 60 || int64(queued) > queueLimit(lanes.Bulk) {
		t.Errorf("took %d MiB and holds %d bytes for a peer that reads none", taken, queued)
	}
	eventually(t, "the reader is stuck", func() bool { return len(b.inbox[lanes.Bulk]) == cap(b.inbox[lanes.Bulk]) })
	a.Send(b.ID, lanes.Control, []byte("vote"))
	if got := b.next(t, lanes.Control); string(got) != "vote" {
		t.Errorf("got %q", got)
	}
}

func TestStrangersAreRefusedWithAReason(t *testing.T) {
	for reason, estrange := range map[string]func(a, b *node) (ofA, ofB Peer){
		"it runs chain 0100": func(a, b *node) (Peer, Peer) {
			b.config.Chain = chain.Hash{1}
			return b.Peer, a.Peer
		},
		"has another identity key": func(a, b *node) (Peer, Peer) {
			return Peer{ID: b.ID, Identity: chain.Identity{1}, Address: b.Address}, a.Peer
		},
		"does not know this replica": func(a, b *node) (Peer, Peer) {
			return b.Peer, Peer{ID: a.ID, Identity: chain.Identity{1}}
		},
	} {
		t.Run(reason, func(t *testing.T) {
			a, b := newPair(t)
			ofA, ofB := estrange(a, b)
			b.start(t, ofB)
			a.start(t, ofA)
			a.awaitLog(t, reason)
			if a.ups.Load()+b.ups.Load() != 0 {
				t.Error("they connected")
			}
		})
	}
}

func TestAFrameOverTheLimitEndsTheConnection(t *testing.T) {
	a, b := connected(t)
	a.connection(b.ID).outboxes[lanes.Control].add(make([]byte, lanes.Control.MaxFrame()+1))
	b.awaitLog(t, "over the lane's limit")
	reach(t, a, b)
	if len(b.inbox[lanes.Control]) != 0 {
		t.Error("the frame was delivered")
	}
}

func TestReconnectsAfterACrash(t *testing.T) {
	for crashed := range 2 {
		a, b := newPair(t)
		a.start(t, b.Peer)
		b.start(t, a.Peer)
		if crashed == 0 {
			a, b = b, a
		}
		reach(t, a, b)
		ups := a.ups.Load()
		b.socket.unplugged.Store(true) // No goodbye gets out.
		b.stop()
		began := time.Now()
		b = newNode(t, b.ID, b.Address)
		b.start(t, a.Peer)
		reach(t, a, b)
		reach(t, b, a)
		t.Logf("reconnected in %v", time.Since(began))
		eventually(t, "PeerUp is called again", func() bool { return a.ups.Load() > ups })
	}
}

func TestReconnectsAfterAPartition(t *testing.T) {
	t.Parallel()
	a, b := connected(t)
	b.socket.unplugged.Store(true)
	eventually(t, "the link is down", func() bool { return !a.Link(b.ID).Up })
	b.socket.unplugged.Store(false)
	began := time.Now()
	reach(t, b, a)
	t.Logf("reconnected in %v", time.Since(began))
}

func TestANameMayResolveLate(t *testing.T) {
	a, b := newPair(t)
	var lookups atomic.Int64
	a.config.lookup = func(context.Context, string, string) ([]netip.Addr, error) {
		if lookups.Add(1) < 3 {
			return nil, errors.New("no such host")
		}
		return []netip.Addr{netip.MustParseAddr("127.0.0.1")}, nil
	}
	_, port, _ := net.SplitHostPort(b.Address)
	a.start(t, Peer{ID: b.ID, Identity: b.Identity, Address: "late.invalid:" + port})
	b.start(t, Peer{ID: a.ID, Identity: a.Identity})
	reach(t, a, b)
}

func TestPeersFollowTheSet(t *testing.T) {
	a, b := connected(t)
	c := newNode(t, 2, "127.0.0.1:0")
	c.start(t, a.Peer)
	before := a.connection(b.ID)
	a.SetPeers([]Peer{a.Peer, b.Peer, c.Peer})
	reach(t, c, a)
	if a.connection(b.ID) != before {
		t.Error("a peer that stayed lost its connection")
	}
	a.SetPeers([]Peer{c.Peer})
	eventually(t, "the removed peer is cut off", func() bool { return !b.Link(a.ID).Up })
	if a.Send(b.ID, lanes.Control, nil) {
		t.Error("took a frame for a removed peer")
	}
}

func TestAMeshSettlesOnOneConnectionAPair(t *testing.T) {
	var nodes []*node
	var peers []Peer
	for id := range chain.ID(10) {
		nodes = append(nodes, newNode(t, id, "127.0.0.1:0"))
		peers = append(peers, nodes[id].Peer)
	}
	for _, n := range nodes {
		n.start(t, peers...)
	}
	eventually(t, "each pair shares a connection", func() bool {
		for i, a := range nodes {
			for _, b := range nodes[:i] {
				there, back := a.connection(b.ID), b.connection(a.ID)
				if there == nil || back == nil || there.dialled == back.dialled {
					return false
				}
			}
		}
		return true
	})
}

func TestDialsTakeTurnsThatAPeerWhoIsAwayCannotKeep(t *testing.T) {
	began := time.Now()
	for range cap(dialTurns) + 1 {
		end, err := takeDialTurn(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		defer end()
	}
	if waited := time.Since(began); waited < longestTurn {
		t.Errorf("one more dial than there are turns began after %v", waited)
	}
}

func TestANarrowPathCarriesLargeFrames(t *testing.T) {
	a, b := newPair(t)
	a.socket.narrow.Store(true)
	b.socket.narrow.Store(true)
	b.start(t, Peer{ID: a.ID, Identity: a.Identity})
	a.start(t, b.Peer)
	reach(t, a, b)
	a.Send(b.ID, lanes.Bulk, make([]byte, 1<<20))
	if got := len(b.next(t, lanes.Bulk)); got != 1<<20 {
		t.Errorf("%d bytes came", got)
	}
}

// A real socket lets quic-go probe for larger packets, which a path that narrows later would lose.
func TestPacketsNeverGrow(t *testing.T) {
	a, b := newPair(t)
	a.config.Conn, b.config.Conn = a.socket.PacketConn, b.socket.PacketConn
	b.start(t, Peer{ID: a.ID, Identity: a.Identity})
	a.start(t, b.Peer)
	reach(t, a, b)
	for range 20 {
		a.Send(b.ID, lanes.Bulk, make([]byte, 1<<20))
		b.next(t, lanes.Bulk)
	}
	if stats := a.connection(b.ID).quic.ConnectionStats(); stats.BytesSent > stats.PacketsSent*packetSize {
		t.Errorf("%d packets held %d bytes", stats.PacketsSent, stats.BytesSent)
	}
}

func TestAPeerThatHasMovedIsDialledAtItsOtherAddress(t *testing.T) {
	a, b := newPair(t)
	deaf := newNode(t, b.ID, "127.0.0.1:0")
	defer deaf.socket.Close()
	b.start(t, Peer{ID: a.ID, Identity: a.Identity})
	a.start(t, deaf.Peer, b.Peer)
	reach(t, a, b)
}

func TestAPeerThatStaysAwayIsLoggedWithTheCause(t *testing.T) {
	a, deaf := newPair(t)
	defer deaf.socket.Close()
	var minutes atomic.Int64
	a.config.now = func() time.Time { return time.Unix(60*minutes.Add(1), 0) }
	a.config.lookup = func(_ context.Context, _, host string) ([]netip.Addr, error) {
		if ip, err := netip.ParseAddr(host); err == nil {
			return []netip.Addr{ip}, nil
		}
		return nil, &net.DNSError{Name: host, Err: "no such host"}
	}
	a.start(t, deaf.Peer, Peer{ID: 2, Identity: chain.Identity{2}, Address: "gone.invalid:1"})
	a.awaitLog(t, "address="+deaf.Address+` reason="nothing answers over UDP`)
	a.awaitLog(t, "its name gone.invalid does not resolve: no such host")
}
