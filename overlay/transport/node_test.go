package transport

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"log/slog"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/lanes"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A node is a transport on loopback, with a socket that can be unplugged.
type node struct {
	*Transport
	Peer
	config    Config
	socket    *pluggedConn
	inbox     [lanes.Count]chan []byte
	ups       atomic.Int64
	stop      func()
	logMu     sync.Mutex
	logBuffer bytes.Buffer
}

type pluggedConn struct {
	net.PacketConn
	unplugged atomic.Bool
	// narrow drops what does not fit an IPv6 packet of 1,280 bytes.
	narrow atomic.Bool
}

func (c *pluggedConn) WriteTo(p []byte, to net.Addr) (int, error) {
	if c.unplugged.Load() || c.narrow.Load() && len(p) > 1280-48 {
		return len(p), nil
	}
	return c.PacketConn.WriteTo(p, to)
}

func (c *pluggedConn) SetReadBuffer(n int) error {
	return c.PacketConn.(*net.UDPConn).SetReadBuffer(n)
}

func newNode(t *testing.T, id chain.ID, address string) *node {
	t.Helper()
	socket, err := net.ListenPacket("udp", address)
	if err != nil {
		t.Fatal(err)
	}
	key := ed25519.NewKeyFromSeed(bytes.Repeat([]byte{byte(id)}, ed25519.SeedSize))
	n := &node{socket: &pluggedConn{PacketConn: socket}}
	n.Peer = Peer{ID: id, Identity: chain.Identity(key.Public().(ed25519.PublicKey)), Address: socket.LocalAddr().String()}
	for lane := range n.inbox {
		n.inbox[lane] = make(chan []byte, 16)
	}
	n.config = Config{Conn: n.socket, Key: key, PeerUp: func(chain.ID) { n.ups.Add(1) }, Log: slog.New(slog.NewTextHandler(n, nil))}
	return n
}

func newPair(t *testing.T) (a, b *node) {
	return newNode(t, 0, "127.0.0.1:0"), newNode(t, 1, "127.0.0.1:0")
}

func (n *node) start(t *testing.T, peers ...Peer) {
	t.Helper()
	ctx, cancel := context.WithCancel(context.Background())
	n.config.Peers = peers
	n.config.Receive = func(_ chain.ID, lane lanes.Lane, frame []byte) {
		select {
		case n.inbox[lane] <- frame:
		case <-ctx.Done():
		}
	}
	var err error
	if n.Transport, err = Start(n.config); err != nil {
		t.Fatal(err)
	}
	n.stop = sync.OnceFunc(func() {
		cancel()
		n.Close()
	})
	t.Cleanup(n.stop)
}

func (n *node) Write(p []byte) (int, error) {
	n.logMu.Lock()
	defer n.logMu.Unlock()
	return n.logBuffer.Write(p)
}

func (n *node) awaitLog(t *testing.T, text string) {
	t.Helper()
	eventually(t, "the log says "+text, func() bool {
		n.logMu.Lock()
		defer n.logMu.Unlock()
		return strings.Contains(n.logBuffer.String(), text)
	})
}

func (n *node) next(t *testing.T, lane lanes.Lane) []byte {
	t.Helper()
	select {
	case frame := <-n.inbox[lane]:
		return frame
	case <-time.After(time.Minute):
		t.Fatalf("nothing came on %v", lane)
		return nil
	}
}

// reach repeats a frame until one arrives, as the protocol does.
func reach(t *testing.T, from, to *node) {
	t.Helper()
	word := []byte(time.Now().String())
	eventually(t, "a frame arrives", func() bool {
		from.Send(to.ID, lanes.Snapshot, word)
		for len(to.inbox[lanes.Snapshot]) > 0 {
			if bytes.Equal(<-to.inbox[lanes.Snapshot], word) {
				return true
			}
		}
		return false
	})
}

// connected has only one end dial, so no second connection replaces the first.
func connected(t *testing.T) (a, b *node) {
	a, b = newPair(t)
	b.start(t, Peer{ID: a.ID, Identity: a.Identity})
	a.start(t, b.Peer)
	reach(t, a, b)
	return a, b
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}
