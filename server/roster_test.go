package server_test

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/transport"
	"github.com/kauri-ledger/kauri/server"
	"github.com/kauri-ledger/kauri/server/devnet"
	"github.com/kauri-ledger/kauri/server/folder"
	"github.com/kauri-ledger/kauri/server/software"
)

func orPanic[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

type place struct {
	Epoch, Height uint64
	Hash          chain.Hash
}

func placeIn(t *testing.T, reply []byte) (p place) {
	t.Helper()
	if err := json.Unmarshal(reply, &p); err != nil {
		t.Fatal(err)
	}
	return p
}

func TestAFormerMemberLearnsOfItsEndAndNothingLater(t *testing.T) {
	const leaver = 4
	successor := orPanic(folder.Keygen(t.TempDir(), "successor", "successor:9080"))
	for name, op := range map[string]string{
		"removed":  `{"op":"remove_member","id":4}`,
		"replaced": fmt.Sprintf(`{"op":"update_member","id":4,"member":{"identity":"%x"}}`, successor.Identity),
	} {
		t.Run(name, func(t *testing.T) {
			dir, socket := t.TempDir(), orPanic(net.ListenPacket("udp", "127.0.0.1:0"))
			defer socket.Close()
			// As a seed, it is never cut off.
			network := devnet.ForTest(t, devnet.Options{Dir: dir, Replicas: 5, Configure: func(_ chain.ID, c *server.Config) {
				c.Seeds = []string{fmt.Sprintf("4:%x@%s", orPanic(folder.ReadKeys(folder.Replica(dir, leaver))).Public(), socket.LocalAddr())}
			}})
			urls, genesis := network.URLs(), network.Genesis()
			change := txn.Signed{Account: folder.AdminName, Payload: []byte(`{"nonce":"n","ops":[` + op + `]}`)}
			change.Sign(genesis.ChainID(), network.AdminKey())
			end := placeIn(t, request(t, http.MethodPost, urls[0]+"/v1/transactions?force=true&timeout=50s", change.AppendJSON(nil))).Height
			put(t, urls[0], "later", []byte("secret"))
			later := placeIn(t, request(t, http.MethodGet, urls[0]+"/v1/status", nil))

			var own place
			for deadline := time.Now().Add(time.Minute); own.Epoch != 2 && time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
				own = placeIn(t, request(t, http.MethodGet, urls[leaver]+"/v1/status", nil))
			}
			if own.Epoch != 2 || own.Height != end {
				t.Errorf("it is at %+v, and its membership ended at height %d", own, end)
			}

			// Its key now asks for all that a member may.
			if err := network.SetRunning(leaver, false); err != nil {
				t.Fatal(err)
			}
			asker := askAs(t, network, leaver, socket)
			asker.ask(lanes.Control, (&message.Query{Nonce: 7, Known: chain.Rank{Epoch: 2}}).Frame())
			asker.ask(lanes.Control, (&message.FetchBlocks{Top: chain.Ref{Height: later.Height, Hash: later.Hash}, Above: end}).Frame())
			asker.ask(lanes.Control, (&message.FetchEntries{Entries: []chain.Hash{{1}}}).Frame())
			for from, blocks := range map[uint64]int{end: 1, end + 1: 0} {
				if span := asker.span(from); span.Height != end || len(span.Chain) != blocks {
					t.Errorf("from height %d it got %d blocks, and word of height %d", from, len(span.Chain), span.Height)
				}
			}
			const request, refusal = 1, 3
			firstKeys := []byte{3, byte(later.Height), 0, 0}
			asker.ask(lanes.Snapshot, append([]byte{request, 1, 0, byte(len(firstKeys))}, firstKeys...))
			if answer := asker.next(asker.snapshots); answer[0] != refusal {
				t.Errorf("it got %d bytes of a snapshot", len(answer))
			}
		})
	}
}

// An asker speaks to replica 0 with another replica's key.
type asker struct {
	t *testing.T
	*transport.Transport
	messages, snapshots chan []byte
}

func askAs(t *testing.T, network *devnet.Network, id chain.ID, socket net.PacketConn) *asker {
	a, first := &asker{t: t, messages: make(chan []byte, 1000), snapshots: make(chan []byte, 1000)}, network.Genesis().Members[0]
	a.Transport = orPanic(transport.Start(transport.Config{
		Conn: socket, Chain: network.Genesis().ChainID(), Key: orPanic(folder.ReadKeys(network.Dir(id))).Identity, Software: software.Own(),
		// It does not dial, since a request could be lost if two dials crossed.
		Peers: []transport.Peer{{Identity: first.Identity}}, Log: slog.New(slog.DiscardHandler),
		PeerUp: func(chain.ID) {},
		Receive: func(_ chain.ID, lane lanes.Lane, frame []byte) {
			to := a.messages
			if lane == lanes.Snapshot {
				to = a.snapshots
			}
			select {
			case to <- frame:
			default:
			}
		},
	}))
	t.Cleanup(func() { _ = a.Close() })
	return a
}

func (a *asker) ask(lane lanes.Lane, frame []byte) {
	for deadline := time.Now().Add(time.Minute); !a.Send(0, lane, frame); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			a.t.Fatal("there is no connection")
		}
	}
}

func (a *asker) next(frames chan []byte) []byte {
	select {
	case frame := <-frames:
		return frame
	case <-time.After(time.Minute):
		a.t.Fatal("there is no answer")
		return nil
	}
}

// span gives the answer to a request. Nothing but the epoch's number may come meanwhile.
func (a *asker) span(from uint64) *message.Span {
	a.ask(lanes.Control, (&message.FetchSpan{From: from}).Frame())
	for {
		switch m := orPanic(message.Decode(a.next(a.messages))).(type) {
		case *message.Span:
			return m
		case *message.Standing:
			if *m != (message.Standing{Epoch: 2}) {
				a.t.Errorf("it was told %+v", m)
			}
		default:
			a.t.Errorf("it was sent a %T", m)
		}
	}
}
