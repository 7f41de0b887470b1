package storage

import (
	"errors"
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage/internal/engine"
	"github.com/kauri-ledger/kauri/storage/internal/records"
	"github.com/kauri-ledger/kauri/storage/internal/sweep"
)

// ErrBodyMissing means that the replica should hold a body, and has yet to fetch it from a peer.
var ErrBodyMissing = errors.New("the body is not held yet")

// A bodyStore is the part of a DB that holds the bodies of sealed values.
type bodyStore struct{ db *DB }

// Body gives the ciphertext that a seal names. It gives ErrNotFound if that has been erased or pruned.
func (s bodyStore) Body(seal *txn.Seal) ([]byte, error) {
	e, err := s.db.engines.Use()
	if err != nil {
		return nil, err
	}
	defer e.Users.Done()
	body := []records.Body{records.BodyOf(seal)}
	if err := e.Bodies.Fill(body); err != nil || body[0].Data != nil {
		return body[0].Data, err
	}
	if _, err := e.Live().Bodies().Body(seal.Place); err != nil {
		return nil, err
	}
	s.db.sweeper.doubt(seal.Height)
	return nil, ErrBodyMissing
}

// attachBodies replaces each block by one with the bodies that are held.
func (s bodyStore) attachBodies(blocks []*chain.Block) error {
	e, err := s.db.engines.Use()
	if err != nil {
		return err
	}
	defer e.Users.Done()
	for i := 0; i < len(blocks) && err == nil; i++ {
		blocks[i], err = e.Bodies.Attach(blocks[i])
	}
	return err
}

// maxCounted bounds the records that Backlog reads of each kind.
const maxCounted = 10_000

// Backlog counts the bodies that wait to be fetched, and the erasures and bodies that wait to be removed.
func (s bodyStore) Backlog() (missing, unremoved int, _ error) {
	_, err := engine.Read(s.db.engines, func(r records.Reader) (struct{}, error) {
		absent, errAbsent := r.Bodies().Places(records.MissingTable, txn.Place{}, maxCounted)
		dropped, errDropped := r.Bodies().Places(records.DroppedTable, txn.Place{}, maxCounted)
		erasings, errErasings := r.Bodies().Erasings(maxCounted)
		missing, unremoved = len(absent), len(dropped)+len(erasings)
		return struct{}{}, errors.Join(errAbsent, errDropped, errErasings)
	})
	return missing, unremoved, err
}

const (
	// bodiesRequest begins a request for bodies, where a snapshot's has its stage.
	bodiesRequest = 0x80
	// maxAskedBodies keeps a request within the 4 KiB that a peer takes.
	maxAskedBodies = 256
)

// A Shortfall is some of the bodies that a replica should hold and does not. A block from a peer may come
// without them, since no hash covers more than their digests, and a snapshot always does.
//
// Only its own ledger tells a replica that a body has gone for good. So no peer can make it take a live one for erased.
type Shortfall struct {
	db     *DB
	bodies []records.Body
	// Next is where the one after it begins.
	Next txn.Place
}

// Shortfall gives about a chunk's worth of missing bodies from a place on, or nil if there are none.
func (s bodyStore) Shortfall(from txn.Place) (*Shortfall, error) {
	return engine.Read(s.db.engines, func(r records.Reader) (*Shortfall, error) {
		places, err := r.Bodies().Places(records.MissingTable, from, maxAskedBodies)
		if err != nil || len(places) == 0 {
			return nil, err
		}
		bodies, err := s.listed(r, places)
		last := places[max(len(bodies), 1)-1]
		bodies = slices.DeleteFunc(bodies, func(b records.Body) bool { return b.Size == 0 })
		return &Shortfall{s.db, bodies, last.Next()}, err
	})
}

// listed gives the bodies at the first of some places, until they fill a chunk. One that is not listed has no size.
func (s bodyStore) listed(r records.Reader, places []txn.Place) (bodies []records.Body, _ error) {
	for size := 0; len(bodies) < len(places) && size < s.db.options.SnapshotChunk; {
		body, _, err := records.Found(r.Bodies().Body(places[len(bodies)]))
		if err != nil {
			return nil, err
		}
		bodies, size = append(bodies, body), size+body.Size
	}
	return bodies, nil
}

// Request names the bodies for a peer's Chunk, or is nil once none is left.
func (s *Shortfall) Request() []byte {
	if len(s.bodies) == 0 {
		return nil
	}
	return wire.List(wire.Uvarint([]byte{bodiesRequest}, max(s.db.Lowest(), 1)-1), s.bodies, func(b []byte, body records.Body) []byte { return body.Append(b) })
}

// serveBodies gives each body in turn, and nothing in place of one that it lacks.
func (s bodyStore) serveBodies(request []byte) ([]byte, error) {
	in := wire.NewReader(request)
	floor, places := in.Uvarint(), wire.ReadList(in, maxAskedBodies, txn.ReadPlace)
	if err := in.Finish(); err != nil {
		return nil, err
	}
	e, err := s.db.engines.Use()
	if err != nil {
		return nil, err
	}
	defer e.Users.Done()
	// The peer may have just loaded a snapshot, whose bodies pruning would take.
	if floor > 0 && floor >= e.Floor.Load() {
		s.db.upkeep.pruner.Pin(floor)
	}
	bodies, err := s.listed(e.Live(), places)
	if err == nil {
		err = e.Bodies.Fill(bodies)
	}
	return wire.List(nil, bodies, func(b []byte, body records.Body) []byte { return wire.Bytes(b, body.Data) }), err
}

// Add stores those bodies in a peer's answer that match their digests, and gives their size.
func (s *Shortfall) Add(answer []byte) (bytes int, _ error) {
	in, fetched := wire.NewReader(answer), map[txn.Place]chain.Body{}
	for i := range in.Count(len(s.bodies)) {
		if got := chain.NewBody(in.Bytes(txn.MaxValueBytes)); got.SHA256 == s.bodies[i].SHA256 {
			fetched[s.bodies[i].Place], bytes = got, bytes+got.Size
		}
	}
	if len(fetched) == 0 {
		return 0, nil
	}
	s.bodies = slices.DeleteFunc(s.bodies, func(b records.Body) bool { return fetched[b.Place].Data != nil })
	e, err := s.db.engines.Use()
	if err != nil {
		return 0, err
	}
	defer e.Users.Done()
	return bytes, sweep.Supply(e, fetched)
}
