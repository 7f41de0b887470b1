package server

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/transport"
)

// leaversGrace is how long those that left with the last epoch are still let in, to learn of that.
const leaversGrace = 3 * time.Second

// replacedKey marks the id under which a member's former key connects, since the member's own leads to its new key.
const replacedKey chain.ID = 1 << 31

// A roster is whom a replica talks to. It never changes.
type roster struct {
	peers []transport.Peer
	// departed holds the peers whose keys are no longer a member's.
	departed map[chain.ID]contract.Departure
}

// leavers remembers the keys that members have had. Those of the last epoch may be needed until the new one commits.
type leavers struct {
	// mu orders the changes of peers.
	mu sync.Mutex
	// last holds where each key's latest epoch ended, for the first so many epochs.
	last   map[chain.Identity]leaver
	epochs uint64
	// until is zero while the epoch has committed nothing.
	until  time.Time
	gone   atomic.Bool
	roster atomic.Pointer[roster]
}

type leaver struct {
	id chain.ID
	contract.Departure
}

// followEpoch sets the peers, once storage is in another epoch.
func (s *Server) followEpoch() {
	s.leavers.mu.Lock()
	defer s.leavers.mu.Unlock()
	s.leavers.until = time.Time{}
	s.leavers.gone.Store(false)
	s.host.SetPeers(s.drawRoster())
	s.metrics.expect(s.db.Ledger().Validators())
}

func (l *leavers) epochCommitted() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.until.IsZero() {
		l.until = time.Now().Add(leaversGrace)
	}
}

func (s *Server) dropLeavers() {
	l := &s.leavers
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.until.IsZero() && time.Now().After(l.until) && !l.gone.Swap(true) {
		s.host.SetPeers(s.drawRoster())
	}
}

func (l *leavers) departure(peer chain.ID) contract.Departure { return l.roster.Load().departed[peer] }

// peers leaves out those that have left, who have nothing to give.
func (s *Server) peers() []transport.Peer {
	r := s.leavers.roster.Load()
	return slices.DeleteFunc(slices.Clone(r.peers), func(p transport.Peer) bool { return r.departed[p.ID].Epoch != 0 })
}

// noteLeavers reads the epochs that have ended since it was last called.
func (s *Server) noteLeavers(epoch uint64) error {
	l := &s.leavers
	if l.last == nil {
		l.last = map[chain.Identity]leaver{}
	}
	for ; l.epochs+1 < epoch; l.epochs++ {
		starts, err := s.db.Handovers(l.epochs, l.epochs+2)
		if err != nil {
			return err
		}
		ended, next := starts[0], starts[1]
		for _, m := range members(ended.Validators) {
			l.last[m.Identity] = leaver{m.ID, contract.Departure{Epoch: next.Validators.Epoch, Height: next.Checkpoint.Height}}
		}
	}
	return nil
}

// drawRoster gives this epoch's members, the seeds, and the leavers, who are let in but not dialled.
func (s *Server) drawRoster() []transport.Peer {
	l, validators := &s.leavers, s.db.Ledger().Validators()
	if err := s.noteLeavers(validators.Epoch); err != nil {
		s.log.Warn("cannot read who has left, so they will not be told", "error", err)
	}
	r, present := &roster{departed: map[chain.ID]contract.Departure{}}, map[chain.Identity]bool{}
	for _, m := range members(validators) {
		if dev := s.options.Dev; dev != nil {
			m.Address = dev.Resolve(m.Address)
		}
		r.peers, present[m.Identity] = append(r.peers, transport.Peer{ID: m.ID, Identity: m.Identity, Address: m.Address}), true
	}
	letIn := func(identity chain.Identity, address string) {
		left := l.last[identity]
		if _, taken := validators.Member(left.id); taken {
			left.id |= replacedKey
		}
		if _, twice := r.departed[left.id]; !twice {
			r.peers, r.departed[left.id] = append(r.peers, transport.Peer{ID: left.id, Identity: identity, Address: address}), left.Departure
		}
	}
	seeds, _ := s.config.seedPeers() // Check has passed them.
	for _, seed := range seeds {
		left, known := l.last[seed.Identity]
		_, taken := validators.Member(seed.ID)
		switch {
		// Under an id that is new here, the key may have been admitted again.
		case known && !present[seed.Identity] && (taken || seed.ID == left.id):
			letIn(seed.Identity, seed.Address)
		// A member is dialled at its seed's address too. Of two keys for one id the first
		// wins, and what a newcomer's seeds say is newer than its genesis.
		case present[s.keys.identity()]:
			r.peers = append(r.peers, seed)
		default:
			r.peers = slices.Insert(r.peers, 0, seed)
		}
	}
	for identity, left := range l.last {
		if left.Epoch == validators.Epoch && !present[identity] && !l.gone.Load() {
			letIn(identity, "")
		}
	}
	l.roster.Store(r)
	return r.peers
}
