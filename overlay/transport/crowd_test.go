package transport

import (
	"crypto/ed25519"
	"log/slog"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/shaper"
	"github.com/kauri-ledger/kauri/overlay/lanes"
)

// The link's queue is longer than a handshake may take. Time is virtual.
func TestACrowdThatDialsOneThinLinkGetsThrough(t *testing.T) {
	const size, hub = 100, 0
	defer func(turns chan struct{}) { dialTurns = turns }(dialTurns)
	synctest.Test(t, func(t *testing.T) {
		dialTurns = make(chan struct{}, cap(dialTurns))
		links := shaper.New(size, shaper.Link{BitsPerSecond: 1e6, RoundTrip: func(_, _ int) time.Duration { return 200 * time.Millisecond }, Queue: 1000})
		keys, members := make([]ed25519.PrivateKey, size), make([]Peer, size)
		for i := range size {
			keys[i] = ed25519.NewKeyFromSeed(slices.Repeat([]byte{byte(i)}, ed25519.SeedSize))
			members[i] = Peer{ID: chain.ID(i), Identity: chain.Identity(keys[i].Public().(ed25519.PublicKey))}
		}
		var crowd []*Transport
		for i := range size {
			peers := slices.Clone(members)
			for j := range peers {
				if i == hub || j == hub {
					peers[j].Address = links.Node(j).LocalAddr().String()
				}
			}
			transport, err := Start(Config{
				Conn: links.Node(i), Key: keys[i], Peers: peers, Log: slog.New(slog.DiscardHandler),
				Receive: func(chain.ID, lanes.Lane, []byte) {}, PeerUp: func(chain.ID) {},
			})
			if err != nil {
				t.Fatal(err)
			}
			defer transport.Close()
			if i != hub {
				crowd = append(crowd, transport)
			}
		}
		for began := time.Now(); len(crowd) > 0 && time.Since(began) < 10*time.Minute; time.Sleep(time.Second) {
			crowd = slices.DeleteFunc(crowd, func(transport *Transport) bool { return transport.Link(hub).Up })
			if len(crowd) == 0 {
				t.Logf("all connected after %s", time.Since(began))
			}
		}
		if len(crowd) > 0 {
			t.Errorf("%d replicas have not connected", len(crowd))
		}
	})
}
