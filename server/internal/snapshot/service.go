// Package snapshot moves a ledger's state between replicas, for one that is too
// far behind to catch up by blocks. Storage makes and checks the chunks; this
// package decides when to load them, and from whom. It fetches missing bodies of sealed values the same way.
package snapshot

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/internal/wait"
	"github.com/kauri-ledger/kauri/storage"
)

// Config joins a Service to its replica.
type Config struct {
	DB  *storage.DB
	Log *slog.Logger
	// Send queues a frame on the snapshot lane, or reports that it cannot.
	Send func(to chain.ID, frame []byte) bool
	// Peers lists those that are connected.
	Peers func() []chain.ID
	// Withhold, if set, says which peers are refused.
	Withhold func(peer chain.ID) bool
	// DiskFull reports whether free space is low.
	DiskFull func() bool
	// Install stops consensus, calls install, and starts consensus again. A failure
	// must stop the replica.
	Install func(install func() error) error
}

// A Service serves snapshots, and loads one when the replica needs it.
type Service struct {
	Config
	pruned   chan chain.ID
	awaited  atomic.Pointer[question]
	fetching atomic.Bool
	// patience is how long a peer has for one piece, and settle how long blocks must
	// stay away before a snapshot is loaded.
	patience, settle time.Duration

	// asking holds the latest request of each peer that waits in turns.
	turns  chan chain.ID
	asking sync.Map
}

// New makes a Service, which does nothing until Run.
func New(config Config) *Service {
	return &Service{
		Config: config, pruned: make(chan chain.ID, 1), turns: make(chan chain.ID, chain.MaxMembers),
		patience: 30 * time.Second, settle: time.Second,
	}
}

// Run works until ctx ends.
func (s *Service) Run(ctx context.Context) {
	var serving sync.WaitGroup
	serving.Go(func() { s.serve(ctx) })
	s.watch(ctx)
	serving.Wait()
}

// FetchingBodies reports whether bodies of sealed values are missing, for as long as peers have any of them to give.
func (s *Service) FetchingBodies() bool { return s.fetching.Load() }

// Pruned notes that a peer lacks the blocks which this replica needs. It never blocks.
func (s *Service) Pruned(peer chain.ID) {
	select {
	case s.pruned <- peer:
	default:
	}
}

// Receive takes a frame of the snapshot lane. It never blocks.
func (s *Service) Receive(from chain.ID, frame []byte) {
	m, err := decode(frame)
	m.peer = from
	switch {
	case err != nil:
		s.Log.Debug("peer sent a malformed snapshot frame", "peer", from, "error", err)
	case m.kind != request:
		if q := s.awaited.Load(); q != nil && q.peer == from && q.serial == m.serial && s.awaited.CompareAndSwap(q, nil) {
			q.answer <- m
		}
	default:
		if _, waiting := s.asking.Swap(from, m); waiting {
			return
		}
		select {
		case s.turns <- from:
		default:
			s.asking.Delete(from)
		}
	}
}

// All peers together get servedPerSecond bytes, and a request counts for at least leastServed.
const (
	servedPerSecond = 32 << 20
	leastServed     = 32 << 10
)

// serve answers the peers in turn, and rests after each, so that snapshots take at most half a core.
// A request waits rather than being refused, since its sender would take a refusal for a failure.
func (s *Service) serve(ctx context.Context) {
	for {
		var peer chain.ID
		select {
		case <-ctx.Done():
			return
		case peer = <-s.turns:
		}
		if m, asks := s.asking.LoadAndDelete(peer); asks {
			began := time.Now()
			answer, read := s.answer(m.(message))
			s.Send(peer, answer.encode())
			took := time.Since(began)
			wait.For(ctx, max(took, time.Duration(max(read, leastServed))*time.Second/servedPerSecond-took))
		}
	}
}

// answer also gives the size of the chunk, all of which is read for any piece.
func (s *Service) answer(m message) (_ message, read int) {
	refused := message{kind: refusal, serial: m.serial}
	withheld := func() bool { return s.Withhold != nil && s.Withhold(m.peer) }
	if withheld() {
		return refused, 0 // It holds no pruning back.
	}
	chunk, err := s.DB.Chunk(m.data)
	if errors.Is(err, storage.ErrDamaged) {
		s.Log.Error("cannot serve a snapshot", "error", err)
	}
	// An upgrade may have committed meanwhile.
	if err != nil || withheld() || m.position > len(chunk) || len(chunk) > storage.MaxChunkBytes {
		return refused, len(chunk)
	}
	return message{kind: piece, serial: m.serial, position: len(chunk), data: chunk[m.position:min(len(chunk), m.position+pieceBytes)]}, len(chunk)
}

// The kinds of message.
const (
	request byte = iota + 1
	piece
	refusal
)

// pieceBytes is the size of every piece of a chunk but the last.
const pieceBytes = 4 << 20

type message struct {
	peer   chain.ID
	kind   byte
	serial uint64
	// position is the offset wanted in a request, and the chunk's size in a piece.
	position int
	data     []byte
}

func (m message) encode() []byte {
	b := wire.Uvarint(append(make([]byte, 0, 32+len(m.data)), m.kind), m.serial)
	return wire.Bytes(wire.Uvarint(b, uint64(m.position)), m.data)
}

func decode(frame []byte) (message, error) {
	r := wire.NewReader(frame)
	m := message{kind: r.Byte(), serial: r.Uvarint(), position: r.Int(storage.MaxChunkBytes), data: r.Bytes(pieceBytes)}
	if m.kind < request || m.kind > refusal || m.kind == request && len(m.data) > 4096 {
		r.Fail("snapshot message of kind %d with %d bytes", m.kind, len(m.data))
	}
	return m, r.Finish()
}
