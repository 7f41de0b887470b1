package crowd

import (
	"crypto/ed25519"
	"errors"
	"log/slog"
	"net"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/overlay"
	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/multisig"
	"github.com/kauri-ledger/kauri/overlay/topology"
	"github.com/kauri-ledger/kauri/overlay/transport"
	"github.com/kauri-ledger/kauri/overlay/waves"
	"github.com/kauri-ledger/kauri/server/folder"
	"github.com/kauri-ledger/kauri/server/software"
)

// peers is everyone but the subject. Each runs the overlay. They hand each other its frames
// directly, and only what is for the subject crosses a socket.
type peers struct {
	// all is by id, with nil for the subject.
	all     []*peer
	root    *peer
	subject int
	began   time.Time
	// last is the latest message, since a frame usually goes to many.
	last waves.Message
	// voted is the latest round that the subject has voted for.
	voted atomic.Uint64
	err   error
}

// A peer is the host of one overlay.
type peer struct {
	*peers
	keys      folder.Keys
	overlay   *overlay.Overlay
	transport *transport.Transport
}

func connect(genesis *ledger.Genesis, keys []folder.Keys, shape *topology.Shape, subject int) (*peers, error) {
	s, chainID := &peers{all: make([]*peer, len(keys)), subject: subject, began: time.Now()}, genesis.ChainID()
	// With no address, they wait to be dialled.
	known := []transport.Peer{{ID: chain.ID(subject), Identity: genesis.Members[subject].Identity}}
	for id, member := range genesis.Members {
		if id == subject {
			continue
		}
		p := &peer{peers: s, keys: keys[id]}
		socket, err := net.ListenPacket("udp", member.Address)
		if err == nil {
			p.transport, err = transport.Start(transport.Config{
				Conn: socket, Chain: chainID, Key: p.keys.Identity, Peers: known, Crowd: len(keys) - 1, Software: software.Own(),
				Receive: s.receive, PeerUp: func(chain.ID) {}, Log: slog.New(slog.DiscardHandler),
			})
		}
		if err != nil {
			return nil, errors.Join(err, s.close())
		}
		p.overlay = overlay.New(overlay.Config{
			Chain: chainID, Epoch: 1, View: 1, Shape: shape, Self: id, Quorum: chain.Quorum(len(keys)), Striping: true, Teams: true,
			Sign: func(message []byte) []byte { return ed25519.Sign(p.keys.Identity, message) }, Coder: waves.ReedSolomon{}, Silence: time.Hour,
			Secret: func() []byte { return chainID[:] },
		}, p)
		s.all[id] = p
	}
	s.root = s.all[shape.Root(1)]
	for id := range s.all {
		s.root.overlay.Heard(id, waves.Report{})
	}
	return s, nil
}

func (s *peers) receive(_ chain.ID, lane lanes.Lane, frame []byte) {
	if lane != lanes.Control {
		return
	}
	if m, err := waves.Decode(frame); err == nil {
		if votes, is := m.(*waves.Votes); is {
			s.voted.Store(votes.Seq)
		}
	}
}

func (s *peers) connections() (count int) {
	for _, p := range s.all {
		if p != nil {
			count += p.transport.Link(chain.ID(s.subject)).Connections
		}
	}
	return count
}

func (s *peers) close() error {
	var closing errgroup.Group
	for _, p := range s.all {
		if p != nil {
			closing.Go(p.transport.Close)
		}
	}
	return closing.Wait()
}

func (p *peer) Send(to int, lane lanes.Lane, frame []byte) {
	if to == p.subject {
		p.transport.Send(chain.ID(to), lane, frame)
		return
	}
	if p.last == nil || &p.last.Frame()[0] != &frame[0] {
		if p.last, p.err = waves.Decode(frame); p.err != nil {
			return
		}
	}
	if w, is := p.last.(*waves.Wave); !is {
		p.all[to].overlay.Receive(p.overlay.Self, p.last)
	} else if err := p.all[to].overlay.Accept(w); err != nil {
		p.err = err
	}
}

// Compute lets the root encode. The rest need not decode.
func (p *peer) Compute(work, done func()) {
	if p == p.root {
		work()
		done()
	}
}

func (p *peer) Now() time.Duration                 { return time.Since(p.began) }
func (p *peer) Misbehaved(_ int, err error)        { p.err = err }
func (*peer) Reachable(int) bool                   { return true }
func (*peer) Patience(int) time.Duration           { return time.Hour }
func (*peer) Direct() bool                         { return false }
func (*peer) Map() topology.Map                    { return nil }
func (*peer) Lagging(int) bool                     { return false }
func (*peer) Collected(uint64, multisig.Aggregate) {}
func (*peer) Reassembled(*waves.Wave, []byte)      {}
func (*peer) Revised(*topology.Tree)               {}
func (*peer) Barred(int, string)                   {}
